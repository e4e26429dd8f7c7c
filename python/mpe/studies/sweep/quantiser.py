"""Channel feedback of a few bits for each entry."""

import functools
import math

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import ComplexArray, RealArray

MAX_FEEDBACK_BITS = 24
_ROUNDS = 300


@functools.cache
def _lloyd_max(bits: int) -> tuple[RealArray, RealArray, float]:
    """Return the thresholds, the levels and the mean squared error of the best quantiser for a standard Gaussian."""
    edges = math.sqrt(3) * ndtri(np.linspace(0, 1, 2**bits + 1))  # the optimum for many levels
    levels = np.zeros(1)
    for step in range(_ROUNDS):
        if step:
            edges[1:-1] = (levels[1:] + levels[:-1]) / 2
        mass = np.diff(ndtr(edges))
        levels = -np.diff(np.exp(-(edges**2) / 2)) / math.sqrt(2 * math.pi) / mass
    return edges[1:-1], levels, float(1 - mass @ levels**2)


def quantise(H: ComplexArray, bits: int, variance: float = 1.0) -> tuple[ComplexArray, float]:
    """Return Gaussian entries of this variance as `bits` each describe them, and the variance of the error.

    The real and imaginary parts share the bits, and an odd one goes to the real part. Each level is the mean of
    its cell, so the error is uncorrelated with the result.
    """
    scale = math.sqrt(variance / 2)
    result = np.zeros(H.shape, complex)
    error = 0.0
    for part, axis, share in ((H.real, 1, bits - bits // 2), (H.imag, 1j, bits // 2)):
        thresholds, levels, distortion = _lloyd_max(share)
        result += axis * scale * levels[np.searchsorted(thresholds, part / scale)]
        error += scale**2 * distortion
    return result, error
