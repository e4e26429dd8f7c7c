"""How long the packets on air are, which the planner must count in."""

from ..packets import OVERHEAD, PATTERN_BYTES, piece_bytes

PATTERN_PACKET_BITS = 8 * (PATTERN_BYTES + OVERHEAD)


def packet_bits(payload_bytes: int, test_pattern: bool, in_pieces: bool) -> int:
    """Return the bits of the longest unit that one wrong bit spoils."""
    if test_pattern:
        return PATTERN_PACKET_BITS
    return 8 * (piece_bytes(payload_bytes) + OVERHEAD if in_pieces else payload_bytes)
