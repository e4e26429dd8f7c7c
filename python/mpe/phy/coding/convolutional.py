"""The header's code: rate 1/2, constraint length 7, generators 171 and 133 (octal), ended with zeros."""

import numpy as np

from ..._arrays import ByteArray, ComplexArray, RealArray
from ..._jit import compiled
from .viterbi import MEMORY, OUTPUTS, best_path, quantise

TAIL = MEMORY
# The QPSK point for each content of the shift register, whose newest bit is bit 6.
_POINTS = ((2.0 * OUTPUTS - 1) @ [1j, 1] / np.sqrt(2)).astype(np.complex64)
_PLACE_VALUES = np.array([64, 32, 16, 8, 4, 2, 1])  # in the register, from its newest bit


def encode(data: bytes) -> ComplexArray:
    """Return one QPSK symbol for each bit, most significant first, and for each bit of the tail."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    return _POINTS[np.convolve(bits, _PLACE_VALUES)]


@compiled
def _decode(parts: RealArray) -> ByteArray:
    places = np.empty(len(parts), np.uint32)
    for n in range(len(parts)):
        places[n] = n ^ 1  # the trellis takes 133 first
    levels = np.empty(len(parts), np.int16)
    quantise(parts, places, levels)
    bits = best_path(levels, np.bool_(True))
    data = np.empty((len(bits) - TAIL) // 8, np.uint8)
    for n in range(len(data)):
        byte = 0
        for place in range(8):
            byte = byte << 1 | bits[8 * n + place]
        data[n] = byte
    return data


def decode(symbols: ComplexArray) -> ByteArray:
    """Return the most likely bytes, by the Viterbi algorithm."""
    return _decode(np.ascontiguousarray(symbols, np.complex64).view(np.float32))
