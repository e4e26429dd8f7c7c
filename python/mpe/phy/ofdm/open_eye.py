"""Finds the subcarriers on which the MMSE tap would close a BPSK eye, from every stream's gain in the pilots."""

import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled
from ..chernoff import safer_tap
from .cells import power

_STREAM = 2.0  # times the quietest Walsh sequence's power, past which one carries a stream


@compiled
def _walsh_gains(cells: ComplexArray, signs: RealArray) -> ComplexArray:
    """Return each Walsh sequence's gain in the pilots: the own stream's first, and the others' up to their signs."""
    count, width = signs.shape
    gains = np.empty((count, width), np.complex64)
    for t in range(count):
        for n in range(width):
            gains[t, n] = cells[t, n] * np.float32(signs[t, n] / count)
    span = 1
    while span < count:
        for t in range(count):
            if not t & span:
                upper = gains[t]
                lower = gains[t + span]
                for n in range(width):
                    upper[n], lower[n] = upper[n] + lower[n], upper[n] - lower[n]
        span *= 2
    return gains


@compiled
def open_eyes(cells: ComplexArray, signs: RealArray, taps: RealArray, variances: RealArray) -> None:
    """Replace a BPSK stream's (2, subcarriers) taps of unit gain, and their variances, where others err far less.

    The pilots show every stream's gain, and the sequences that no stream uses show the noise.
    """
    gains = _walsh_gains(cells, signs)
    count, width = gains.shape
    powers = np.zeros(count)
    quietest = math.inf
    for row in range(1, count):
        for n in range(width):
            powers[row] += power(gains[row, n]) / width
        quietest = min(quietest, powers[row])
    room = np.empty(count, np.complex128)
    for n in range(width):
        streams = 0
        idle = 0.0
        for row in range(1, count):
            if powers[row] > _STREAM * quietest:
                room[streams] = gains[row, n]
                streams += 1
            else:
                idle += power(gains[row, n])
        others = room[:streams]
        variance = count / 2 * max(idle / (count - 1 - streams), quietest)
        tap = complex(np.float64(taps[0, n]), np.float64(taps[1, n]))
        own = complex(gains[0, n])
        tap, variances[n] = safer_tap(tap, float(variances[n]), own, others, variance)
        taps[0, n] = tap.real
        taps[1, n] = tap.imag
