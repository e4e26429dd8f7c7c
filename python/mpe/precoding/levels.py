"""Gray-labelled PAM of unit mean energy, as the precoders see it. Each table is indexed by the bits in a symbol.

A symbol of b bits is the sum of b BPSK layers, whose amplitudes are 1, 2, 4, ... times half the spacing of its levels.
"""

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from .._jit import compiled
from ..streams import MAX_BITS

_COUNTS = 2.0 ** np.maximum(np.arange(MAX_BITS + 1), 1)  # of levels. Entry 0 is never used.
HALF_SPACINGS = np.sqrt(3 / (_COUNTS**2 - 1))  # from a level to the nearest threshold
TOP_LEVELS = (_COUNTS - 1) * HALF_SPACINGS


def _wrong_bits() -> RealArray:
    """Return [sent, decided], the number of bits in which the labels of two levels differ."""
    labels = [level ^ level >> 1 for level in range(2**MAX_BITS)]
    return np.array([[(sent ^ decided).bit_count() for decided in labels] for sent in labels], float)


WRONG_BITS = _wrong_bits()


def _crossings() -> RealArray:
    """Return [mirrored, bits, m], what passing the threshold 2m + 1 half spacings away adds to the bit error rate.

    That is a mean over the levels sent, and a sum over both directions, which are alike. Under a negative gain the
    levels arrive mirrored, and their first bit is wrong before any threshold is passed.
    """
    table = np.zeros((2, MAX_BITS + 1, 2**MAX_BITS - 1))
    for bits in range(1, MAX_BITS + 1):
        count = 2**bits
        for sent in range(count):
            for mirrored, arrived in enumerate((sent, count - 1 - sent)):
                upwards = np.diff(WRONG_BITS[sent, arrived:count])
                table[mirrored, bits, : len(upwards)] += 2 * upwards / (count * bits)
    return table


CROSSINGS = _crossings()


@compiled
def weighed(channels: ComplexArray, bits: IntArray) -> ComplexArray:
    """Return (..., K, M) channels on which equal gains give streams of unequal bits equal margins.

    Each row grows by its stream's spacing over the finest, so a packing spends less power on it.
    """
    fewest = MAX_BITS
    most = 1
    for count in bits:
        fewest = min(fewest, count)
        most = max(most, count)
    if fewest >= most:
        return channels
    result = channels.copy()
    entries = result.reshape(result.size)
    for i in range(len(entries)):
        entries[i] *= HALF_SPACINGS[bits[i // channels.shape[-1] % len(bits)]] / HALF_SPACINGS[most]
    return result
