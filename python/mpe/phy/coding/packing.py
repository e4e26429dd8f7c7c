"""From a code's bits to a payload's bytes."""

import numpy as np

from ..._arrays import ByteArray, IntArray
from ..._jit import compiled


@compiled
def pack(bits: ByteArray | IntArray, places: IntArray) -> ByteArray:
    """Return the bits at some places, packed with the most significant first."""
    octets = np.empty(len(places) // 8, np.uint8)
    for n in range(len(octets)):
        packed = 0
        for bit in range(8):
            packed = 2 * packed + bits[places[np.uint64(8 * n + bit)]]
        octets[n] = packed
    return octets
