"""The frame header's fields and bytes. It is the paper's forward channel: it tells each user its tap."""

import binascii
import itertools
import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from .._arrays import ByteArray
from .coding.convolutional import TAIL
from .sequences import pseudo_random

MAX_USER = 254
_EMPTY = 255
_FIXED = struct.Struct(">BHIH")  # version and flags, epoch, sequence, and the plan id or the mask of coded slots
_TEST_PATTERN, _ACKNOWLEDGED = 1, 2
_TAP_STEP = 2 * math.pi / 256


class Header(NamedTuple):
    """What a frame says about itself. A frame with no users only sounds the channel."""

    epoch: int  # changes whenever earlier estimates become worthless
    sequence: int
    plan_id: int
    users: tuple[int, ...]  # one for each slot: in version 2 a QPSK user has two
    tap_offsets: tuple[float, ...]  # radians from each user's ML tap
    test_pattern: bool
    codes: tuple[int, ...] | None = None  # places in `CODES`. With them the frame is of version 2, and has no plan id.
    acknowledged: bool = False  # whether packets are sent until they arrive

    def slots_of(self, user: int) -> list[int]:
        """Return the slots that are for a user."""
        return [slot for slot, owner in enumerate(self.users) if owner == user]

    def whitening(self, slot: int, payload_bytes: int) -> ByteArray:
        """Return the bytes that are XORed onto one slot's payload."""
        second = " 1" if slot and self.users[slot - 1] == self.users[slot] else ""
        return pseudo_random(f"payload {self.epoch} {self.sequence} {self.users[slot]}{second}", payload_bytes)


def are_streams(users: Sequence[int]) -> bool:
    """Whether no user stands more than twice, or twice apart."""
    runs = [(user, len(list(run))) for user, run in itertools.groupby(users)]
    return len(dict(runs)) == len(runs) and all(length <= 2 for _, length in runs)


def coded_symbols(slots: int) -> int:
    """Return the number of QPSK symbols in a coded header."""
    return 8 * (_FIXED.size + 2 * slots + 2) + TAIL


def _crc(body: bytes, payload_bytes: int) -> bytes:
    """The payload's length seeds the CRC, so that a receiver that expects another one reads no header."""
    return binascii.crc_hqx(body, 0xFFFF ^ payload_bytes).to_bytes(2, "big")


def pack(header: Header, slots: int, payload_bytes: int) -> bytes:
    """Return the header's bytes. Counters wrap, and each tap is rounded to 1/256 of a turn, or 1/128 in version 2."""
    flags = _TEST_PATTERN * header.test_pattern | _ACKNOWLEDGED * header.acknowledged
    if header.codes is None:
        first, last, taps = 1 << 4 | flags, header.plan_id, [round(offset / _TAP_STEP) for offset in header.tap_offsets]
    else:
        first, last = 2 << 4 | flags, sum(1 << slot for slot, code in enumerate(header.codes) if code)
        taps = [
            2 * round(offset / _TAP_STEP / 2) + (code == 2) for offset, code in zip(header.tap_offsets, header.codes)
        ]
    body = _FIXED.pack(first, header.epoch, header.sequence % 2**32, last % 2**16)
    for user, tap in zip(header.users, taps):
        body += bytes([user, tap % 256])
    body += bytes([_EMPTY, 0]) * (slots - len(header.users))
    return body + _crc(body, payload_bytes)


def unpack(data: bytes, payload_bytes: int) -> Header | None:
    """Return the header, or None if the bytes are damaged or of another version."""
    body = data[:-2]
    if len(body) < _FIXED.size or len(data) % 2 == 0 or data[-2:] != _crc(body, payload_bytes):
        return None
    first, epoch, sequence, last = _FIXED.unpack_from(body)
    version, users = first >> 4, body[_FIXED.size :: 2].rstrip(bytes([_EMPTY]))
    if version not in (1, 2) or _EMPTY in users:
        return None
    if len(set(users)) < len(users) and not (version == 2 and are_streams(users)):
        return None
    taps, pattern = body[_FIXED.size + 1 :: 2][: len(users)], bool(first & _TEST_PATTERN)
    if version == 1:
        return Header(epoch, sequence, last, tuple(users), tuple(_TAP_STEP * tap for tap in taps), pattern)
    offsets = tuple(_TAP_STEP * (tap & ~1) for tap in taps)
    codes = tuple((last >> slot & 1) * (1 + (tap & 1)) for slot, tap in enumerate(taps))
    return Header(epoch, sequence, 0, tuple(users), offsets, pattern, codes, bool(first & _ACKNOWLEDGED))
