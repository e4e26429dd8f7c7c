"""Packets within one user's payload: length, sequence number, data and CRC-32, then zeros."""

import functools
import struct
import zlib
from collections import deque
from typing import NamedTuple

_HEAD = struct.Struct(">HH")
OVERHEAD = _HEAD.size + 4
PATTERN_BYTES = 120  # of data in each packet of the test pattern


class Packet(NamedTuple):
    """One packet's data. `sequence` counts each user's packets, modulo 2^16."""

    sequence: int
    data: bytes


def fill(queue: deque[Packet], size: int) -> bytes:
    """Move as many whole packets as fit from the queue into a payload of `size` bytes."""
    payload = bytearray()
    while queue and len(payload) + OVERHEAD + len(queue[0].data) <= size:
        sequence, data = queue.popleft()
        body = _HEAD.pack(len(data), sequence % 2**16) + data
        payload += body + zlib.crc32(body).to_bytes(4, "big")
    return bytes(payload.ljust(size, b"\0"))


def extract(payload: bytes) -> tuple[list[Packet], int]:
    """Return the packets that pass their CRC, and the number that fail it."""
    packets, failed, start = [], 0, 0
    while start + OVERHEAD < len(payload):
        length, sequence = _HEAD.unpack_from(payload, start)
        end = start + _HEAD.size + length
        if not length:
            break
        if payload[end : end + 4] == zlib.crc32(payload[start:end]).to_bytes(4, "big"):
            packets.append(Packet(sequence, payload[start + _HEAD.size : end]))
        else:
            failed += 1
        start = end + 4
    return packets, failed


@functools.cache
def pattern(size: int) -> bytes:
    """Return the test pattern: packets of zeros. Whitening makes it differ for every user and frame."""
    return fill(deque(Packet(number, bytes(PATTERN_BYTES)) for number in range(pattern_packets(size))), size)


def pattern_packets(size: int) -> int:
    """Return the number of packets in the test pattern."""
    return size // (PATTERN_BYTES + OVERHEAD)
