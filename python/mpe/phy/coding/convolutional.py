"""The header's code: rate 1/2, constraint length 7, generators 171 and 133 (octal), ended with zeros."""

import numpy as np

from ..._arrays import ByteArray, ComplexArray
from ..._jit import compiled

TAIL = 6
_GENERATORS = (0o171, 0o133)
# The QPSK point for each content of the shift register, whose newest bit is bit 6.
_PARITIES = np.array([[bin(register & g).count("1") % 2 for g in _GENERATORS] for register in range(128)])
_POINTS = ((2 * _PARITIES - 1) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def encode(data: bytes) -> ComplexArray:
    """Return one QPSK symbol for each bit, most significant first, and for each bit of the tail."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    return _POINTS[np.convolve(bits, [64, 32, 16, 8, 4, 2, 1])]


@compiled
def decode(symbols: ComplexArray) -> ByteArray:
    """Return the most likely bytes, by the Viterbi algorithm."""
    steps = len(symbols)
    scores, updated = np.full(64, -1e30), np.empty(64)
    scores[0] = 0.0
    came_from_odd = np.empty((steps, 64), np.uint8)
    for n in range(steps):
        for low in range(32):
            # Both generators tap the newest and the oldest bit, so a butterfly has one branch metric.
            metric = symbols[n].real * _POINTS[2 * low].real + symbols[n].imag * _POINTS[2 * low].imag
            even, odd = scores[2 * low], scores[2 * low + 1]
            updated[low], came_from_odd[n, low] = max(even + metric, odd - metric), odd - metric > even + metric
            updated[low + 32] = max(even - metric, odd + metric)
            came_from_odd[n, low + 32] = odd + metric > even - metric
        scores, updated = updated, scores
    data, state = np.zeros((steps - TAIL) // 8, np.uint8), 0
    for n in range(steps - 1, -1, -1):
        if n < steps - TAIL:
            data[n // 8] |= (state >> 5) << (7 - n % 8)
        state = ((state & 31) << 1) | came_from_odd[n, state]
    return data
