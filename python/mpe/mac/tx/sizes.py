"""How long the packets on air are, which the planner must count in."""

from ..packets import MOST_PIECES, OVERHEAD, PATTERN_BYTES, piece_bytes

PATTERN_PACKET_BITS = 8 * (PATTERN_BYTES + OVERHEAD)


def largest_retransmitted(payload_bytes: int) -> int:
    """Return the most bytes in a packet that is sent until it arrives."""
    return MOST_PIECES * piece_bytes(payload_bytes)


def packet_bits(payload_bytes: int, test_pattern: bool, in_pieces: bool) -> int:
    """Return the bits of the longest unit that one wrong bit spoils."""
    if test_pattern:
        return PATTERN_PACKET_BITS
    return 8 * (piece_bytes(payload_bytes) + OVERHEAD if in_pieces else payload_bytes)
