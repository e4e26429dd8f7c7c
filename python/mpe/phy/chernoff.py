"""A BPSK stream's tap where the other streams are far stronger than the noise, and far from Gaussian.

A design may let a near user hear the far users' streams almost as loudly as its own, so long as their sum never
closes the eye. The MMSE tap can close it. With own gain g, the others' gains b_j and the noise's variance v on each
axis, Chernoff's bound on the error of a tap w is exp(f), for

    f(w) = -w . g + sum_j log cosh(w . b_j) + v |w|^2 / 2.

That is convex, gives the MMSE tap where the others are weak, and at its minimum 2 w . y serves as the LLR.
Complex numbers stand for real pairs here.
"""

import math

from .._arrays import ComplexArray
from .._jit import in_place

_DOMINANT = 2.0  # the others' power after the MMSE tap, over the noise's, under which that tap is as good as any
_SAFE = 5.0  # deviations of the noise, in an eye that needs no better tap
_WORTHWHILE = 1.0  # nats of the bound. Less may come from the pilots' own noise.
_ROUNDS = 12
_SCALINGS = 3  # Newton steps on a tap's size, in each round


@in_place
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@in_place
def _bound(tap: complex, own: complex, others: ComplexArray, variance: float) -> float:
    """Return f."""
    total = variance * _dot(tap, tap) / 2 - _dot(tap, own)
    for other in others:
        size = abs(_dot(tap, other))
        total += size + math.log((1 + math.exp(-2 * size)) / 2)
    return total


@in_place
def _scaled(tap: complex, own: complex, others: ComplexArray, variance: float, steps: int) -> complex:
    """Return the tap at nearer the size that minimises f."""
    for _ in range(steps):
        curvature = variance * _dot(tap, tap)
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
        circular += weight * _dot(other, other)
        improper += weight * other * other
    return (circular * own - improper * own.conjugate()) * (1 / (circular * circular - _dot(improper, improper)))


@in_place
def _is_at_risk(tap: complex, own: complex, others: ComplexArray, variance: float) -> bool:
    """Whether it is the other streams, and not the noise, that could make a tap err."""
    noise = variance * _dot(tap, tap)
    eye = _dot(tap, own)
    interference = 0.0
    for other in others:
        eye -= abs(_dot(tap, other))
        interference += _dot(tap, other) ** 2
    return interference > _DOMINANT * noise and eye < _SAFE * math.sqrt(noise)


@in_place
def safer_tap(
    tap: complex, stated: float, own: complex, others: ComplexArray, variance: float
) -> tuple[complex, float]:
    """Return a tap of unit gain and its `stated` variance, or another such pair that errs far less."""
    if not _is_at_risk(tap, own, others, variance):
        return tap, stated
    better = _scaled(tap * (1 / stated), own, others, variance, 3 * _SCALINGS)
    before = _bound(better, own, others, variance)
    for _ in range(_ROUNDS):
        better = _scaled(_reweighted(better, own, others, variance), own, others, variance, _SCALINGS)
    if not _bound(better, own, others, variance) < before - _WORTHWHILE:
        return tap, stated
    gain = _dot(better, own)
    return better * (1 / gain), 1 / gain
