"""The message that carries one of a user's IP packets up the feedback path."""

import numpy as np

from ... import _checks
from ...blocks._pmt import PlainPdu, Pmt, pdu
from ...phy.header import MAX_USER

VERSION = 1
_KEY = "uplink_of"


def encode_uplink(user: int, packet: bytes) -> Pmt:
    """Return the message."""
    return pdu({_KEY: user, "version": VERSION}, packet)


def is_uplink(message: PlainPdu) -> bool:
    """Whether a PDU from the feedback path is one."""
    return _KEY in message.fields.raw


def decode_uplink(message: PlainPdu) -> tuple[int, bytes]:
    """Return the user and the packet."""
    fields, data = message
    if fields["version"] != VERSION or data.dtype != np.uint8:
        raise ValueError(f"an uplink packet must be bytes, in a message of version {VERSION}. Upgrade this end.")
    return _checks.integer(_KEY, fields[_KEY], 0, MAX_USER), data.tobytes()
