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
from .._jit import brief, compiled, in_place
from ..streams import MAX_BITS

_F = np.float32
LARGEST_PAM_LLR = 40.0  # about: a level counts as at least exp(-this) times as likely as the nearest
_CHUNK = 512  # symbols, whose sums stay in the processor's first cache


def amplitudes(bits: int) -> RealArray:
    """Return the amplitude of each layer, largest first. Their squares add up to 1."""
    bits = _checks.integer("bits", bits, 1, MAX_BITS)
    return 2.0 ** np.arange(bits)[::-1] * math.sqrt(3 / (4**bits - 1))


@functools.cache
def _layer_words(bits: int) -> np.ndarray:
    """Return (bits, 256) words: what each value of each byte of eight symbols adds to the layers, a byte to a layer.

    From Gray's code to binary is linear over GF(2), so the bytes' words are simply XORed.
    """
    groups = np.eye(bits, dtype=np.uint8)[:, None] * np.arange(256, dtype=np.uint8)[:, None]
    labels = np.unpackbits(groups, axis=-1).reshape(bits, 256, 8, bits)
    layers = np.packbits(np.bitwise_xor.accumulate(labels, axis=-1), axis=2)[:, :, 0]
    return (layers.astype(np.uint32) << 8 * np.arange(bits, dtype=np.uint32)).sum(axis=-1, dtype=np.uint32)


@brief
def _layers(groups: ByteArray, table: np.ndarray) -> ByteArray:
    count, bits = groups.shape
    words = np.zeros(count, np.uint32)
    layers = np.empty((bits, count), np.uint8)
    for place in range(bits):
        for n in range(count):
            words[n] ^= table[place, groups[n, place]]
    for layer in range(bits):
        for n in range(count):
            layers[layer, n] = words[n] >> 8 * layer
    return layers


def to_layers(data: ByteArray, bits: int) -> ByteArray:
    """Return the (bits, len(data) / bits) bytes of the layers of some bytes. Most significant bits come first."""
    return _layers(np.require(data, np.uint8, ["C", "W"]).reshape(-1, bits), _layer_words(bits))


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


@in_place
def quick_exp(x: np.floating) -> np.floating:
    """Return exp(x) in a form that vectorises: within 1e-4 of itself down to -10, and 1% down to -40."""
    x = x * _F(1 / 64)
    y = _F(1) + x * (_F(1) + x * (_F(1 / 2) + x * (_F(1 / 6) + x * (_F(1 / 24) + x * _F(1 / 120)))))
    for _ in range(6):
        y *= y
    return y


@in_place
def _log_in_place(values: RealArray) -> None:
    """Replace positive float32 values by their logarithms, to within 2e-5, from their exponents and mantissas."""
    words = values.view(np.int32)
    for n in range(len(values)):
        fraction = _F(np.int32(words[n] & 0x7FFFFF)) * _F(2.0**-23)
        t = fraction / (_F(2) + fraction)
        square = t * t
        series = t * (_F(2) + square * (_F(2 / 3) + square * (_F(2 / 5) + square * _F(2 / 7))))
        values[n] = _F(np.int32((words[n] >> 23) - 127)) * _F(math.log(2)) + series


@compiled
def _bpsk_llrs(symbols: RealArray, variances: RealArray) -> RealArray:
    llrs = np.empty(len(symbols), _F)
    for n in range(len(symbols)):
        llrs[n] = _F(2) * symbols[n] / variances[n]
    return llrs


@compiled
def _pam_llrs(symbols: RealArray, variances: RealArray, levels: RealArray, bits: int) -> RealArray:
    """Sum every level's likelihood, over the nearest one's. Each inner loop runs along the symbols, and vectorises."""
    llrs = np.empty(bits * len(symbols), _F)
    sums = np.empty((2 * bits, _CHUNK), _F)  # for each bit, where it is 0 and where it is 1
    nearest = np.empty(_CHUNK, _F)
    precisions = np.empty(_CHUNK, _F)
    likelihoods = np.empty(_CHUNK, _F)
    half = _F(math.sqrt(3 / (4**bits - 1)))  # of the levels' spacing
    top = _F(2**bits - 1)
    for first in range(0, len(symbols), _CHUNK):
        x = symbols[first : first + _CHUNK]
        stated = variances[first : first + _CHUNK]
        for n in range(len(x)):
            nearest[n] = half * min(max(_F(2) * np.floor(x[n] * (_F(0.5) / half)) + _F(1), -top), top)
            precisions[n] = _F(1) / max(stated[n], _F(1e-20))
        for row in range(2 * bits):
            for n in range(len(x)):
                sums[row, n] = 0
        for label in range(len(levels)):
            level = _F(levels[label])
            for n in range(len(x)):
                exponent = (level - nearest[n]) * (x[n] - _F(0.5) * (level + nearest[n])) * precisions[n]
                exponent = _F(0) if abs(level - nearest[n]) < half else min(exponent, _F(0))
                likelihoods[n] = quick_exp(max(exponent, _F(-LARGEST_PAM_LLR)))
            for bit in range(bits):
                total = sums[2 * bit + (label >> (bits - 1 - bit) & 1)]
                for n in range(len(x)):
                    total[n] += likelihoods[n]
        for bit in range(bits):
            for n in range(len(x)):
                likelihoods[n] = sums[2 * bit + 1, n] / sums[2 * bit, n]
            _log_in_place(likelihoods[: len(x)])
            for n in range(len(x)):
                llrs[np.uint64(bits * (first + n) + bit)] = likelihoods[n]
    return llrs


def demap(symbols: RealArray, variances: RealArray, bits: int) -> RealArray:
    """Return the LLR, ln(P(1) / P(0)), of each bit of each symbol, as float32.

    The model is  symbol = level + Gaussian noise,  with a variance for each symbol. An infinite one gives LLRs of 0.
    BPSK's are exact. PAM's are within 0.001 up to 10, and level off near `LARGEST_PAM_LLR`.
    """
    symbols = np.ascontiguousarray(symbols, np.float32)
    variances = np.ascontiguousarray(variances, np.float32)
    if symbols.ndim != 1 or variances.shape != symbols.shape:
        raise ValueError(
            f"symbols and variances must be vectors of one length, but have shapes {symbols.shape} "
            f"and {variances.shape}."
        )
    if bits == 1:
        return _bpsk_llrs(symbols, variances)
    return _pam_llrs(symbols, variances, _constellation(bits), bits)
