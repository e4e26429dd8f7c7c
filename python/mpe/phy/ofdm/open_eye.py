"""Taps for subcarriers on which the other streams are far stronger than the noise, and far from Gaussian.

A design may let a near user hear the far users' streams almost as loudly as its own, so long as their sum never
closes the eye. The MMSE tap can close it. With own gain g, the others' gains b_j and the noise's variance v on each
axis, Chernoff's bound on the error of a tap w is exp(f), for

    f(w) = -w . g + sum_j log cosh(w . b_j) + v |w|^2 / 2.

That is convex, gives the MMSE tap where the others are weak, and at its minimum 2 w . y serves as the LLR.
Complex numbers stand for real pairs here.
"""

import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled, in_place
from .cells import power

_STREAM = 2.0  # times the quietest Walsh sequence's power, past which one carries a stream
_DOMINANT = 2.0  # the others' power after the MMSE tap, over the noise's, under which that tap is as good as any
_SAFE = 5.0  # deviations of the noise, in an eye that needs no better tap
_WORTHWHILE = 1.0  # nats of the bound. Less may come from the pilots' own noise.
_ROUNDS = 12
_SCALINGS = 3  # Newton steps on a tap's size, in each round


@in_place
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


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


@in_place
def _bound(tap: complex, own: complex, others: ComplexArray, variance: float) -> float:
    """Return f."""
    total = variance * power(tap) / 2 - _dot(tap, own)
    for other in others:
        size = abs(_dot(tap, other))
        total += size + math.log((1 + math.exp(-2 * size)) / 2)
    return total


@in_place
def _scaled(tap: complex, own: complex, others: ComplexArray, variance: float, steps: int) -> complex:
    """Return the tap at nearer the size that minimises f."""
    for _ in range(steps):
        curvature = variance * power(tap)
        slope = curvature - _dot(tap, own)
        for other in others:
            heard = _dot(tap, other)
            soft = math.tanh(heard)
            slope += heard * soft
            curvature += heard * heard * (1 - soft * soft)
        tap *= max(1 - slope / curvature, 0.5)
    return tap


@in_place
def _reweighted(tap: complex, own: complex, others: ComplexArray, variance: float) -> complex:
    """Return the minimum of the quadratic that touches f from above at a tap."""
    circular = variance
    improper = 0j
    for other in others:
        heard = abs(_dot(tap, other)) + 1e-9
        weight = math.tanh(heard) / heard / 2
        circular += weight * power(other)
        improper += weight * other * other
    return (circular * own - improper * own.conjugate()) * (1 / (circular * circular - power(improper)))


@in_place
def _is_at_risk(tap: complex, own: complex, others: ComplexArray, variance: float) -> bool:
    """Whether it is the other streams, and not the noise, that could make a tap err."""
    noise = variance * power(tap)
    eye = _dot(tap, own)
    interference = 0.0
    for other in others:
        eye -= abs(_dot(tap, other))
        interference += _dot(tap, other) ** 2
    return interference > _DOMINANT * noise and eye < _SAFE * math.sqrt(noise)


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
        own = complex(gains[0, n])
        tap = complex(taps[0, n], taps[1, n])
        if not _is_at_risk(tap, own, others, variance):
            continue
        tap = _scaled(tap * (1 / variances[n]), own, others, variance, 3 * _SCALINGS)
        before = _bound(tap, own, others, variance)
        for _ in range(_ROUNDS):
            tap = _scaled(_reweighted(tap, own, others, variance), own, others, variance, _SCALINGS)
        if _bound(tap, own, others, variance) < before - _WORTHWHILE:
            gain = _dot(tap, own)
            taps[0, n] = tap.real / gain
            taps[1, n] = tap.imag / gain
            variances[n] = 1 / gain
