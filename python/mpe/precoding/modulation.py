"""QPSK, as two real streams to one user. A user's streams are adjacent."""

import numpy as np

from .._arrays import ComplexArray, IntArray

MODULATIONS = ("bpsk", "qpsk", "auto")


def by_stream(modulation: str) -> str:
    """Return the modulation to give `precode` when H already has a row for each stream."""
    return "bpsk" if modulation == "bpsk" else "auto"


def first_of_pairs(H: ComplexArray) -> IntArray:
    """Return each user's first row, where two equal adjacent rows are one user's two streams."""
    firsts = [0]
    for row, is_repeat in enumerate((H[1:] == H[:-1]).all(axis=1).tolist(), 1):
        if not (is_repeat and firsts[-1] == row - 1):
            firsts.append(row)
    return np.array(firsts)


def axes(streams: IntArray) -> ComplexArray:
    """Return 1 for each user's first stream and i for its second, given the number that each user has."""
    turns = np.ones(streams.sum(), complex)
    turns[np.cumsum(streams)[streams == 2] - 1] = 1j
    return turns
