"""The header's code: rate 1/2, constraint length 7, generators 171 and 133 (octal), ended with zeros."""

import functools

import numpy as np

from ..._arrays import ByteArray, ComplexArray, IntArray
from .viterbi import MEMORY, OUTPUTS, best_path, quantise

TAIL = MEMORY
# The QPSK point for each content of the shift register, whose newest bit is bit 6.
_POINTS = ((2.0 * OUTPUTS - 1) @ [1j, 1] / np.sqrt(2)).astype(np.complex64)
_PLACE_VALUES = np.array([64, 32, 16, 8, 4, 2, 1])  # in the register, from its newest bit


def encode(data: bytes) -> ComplexArray:
    """Return one QPSK symbol for each bit, most significant first, and for each bit of the tail."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    return _POINTS[np.convolve(bits, _PLACE_VALUES)]


def decode(symbols: ComplexArray) -> ByteArray:
    """Return the most likely bytes, by the Viterbi algorithm."""
    levels = np.empty(2 * len(symbols), np.int16)
    quantise(np.ascontiguousarray(symbols, np.complex64).view(np.float32), _swapped_pairs(len(levels)), levels)
    return np.packbits(best_path(levels, terminated=True)[:-TAIL])


@functools.cache
def _swapped_pairs(count: int) -> IntArray:
    return np.arange(count, dtype=np.uint32) ^ np.uint32(1)  # the trellis takes 133 first
