"""The frame header's fields and bytes. It is the paper's forward channel: it tells each user its tap."""

import binascii
import math
import struct
from typing import NamedTuple

from .coding.convolutional import TAIL

VERSION = 1
MAX_USER = 254
_EMPTY = 255
_FIXED = struct.Struct(">BHIH")  # version and flags, epoch, sequence, plan id
_TEST_PATTERN = 1
_TAP_STEP = 2 * math.pi / 256


class Header(NamedTuple):
    """What a frame says about itself. A frame with no users only sounds the channel."""

    epoch: int  # changes whenever earlier estimates become worthless
    sequence: int
    plan_id: int
    users: tuple[int, ...]
    tap_offsets: tuple[float, ...]  # radians from each user's ML tap
    test_pattern: bool


def coded_symbols(slots: int) -> int:
    """Return the number of QPSK symbols in a coded header."""
    return 8 * (_FIXED.size + 2 * slots + 2) + TAIL


def _crc(body: bytes, payload_bytes: int) -> bytes:
    """The payload's length seeds the CRC, so that a receiver that expects another one reads no header."""
    return binascii.crc_hqx(body, 0xFFFF ^ payload_bytes).to_bytes(2, "big")


def pack(header: Header, slots: int, payload_bytes: int) -> bytes:
    """Return the header's bytes. Counters wrap, and each tap is rounded to 1/256 of a turn."""
    first = VERSION << 4 | _TEST_PATTERN * header.test_pattern
    body = _FIXED.pack(first, header.epoch, header.sequence % 2**32, header.plan_id % 2**16)
    for user, offset in zip(header.users, header.tap_offsets):
        body += bytes([user, round(offset / _TAP_STEP) % 256])
    body += bytes([_EMPTY, 0]) * (slots - len(header.users))
    return body + _crc(body, payload_bytes)


def unpack(data: bytes, payload_bytes: int) -> Header | None:
    """Return the header, or None if the bytes are damaged or of another version."""
    body = data[:-2]
    if len(body) < _FIXED.size or len(data) % 2 == 0 or data[-2:] != _crc(body, payload_bytes):
        return None
    first, epoch, sequence, plan_id = _FIXED.unpack_from(body)
    users = body[_FIXED.size :: 2].rstrip(bytes([_EMPTY]))
    if first >> 4 != VERSION or _EMPTY in users or len(set(users)) < len(users):
        return None
    offsets = tuple(_TAP_STEP * step for step in body[_FIXED.size + 1 :: 2][: len(users)])
    return Header(epoch, sequence, plan_id, tuple(users), offsets, bool(first & _TEST_PATTERN))
