"""The frame header's fields and bytes. It is the paper's forward channel: it tells each user its tap.

Version 1 names uncoded BPSK streams, one to a user. Version 2 adds codes and a user's second axis.
"""

import binascii
import functools
import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from .._arrays import ByteArray
from ..streams import Stream, are_streams, streams_of
from .coding.convolutional import TAIL
from .sequences import pseudo_random

MAX_USER = 254
_EMPTY = 255  # the user of an unused slot
_FIXED = struct.Struct(">BHIH")  # version and flags, epoch, sequence, and the plan id or the mask of coded slots
_CRC_BYTES = 2
_TEST_PATTERN = 1
_ACKNOWLEDGED = 2
_TAP_STEP = 2 * math.pi / 256
# What version 2 sends for each code: the slot's bit in the mask, and the lowest bit of its tap.
_CODE_BITS = {"none": (0, 0), "1/2": (1, 0), "3/4": (1, 1)}
_CODE_NAMES = {bits: name for name, bits in _CODE_BITS.items()} | {(0, 1): "none"}


class Header(NamedTuple):
    """What a frame says about itself. A frame with no streams only sounds the channel."""

    epoch: int  # changes whenever earlier estimates become worthless
    sequence: int
    plan_id: int  # sent in version 1 only
    streams: tuple[Stream, ...]  # one for each slot
    tap_offsets: tuple[float, ...]  # radians from each stream's ML tap
    test_pattern: bool
    version: int = 1
    acknowledged: bool = False  # whether packets are sent until they arrive

    @property
    def bits(self) -> list[int]:
        """The bits in a symbol of each stream."""
        return [stream.bits for stream in self.streams]

    @property
    def in_pieces(self) -> bool:
        """Whether packets travel in pieces."""
        return self.version > 1

    def slots_of(self, user: int) -> list[int]:
        """Return the slots that are for a user."""
        return [slot for slot, stream in enumerate(self.streams) if stream.user == user]

    def whitening(self, slot: int, size: int) -> ByteArray:
        """Return the bytes that are XORed onto one slot's payload."""
        stream = self.streams[slot]
        axis = f" {stream.axis}" if stream.axis else ""
        return pseudo_random(f"payload {self.epoch} {self.sequence} {stream.user}{axis}", size)


def lowest_version(streams: Sequence[Stream], in_pieces: bool = False) -> int:
    """Return the version to send some streams in."""
    is_plain = all(stream == Stream(stream.user) for stream in streams)
    return 1 if is_plain and not in_pieces else 2


def coded_symbols(slots: int) -> int:
    """Return the number of QPSK symbols in a coded header."""
    return 8 * (_FIXED.size + 2 * slots + _CRC_BYTES) + TAIL


def _crc(body: bytes, payload_bytes: int) -> bytes:
    """The payload's length seeds the CRC, so that a receiver that expects another one reads no header."""
    return binascii.crc_hqx(body, 0xFFFF ^ payload_bytes).to_bytes(_CRC_BYTES, "big")


@functools.lru_cache(maxsize=64)  # most plans serve many frames
def _check_streams(streams: tuple[Stream, ...], version: int) -> None:
    """Raise a ValueError unless a receiver would read these very streams from a header of this version."""
    for stream in streams:
        if stream.bits != 1:
            raise ValueError(
                f"a header can name only streams of 1 bit a symbol, but user {stream.user}'s has {stream.bits}. "
                "Use BPSK or QPSK."
            )
        if stream.code not in _CODE_BITS:
            raise ValueError(
                f"a header can name only the codes {', '.join(_CODE_BITS)}, but user {stream.user} has {stream.code}."
            )
    users = [stream.user for stream in streams]
    axes = [stream.axis for stream in streams]
    if not are_streams(users) or axes != [stream.axis for stream in streams_of(users)]:
        raise ValueError(
            f"a user's streams must be adjacent, on axis 0 and then 1, but got the users {users} on the axes {axes}."
        )
    if version < lowest_version(streams):
        raise ValueError(f"a header of version {version} names no code and no second axis. Use version 2.")


def pack(header: Header, slots: int, payload_bytes: int) -> bytes:
    """Return the header's bytes, or raise a ValueError if they cannot name its streams.

    Counters wrap, and each tap is rounded to 1/256 of a turn, or 1/128 in version 2.
    """
    streams = header.streams
    if len(streams) > slots:
        raise ValueError(f"a frame carries {slots} streams, but the plan has {len(streams)}. Select fewer.")
    _check_streams(streams, header.version)
    if header.version == 1:
        word = header.plan_id % 2**16
        taps = [round(offset / _TAP_STEP) for offset in header.tap_offsets]
    else:
        codes = [_CODE_BITS[stream.code] for stream in streams]
        word = sum(coded << slot for slot, (coded, _) in enumerate(codes))
        taps = [2 * round(offset / _TAP_STEP / 2) + low for offset, (_, low) in zip(header.tap_offsets, codes)]
    first = header.version << 4
    if header.test_pattern:
        first |= _TEST_PATTERN
    if header.acknowledged:
        first |= _ACKNOWLEDGED
    body = _FIXED.pack(first, header.epoch, header.sequence % 2**32, word)
    for stream, tap in zip(streams, taps):
        body += bytes([stream.user, tap % 256])
    body += bytes([_EMPTY, 0]) * (slots - len(streams))
    return body + _crc(body, payload_bytes)


@functools.lru_cache(maxsize=64)
def _read_streams(users: bytes, codes: tuple[str, ...], version: int) -> tuple[Stream, ...] | None:
    """Return the streams that a header names, or None if no transmitter would send them."""
    if _EMPTY in users or not are_streams(users):
        return None
    streams = tuple(stream._replace(code=code) for stream, code in zip(streams_of(users), codes))
    return streams if version >= lowest_version(streams) else None


def unpack(data: bytes, payload_bytes: int) -> Header | None:
    """Return the header, or None if the bytes are damaged or of another version."""
    body = data[:-_CRC_BYTES]
    if len(body) < _FIXED.size or len(data) % 2 == 0 or data[-_CRC_BYTES:] != _crc(body, payload_bytes):
        return None
    first, epoch, sequence, word = _FIXED.unpack_from(body)
    version = first >> 4
    users = body[_FIXED.size :: 2].rstrip(bytes([_EMPTY]))
    taps = body[_FIXED.size + 1 :: 2][: len(users)]
    if version == 1:
        plan_id = word
        codes = ("none",) * len(users)
        offsets = [_TAP_STEP * tap for tap in taps]
    elif version == 2:
        plan_id = 0
        codes = tuple([_CODE_NAMES[word >> slot & 1, tap & 1] for slot, tap in enumerate(taps)])
        offsets = [_TAP_STEP * (tap & ~1) for tap in taps]
    else:
        return None
    streams = _read_streams(users, codes, version)
    if streams is None:
        return None
    test_pattern = bool(first & _TEST_PATTERN)
    acknowledged = version > 1 and bool(first & _ACKNOWLEDGED)
    return Header(epoch, sequence, plan_id, streams, tuple(offsets), test_pattern, version, acknowledged)
