"""The largest amplitude that an antenna sends, over all symbol vectors, in polynomial time.

Antenna m sends sum_l U[m, l] s_l. These 2^K points fill a convex polygon with 2K corners, and
its extent in direction phi is sum_l |Re(exp(-i phi) U[m, l])|. PAM reaches furthest at its outermost levels.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import ComplexArray, IntArray, RealArray
from .._jit import compiled
from .levels import TOP_LEVELS

_DIRECTIONS = 48


def peak_amplitudes(U: ComplexArray, bits: ArrayLike = 1) -> RealArray:
    """Return the `peak_amplitude` of each precoder of (..., M, K)."""
    U = U * TOP_LEVELS[np.asarray(bits, np.int64)]
    upward = np.where(np.angle(U) < 0, -U, U)
    edges = np.take_along_axis(upward, np.argsort(np.angle(upward), axis=-1), axis=-1)
    corners = edges.sum(axis=-1, keepdims=True) - 2 * np.cumsum(edges, axis=-1)
    return np.abs(corners).max(axis=(-2, -1), initial=0.0)


def peak_amplitude(U: ComplexArray, bits: ArrayLike = 1) -> float:
    """Return the largest |x_m| over all antennas and symbol vectors s, for x = U s and streams of so many bits."""
    return float(peak_amplitudes(U, bits))


@compiled
def smooth_size(beams: RealArray, bits: IntArray, peak: float, sharpness: float, gradient: RealArray) -> float:
    """Return a smooth stand-in for max(|U|_F, peak_amplitude(U) / peak), and fill in its gradient.

    It is the `sharpness`-norm of the Frobenius norm and of the polygons' extents in a fan of
    directions, with the corner of each absolute value rounded. `peak` = 0 means no peak limit.
    """
    K = beams.shape[0]
    M = beams.shape[1] // 2
    energy = 0.0
    for k in range(K):
        for axis in range(2 * M):
            energy += beams[k, axis] * beams[k, axis]
    norm = math.sqrt(energy)
    size = norm
    along_beams = 1 / norm
    gradient[:] = 0.0
    if peak:
        softness = 0.25 / (sharpness * sharpness * K * M)
        rounding = softness * energy
        cos = np.empty(_DIRECTIONS)
        sin = np.empty(_DIRECTIONS)
        for d in range(_DIRECTIONS):
            cos[d] = math.cos(math.pi * d / _DIRECTIONS)
            sin[d] = math.sin(math.pi * d / _DIRECTIONS)
        extents = np.zeros((M, _DIRECTIONS))
        top = norm
        for m in range(M):
            for d in range(_DIRECTIONS):
                for k in range(K):
                    part = TOP_LEVELS[bits[k]] * (cos[d] * beams[k, m] + sin[d] * beams[k, M + m])
                    extents[m, d] += math.sqrt(part * part + rounding) / peak
                top = max(top, extents[m, d])
        total = (norm / top) ** sharpness
        for m in range(M):
            for d in range(_DIRECTIONS):
                total += (extents[m, d] / top) ** sharpness / _DIRECTIONS
        size = top * total ** (1 / sharpness)
        along_beams *= (norm / size) ** (sharpness - 1)
        for m in range(M):
            for d in range(_DIRECTIONS):
                share = (extents[m, d] / size) ** (sharpness - 1) / (_DIRECTIONS * peak)
                for k in range(K):
                    part = TOP_LEVELS[bits[k]] * (cos[d] * beams[k, m] + sin[d] * beams[k, M + m])
                    slope = share / math.sqrt(part * part + rounding)
                    gradient[k, m] += slope * part * TOP_LEVELS[bits[k]] * cos[d]
                    gradient[k, M + m] += slope * part * TOP_LEVELS[bits[k]] * sin[d]
                    along_beams += slope * softness
    for k in range(K):
        for axis in range(2 * M):
            gradient[k, axis] += along_beams * beams[k, axis]
    return size
