"""The mapper and the demapper: Gray-labelled PAM of unit mean energy, labelled as one axis of 802.11's QAM.

A symbol's first bit is its sign, so BPSK sends 0 as -1 and 1 as +1. A symbol of b bits is also the sum of b BPSK
symbols, its layers, each half the size of the one before. So the assemblers precode any stream with their tables of
BPSK vectors: `to_layers` gives the layers' bits, and `layered` gives their beams.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from .. import _checks
from .._arrays import ByteArray, ComplexArray, RealArray
from .._jit import compiled
from ..streams import MAX_BITS


def amplitudes(bits: int) -> RealArray:
    """Return the amplitude of each layer, largest first. Their squares add up to 1."""
    bits = _checks.integer("bits", bits, 1, MAX_BITS)
    return 2.0 ** np.arange(bits)[::-1] * math.sqrt(3 / (4**bits - 1))


def to_layers(data: ByteArray, bits: int) -> ByteArray:
    """Return the (bits, len(data) / bits) bytes of the layers of some bytes. Most significant bits come first."""
    labels = np.unpackbits(data).reshape(-1, bits).T
    return np.packbits(np.bitwise_xor.accumulate(labels), axis=1)  # from Gray's code to binary


def to_levels(data: ByteArray, bits: int) -> RealArray:
    """Return the symbols that carry some bytes, `bits` at a time."""
    return amplitudes(bits) @ (2.0 * np.unpackbits(to_layers(data, bits), axis=1) - 1)


def layered(U: ComplexArray, bits: Sequence[int]) -> ComplexArray:
    """Return the (..., M, layers) precoder that sends from BPSK layers what (..., M, streams) U sends from levels."""
    if sum(bits) == len(bits):
        return U
    return np.repeat(U, bits, axis=-1) * np.concatenate([amplitudes(count) for count in bits])


@functools.cache
def _constellation(bits: int) -> RealArray:
    """Return the level of each label."""
    bits = _checks.integer("bits", bits, 1, MAX_BITS)
    labels = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)[:, -bits:]
    return to_levels(np.packbits(labels), bits)[: 2**bits]


@compiled
def _llrs(symbols: RealArray, variances: RealArray, levels: RealArray, bits: int) -> RealArray:
    llrs = np.empty(bits * len(symbols), np.float32)
    if bits == 1:  # the sums below have one term each
        for n in range(len(symbols)):
            llrs[n] = np.float32(2) * symbols[n] / variances[n]
        return llrs
    for n in range(len(symbols)):
        for bit in range(bits):
            log_one = log_zero = -1e300
            for label in range(len(levels)):
                log_likelihood = levels[label] * (symbols[n] - levels[label] / 2) / variances[n]
                if label >> (bits - 1 - bit) & 1:
                    log_one = np.logaddexp(log_one, log_likelihood)
                else:
                    log_zero = np.logaddexp(log_zero, log_likelihood)
            llrs[bits * n + bit] = log_one - log_zero
    return llrs


def demap(symbols: RealArray, variances: RealArray, bits: int) -> RealArray:
    """Return the exact LLR, ln(P(1) / P(0)), of each bit of each symbol, as float32.

    The model is  symbol = level + Gaussian noise,  with a variance for each symbol. An infinite one gives LLRs of 0.
    """
    symbols = np.ascontiguousarray(symbols, np.float32)
    variances = np.ascontiguousarray(variances, np.float32)
    if symbols.ndim != 1 or variances.shape != symbols.shape:
        raise ValueError(
            f"symbols and variances must be vectors of one length, but have shapes {symbols.shape} "
            f"and {variances.shape}."
        )
    return _llrs(symbols, variances, _constellation(bits), bits)
