"""Packets, acknowledgements, and a byte stream's progress."""

import numpy as np
import pmt

from ... import _checks
from ...mac.arq.selective_repeat import Acknowledgement
from ...mac.transfer.protocol import STATES, Progress
from ...phy.header import MAX_USER
from .._pmt import Fields, PlainPdu, Pmt, dictionary, split_pdu, symbol
from .values import VERSION, whole_numbers


def decode_packet(message: Pmt, largest: int) -> tuple[int, bytes, bool]:
    """Return a packet's user, its bytes, and whether it is a record of a byte stream."""
    fields, data = split_pdu(message)
    if data.dtype != np.uint8:
        raise ValueError(f"a packet's data must be bytes (a u8vector), but is {data.dtype}.")
    if not 0 < len(data) <= largest:
        raise ValueError(
            f"a packet must have 1 to {largest} bytes, but has {len(data)}. Split it, or raise payload_bytes."
        )
    return _checks.integer("user", fields["user"], 0, MAX_USER), data.tobytes(), fields.get("stream") is True


def _bytes(fields: Fields, key: str) -> bytes:
    if not isinstance(value := fields[key], np.ndarray) or value.dtype != np.uint8:
        raise ValueError(f"{key} must be bytes (a u8vector).")
    return value.tobytes()


def decode_acknowledgement(message: Pmt) -> tuple[int, int, int, Acknowledgement] | None:
    """Return the user, the epoch, the frame and the acknowledgement in a receiver's report, if it has one."""
    if isinstance(message, PlainPdu):
        fields: Fields = message.fields
    elif pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message)):
        fields = Fields(pmt.car(message))
    else:
        raise ValueError("expected a receiver's estimate.")
    if "ack" not in fields.raw:
        return None
    user, sequence = (whole_numbers(key, fields[key], 1, 0).item() for key in ("users", "sequence"))
    return (
        _checks.integer("user", user, 0, MAX_USER),
        _checks.integer("epoch", fields["epoch"]),
        _checks.integer("sequence", sequence, 0, 2**32 - 1),
        Acknowledgement.unpack(_bytes(fields, "ack")),
    )


def encode_progress(user: int, progress: Progress) -> Pmt:
    """Return a stream's progress. Its first key tells it from the estimates that share the feedback path."""
    return dictionary({**progress._asdict(), "user": user, "version": VERSION})


def is_progress(message: Pmt) -> bool:
    """Whether a message is a stream's progress, which costs almost nothing to tell."""
    first = pmt.car(message) if pmt.is_pair(message) else message
    return pmt.is_pair(first) and pmt.eq(pmt.car(first), symbol(Progress._fields[0]))


def decode_progress(message: Pmt) -> tuple[int, Progress]:
    """Return the user and its progress."""
    fields = Fields(message)
    user, attempt, have, limit = (_checks.integer(key, fields[key]) for key in ("user", "attempt", "have", "limit"))
    return user, Progress(
        attempt, have, limit, _bytes(fields, "digest"), _checks.choice("state", fields["state"], STATES)
    )
