"""The frame header's fields and bytes. It is the paper's forward channel: it tells each user its tap.

Version 1 names uncoded BPSK streams, one to a user. Version 2 adds codes and a user's second axis. Version 3 names
each stream's bits and any code, in the place of its tap, which the user then finds for itself.
"""

import binascii
import functools
import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from .._arrays import ByteArray
from ..streams import MAX_BITS, Stream, are_streams, streams_of
from .coding.convolutional import TAIL
from .sequences import pseudo_random

RATES_VERSION = 3  # the first that names PAM and the LDPC codes
NEWEST_VERSION = 3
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
# A slot of version 3 holds, from the highest bit: its bits less one (2 bits), its code's place here (4), and 2 spare.
_CODE_PLACES = ("none", "1/2", "3/4", "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6")
_SPARE_IN_SLOT = 0b11
_SPARE_FLAGS = 0b1100


class Header(NamedTuple):
    """What a frame says about itself. A frame with no streams only sounds the channel."""

    epoch: int  # changes whenever earlier estimates become worthless
    sequence: int
    plan_id: int  # not sent in version 2
    streams: tuple[Stream, ...]  # one for each slot
    tap_offsets: tuple[float, ...]  # radians from each stream's ML tap; not sent in version 3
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

    @property
    def forwards_taps(self) -> bool:
        """Whether `tap_offsets` travel."""
        return self.version < RATES_VERSION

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
    if any(stream.bits > 1 or stream.code not in _CODE_BITS for stream in streams):
        return 3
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
        if not 1 <= stream.bits <= MAX_BITS:
            raise ValueError(
                f"a header can name only 1 to {MAX_BITS} bits a symbol, but user {stream.user}'s stream has "
                f"{stream.bits}."
            )
        if stream.code not in _CODE_PLACES:
            raise ValueError(
                f"a header can name only the codes {', '.join(_CODE_PLACES)}, but user {stream.user} has {stream.code}."
            )
    users = [stream.user for stream in streams]
    axes = [stream.axis for stream in streams]
    if not are_streams(users) or axes != [stream.axis for stream in streams_of(users)]:
        raise ValueError(
            f"a user's streams must be adjacent, on axis 0 and then 1, but got the users {users} on the axes {axes}."
        )
    lowest = lowest_version(streams)
    if not lowest <= version <= NEWEST_VERSION:
        raise ValueError(
            f"no header of version {version} names these streams' axes, bits and codes. Use version {lowest}."
        )


def pack(header: Header, slots: int, payload_bytes: int) -> bytes:
    """Return the header's bytes, or raise a ValueError if they cannot name its streams.

    Counters wrap, and each tap is rounded to 1/256 of a turn, or 1/128 in version 2. Version 3 has none.
    """
    streams = header.streams
    if len(streams) > slots:
        raise ValueError(f"a frame carries {slots} streams, but the plan has {len(streams)}. Select fewer.")
    _check_streams(streams, header.version)
    if header.version == 1:
        word = header.plan_id % 2**16
        details = [round(offset / _TAP_STEP) for offset in header.tap_offsets]
    elif header.version == 2:
        codes = [_CODE_BITS[stream.code] for stream in streams]
        word = sum(coded << slot for slot, (coded, _) in enumerate(codes))
        details = [2 * round(offset / _TAP_STEP / 2) + low for offset, (_, low) in zip(header.tap_offsets, codes)]
    else:
        word = header.plan_id % 2**16
        details = [(stream.bits - 1) << 6 | _CODE_PLACES.index(stream.code) << 2 for stream in streams]
    first = header.version << 4
    if header.test_pattern:
        first |= _TEST_PATTERN
    if header.acknowledged:
        first |= _ACKNOWLEDGED
    body = _FIXED.pack(first, header.epoch, header.sequence % 2**32, word)
    for stream, detail in zip(streams, details):
        body += bytes([stream.user, detail % 256])
    body += bytes([_EMPTY, 0]) * (slots - len(streams))
    return body + _crc(body, payload_bytes)


@functools.lru_cache(maxsize=64)
def _read_streams(
    users: bytes, bits: tuple[int, ...], codes: tuple[str, ...], version: int
) -> tuple[Stream, ...] | None:
    """Return the streams that a header names, or None if no transmitter would send them."""
    if _EMPTY in users or not are_streams(users):
        return None
    named = zip(streams_of(users), bits, codes)
    streams = tuple(stream._replace(bits=count, code=code) for stream, count, code in named)
    return streams if version >= lowest_version(streams) else None


def _checked_body(data: bytes, payload_bytes: int) -> bytes | None:
    body = data[:-_CRC_BYTES]
    if len(body) < _FIXED.size or len(data) % 2 == 0 or data[-_CRC_BYTES:] != _crc(body, payload_bytes):
        return None
    return body


def _unknown_in(body: bytes) -> dict[str, int]:
    """Return the first thing in a header that only a later release would send, by the name of its statistic."""
    version = body[0] >> 4
    if not 1 <= version <= NEWEST_VERSION:
        return {"unknown_version": version}
    if version < RATES_VERSION:
        return {}
    spare = body[0] & _SPARE_FLAGS
    for detail in body[_FIXED.size + 1 :: 2]:
        place = detail >> 2 & 15
        if place >= len(_CODE_PLACES):
            return {"unknown_code": place}
        spare |= detail & _SPARE_IN_SLOT
    return {"unknown_spare_bits": spare} if spare else {}


def unpack(data: bytes, payload_bytes: int) -> Header | None:
    """Return the header, or None if the bytes are damaged or hold something unknown."""
    body = _checked_body(data, payload_bytes)
    if body is None or _unknown_in(body):
        return None
    first, epoch, sequence, word = _FIXED.unpack_from(body)
    version = first >> 4
    users = body[_FIXED.size :: 2].rstrip(bytes([_EMPTY]))
    details = body[_FIXED.size + 1 :: 2][: len(users)]
    plan_id = word
    bits = (1,) * len(users)
    if version == 1:
        codes = ("none",) * len(users)
        offsets = [_TAP_STEP * tap for tap in details]
    elif version == 2:
        plan_id = 0
        codes = tuple([_CODE_NAMES[word >> slot & 1, tap & 1] for slot, tap in enumerate(details)])
        offsets = [_TAP_STEP * (tap & ~1) for tap in details]
    else:
        bits = tuple([1 + (detail >> 6) for detail in details])
        codes = tuple([_CODE_PLACES[detail >> 2 & 15] for detail in details])
        offsets = [0.0] * len(users)
    streams = _read_streams(users, bits, codes, version)
    if streams is None:
        return None
    test_pattern = bool(first & _TEST_PATTERN)
    acknowledged = version > 1 and bool(first & _ACKNOWLEDGED)
    return Header(epoch, sequence, plan_id, streams, tuple(offsets), test_pattern, version, acknowledged)


class HeaderReader:
    """Unpacks one receiver's headers, and keeps note of those that are whole but hold something unknown.

    Attributes:
        findings: Their count, and what was unknown in the latest. It is empty until there is one.
    """

    def __init__(self, payload_bytes: int) -> None:
        self._payload_bytes = payload_bytes
        self.findings: dict[str, int] = {}

    def read(self, data: bytes) -> Header | None:
        """Return what `unpack` does."""
        fields = unpack(data, self._payload_bytes)
        body = None if fields else _checked_body(data, self._payload_bytes)
        if body and (unknown := _unknown_in(body)):
            self.findings = {"unknown_headers": self.findings.get("unknown_headers", 0) + 1, **unknown}
        return fields
