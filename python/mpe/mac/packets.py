"""Packets within one user's payload: length, sequence number, data and CRC-32, then zeros.

From version 2 of the frame on, a packet travels in pieces, which fit a payload under any code.
"""

import functools
import math
import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_HEAD = struct.Struct(">HH")
OVERHEAD = _HEAD.size + 4
PATTERN_BYTES = 120  # of data in each packet of the test pattern
# A piece's first two bytes hold a bit that says that more follow, then its index, then its length.
_INDEX_BITS = 6
_LENGTH_BITS = 9
_INDEX_MASK = (1 << _INDEX_BITS) - 1
_MORE = 1 << _INDEX_BITS + _LENGTH_BITS
MOST_PIECES = 62
STREAM_INDEX = 62  # stands for the index of the first piece of a byte stream's record
SYNC_INDEX = 63  # and of the call to join a session


class Packet(NamedTuple):
    """A packet, or a piece of one. `sequence` counts modulo 2^16."""

    sequence: int
    data: bytes
    part: int = 0  # a piece's index in its packet
    more: bool = False

    @property
    def size(self) -> int:
        """The bytes that it takes in a payload."""
        return len(self.data) + OVERHEAD


def piece_bytes(payload_bytes: int) -> int:
    """Return the most data in a piece. Whole pieces fill a half, three quarters or all of a payload."""
    size = payload_bytes // 4
    while size > 1 << _LENGTH_BITS:
        size //= 2
    return size - OVERHEAD


def _crc(body: bytes, index: int, session: int) -> bytes:
    """The session seeds the CRC, so that a receiver in another one takes nothing but the call to change over."""
    return zlib.crc32(body, 0 if index == SYNC_INDEX else session).to_bytes(4, "big")


def _seal(sequence: int, data: bytes, index: int, more: bool, session: int) -> bytes:
    body = _HEAD.pack((_MORE if more else 0) | index << _LENGTH_BITS | len(data), sequence & 0xFFFF) + data
    return body + _crc(body, index, session)


def seal(packet: Packet, session: int = 0) -> bytes:
    """Return a packet or a piece as it stands in a payload."""
    return _seal(*packet, session)


def unseal(piece: bytes) -> Packet:
    """Return the piece that `seal` or `cut` was given, unchecked."""
    word, sequence = _HEAD.unpack_from(piece)
    return Packet(sequence, piece[_HEAD.size : -4], word >> _LENGTH_BITS & _INDEX_MASK, word >= _MORE)


def cut(packet: Packet, size: int, sequence: int, step: int = 0, room: int = 0, session: int = 0) -> list[bytes]:
    """Return a packet's sealed pieces, of up to `size` bytes of data. The first keeps the packet's own index.

    They are numbered from `sequence`, `step` apart. If they overrun the `room` that is left in a payload, the first
    is shortened so that they fill it exactly.
    """
    data = packet.data
    length = len(data)
    first = room % (size + OVERHEAD) - OVERHEAD
    count = math.ceil(length / size)
    if first <= 0 or length + count * OVERHEAD <= room or count >= MOST_PIECES:
        first = size
    pieces = [_seal(sequence, data[:first], packet.part, first < length, session)]
    for index, start in enumerate(range(first, length, size), 1):
        end = start + size
        pieces.append(_seal(sequence + step * index, data[start:end], index, end < length, session))
    return pieces


def recut(pieces: Sequence[bytes], size: int, room: int, step: int = 0, session: int = 0) -> list[bytes]:
    """Return the last pieces of a packet, none of them sent yet, cut again so that the first just fills a `room`.

    They stay as they are if the room holds no data, or if the packet has no index to spare.
    """
    first = room - OVERHEAD
    if not 0 < first < len(pieces[0]) - OVERHEAD:
        return list(pieces)
    head = unseal(pieces[0])
    data = b"".join([piece[_HEAD.size : -4] for piece in pieces])
    index = 0 if head.part == STREAM_INDEX else head.part
    starts = range(first, len(data), size)
    if index + len(starts) >= MOST_PIECES:
        return list(pieces)
    again = [_seal(head.sequence, data[:first], head.part, True, session)]
    for count, start in enumerate(starts, 1):
        end = start + size
        again.append(_seal(head.sequence + step * count, data[start:end], index + count, end < len(data), session))
    return again


def pad(sealed: Iterable[bytes], size: int) -> bytes:
    """Return a payload of `size` bytes that holds some sealed packets."""
    return b"".join(sealed).ljust(size, b"\0")


def fill(packets: Iterable[Packet], size: int, session: int = 0) -> bytes:
    """Return a payload of `size` bytes that holds some packets."""
    return pad([seal(packet, session) for packet in packets], size)


def extract(payload: bytes, pieces: bool = False, session: int = 0) -> list[Packet | None]:
    """Return a payload's packets or pieces, with None for each that fails its CRC."""
    packets: list[Packet | None] = []
    start = 0
    while start + OVERHEAD < len(payload):
        word, sequence = _HEAD.unpack_from(payload, start)
        marks, length = divmod(word, 1 << _LENGTH_BITS) if pieces else (0, word)
        more, index = divmod(marks, 1 << _INDEX_BITS)
        end = start + _HEAD.size + length
        if length and payload[end : end + 4] == _crc(payload[start:end], index, session):
            packets.append(Packet(sequence, payload[start + _HEAD.size : end], index, bool(more)))
        elif not length or not any(payload[start + 2 : start + OVERHEAD] + payload[end : end + 4]):
            break  # the zeros after the last packet, perhaps with a wrong bit in them
        else:
            packets.append(None)
        start = end + 4
    return packets


def pattern_shape(size: int) -> tuple[int, int]:
    """Return the number of packets in a test pattern of some size, and the bytes of data in each."""
    return max(size // (PATTERN_BYTES + OVERHEAD), 1), min(PATTERN_BYTES, size - OVERHEAD)


@functools.cache
def pattern(size: int) -> bytes:
    """Return the test pattern: packets of zeros. Whitening makes it differ for every user and frame."""
    count, length = pattern_shape(size)
    return fill((Packet(number, bytes(length)) for number in range(count)), size)
