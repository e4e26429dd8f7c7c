"""How LDPC codewords fill a payload. docs/reference/coding.md is the specification."""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._arrays import IntArray
from . import checks, interleaver
from .ldpc_kernels import CERTAIN, VECTOR
from .ldpc_matrices import COLUMNS, shifts

# What each length of codeword loses against the longest, as the share of punctured parity bits that loses as much.
_HANDICAPS = {1944: Fraction(0), 1296: Fraction(1, 10), 648: Fraction(2, 5)}
_MOST_LANES = 512  # checks that are worked on at once. More would leave the cache, and wait for more codewords.


class Layout(NamedTuple):
    """All that the kernels need to know of one code in one size of payload."""

    side: int  # of a block of the parity-check matrix
    starts: IntArray  # the first edge of each row of blocks, and the number of edges
    columns: IntArray  # of each edge, which is a block that is not zero
    shifts: IntArray  # of each edge
    bounds: IntArray  # the first data bit of each codeword, and the number of data bits
    sources: IntArray  # for each bit of the payload, its index in all the data followed by all the parity
    blank: IntArray  # (groups, COLUMNS, side * codewords in a group): the decoder's levels before any LLR
    places: IntArray  # for each bit of the payload, its flat index in the levels
    data_places: IntArray  # the same for each bit of data


def capacity(rate: Fraction, payload_bytes: int) -> int:
    """Return the bytes of data in a payload."""
    return payload_bytes * rate.numerator // rate.denominator


def codewords(rate: Fraction, payload_bytes: int) -> tuple[int, int]:
    """Return the length and the number of the codewords that fill a payload with least loss."""
    # Data is rounded down to bytes, so where there is room for the parity there is room for the data too.
    parity_bits = 8 * (payload_bytes - capacity(rate, payload_bytes))

    def count(length: int) -> int:
        return math.ceil(parity_bits / (length * (1 - rate)))

    def loss(length: int) -> Fraction:
        return _HANDICAPS[length] + 1 - Fraction(8 * payload_bytes, length * count(length))

    length = min(_HANDICAPS, key=loss)
    return length, count(length)


def _group_size(side: int, count: int) -> int:
    """Return how many codewords to decode side by side, so that the fewest vectors are worked on."""

    def work(size: int) -> int:
        return -(-count // size) * (-(-side * size // VECTOR) + 1)  # starting a loop costs about a vector

    return min(range(1, _MOST_LANES // side + 1), key=work)


def _shares(total: int, count: int) -> IntArray:
    """Return the sizes of nearly equal parts, the larger first."""
    return total // count + (np.arange(count) < total % count)


def arrange(rate: str, length: int, count: int, data_bits: int, payload_bits: int) -> Layout:
    """Return the layout of codewords that are shortened to `data_bits` in all, and punctured to `payload_bits`."""
    base = shifts(length, rate)
    side = length // COLUMNS
    parity = len(base) * side
    room = length - parity
    data_counts = _shares(data_bits, count)
    parity_counts = _shares(payload_bits - data_bits, count)

    # Every other block goes first, from the last. Then no check loses two bits, and one round restores them all.
    blocks = np.arange(len(base))[::-1]
    punctured_first = (side * np.r_[blocks[::2], blocks[1::2]][:, None] + np.arange(side)[::-1]).ravel()
    is_data = np.arange(length) < data_counts[:, None]
    is_parity = np.zeros((count, length), bool)
    is_parity[:, room + punctured_first] = np.arange(parity) >= parity - parity_counts[:, None]
    is_sent = is_data | is_parity

    index = np.zeros((count, length), np.uint32)
    index[is_data] = np.arange(data_bits)
    index[:, room:] = data_bits + np.arange(count * parity).reshape(count, parity)
    size = _group_size(side, count)
    group, lane = np.divmod(np.arange(count)[:, None], size)
    place = ((group * length + np.arange(length)) * size + lane).astype(np.uint32)
    blank = np.full((-(-count // size), COLUMNS, side * size), -CERTAIN, np.int16)
    blank.ravel()[place[:, room:]] = 0

    order = np.empty(payload_bits, np.int64)
    order[interleaver.positions(payload_bits)] = np.flatnonzero(is_sent)
    rows, columns = np.nonzero(base >= 0)
    return Layout(
        side=side,
        starts=np.searchsorted(rows, np.arange(len(base) + 1)),
        columns=columns.copy(),
        shifts=base[rows, columns],
        bounds=np.r_[0, np.cumsum(data_counts)],
        sources=index.ravel()[order],
        blank=blank,
        places=place.ravel()[order],
        data_places=place[is_data],
    )


@functools.lru_cache(maxsize=32)
def layout(rate: str, payload_bytes: int) -> Layout:
    """Return the layout of a payload."""
    checks.payload_size(payload_bytes)
    length, count = codewords(Fraction(rate), payload_bytes)
    return arrange(rate, length, count, 8 * capacity(Fraction(rate), payload_bytes), 8 * payload_bytes)
