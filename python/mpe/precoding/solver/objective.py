"""The solver's cost, the log of the weighted error probability, and its gradient.

The variables are one flat vector: K beams of 2M reals, at any scale, then K tap angles. The
cost scales the beams onto the power and peak limits itself, so the search has no constraints.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled, in_place
from ..error.probability import log_mean_error
from ..peak import smooth_size


class Goal(NamedTuple):
    """What the cost is of, in units where the power limit and the real-axis noise are 1."""

    channel: ComplexArray
    weights: RealArray
    errors: RealArray
    bits: IntArray  # in a symbol of each stream
    peak: float  # 0 for no limit
    sharpness: float  # see smooth_size
    ml_taps: bool | np.bool_  # Numba would compile a separate copy of each kernel for a literal bool


# An evaluation leaves these in its `vectors`, (6, K, 2M), and `squares`, (3, K, K).
ROWS, TURNED_ROWS, BEAMS, BEAM_SLOPES, _SIZE_SLOPES, _HELD = range(6)
GAINS, QUADRATURES, GAIN_SLOPES = range(3)


@compiled
def workspace(K: int, M: int) -> tuple[RealArray, RealArray, RealArray]:
    """Return the `vectors`, `squares` and `logs` that `cost` fills."""
    return np.empty((6, K, 2 * M)), np.empty((3, K, K)), np.empty(K)


@in_place
def _real_rows(channel: ComplexArray, x: RealArray, vectors: RealArray) -> None:
    """Fill in each user's real row under its tap, and that row's derivative along the tap's angle."""
    K, M = channel.shape
    for j in range(K):
        angle = x[2 * M * K + j]
        tap = complex(math.cos(angle), math.sin(angle))
        for m in range(M):
            turned = tap * channel[j, m]
            vectors[ROWS, j, m] = turned.real
            vectors[ROWS, j, M + m] = -turned.imag
            vectors[TURNED_ROWS, j, m] = -turned.imag
            vectors[TURNED_ROWS, j, M + m] = -turned.real


@in_place
def _projections(vectors: RealArray, j: int, source: RealArray, start: int) -> tuple[float, float]:
    """Return the coordinates of 2M entries of `source` along user j's row and along its turned row."""
    along = 0.0
    across = 0.0
    energy = 0.0
    for i in range(vectors.shape[2]):
        along += vectors[ROWS, j, i] * source[start + i]
        across += vectors[TURNED_ROWS, j, i] * source[start + i]
        energy += vectors[ROWS, j, i] ** 2
    return (along / energy, across / energy) if energy else (0.0, 0.0)


@in_place
def shape_beams(goal: Goal, x: RealArray, vectors: RealArray) -> float:
    """Fill in the rows, and the beams scaled onto the limits. Return that scale.

    For ML taps, each beam first loses the part that would reach its own user in quadrature.
    """
    K, N = vectors.shape[1:]
    _real_rows(goal.channel, x, vectors)
    for k in range(K):
        across = _projections(vectors, k, x, k * N)[1] if goal.ml_taps else 0.0
        for i in range(N):
            vectors[_HELD, k, i] = x[k * N + i] - across * vectors[TURNED_ROWS, k, i]
    shrink = 1 / smooth_size(vectors[_HELD], goal.bits, goal.peak, goal.sharpness, vectors[_SIZE_SLOPES])
    for k in range(K):
        for i in range(N):
            vectors[BEAMS, k, i] = shrink * vectors[_HELD, k, i]
    return shrink


@in_place
def cost(
    goal: Goal, x: RealArray, gradient: RealArray, vectors: RealArray, squares: RealArray, logs: RealArray
) -> float:
    """Return the cost at x, and fill in its gradient."""
    K, N = vectors.shape[1:]
    shrink = shape_beams(goal, x, vectors)
    for k in range(K):
        for j in range(K):
            gain = 0.0
            quadrature = 0.0
            for i in range(N):
                gain += vectors[ROWS, j, i] * vectors[BEAMS, k, i]
                quadrature += vectors[TURNED_ROWS, j, i] * vectors[BEAMS, k, i]
            squares[GAINS, j, k] = gain
            squares[QUADRATURES, j, k] = quadrature

    value = log_mean_error(
        squares[GAINS],
        vectors[BEAMS],
        goal.errors,
        goal.bits,
        goal.weights,
        np.bool_(False),
        logs,
        squares[GAIN_SLOPES],
        vectors[BEAM_SLOPES],
    )

    for j in range(K):
        gradient[K * N + j] = 0.0
        for k in range(K):
            slope = squares[GAIN_SLOPES, j, k]
            gradient[K * N + j] += slope * squares[QUADRATURES, j, k]
            for i in range(N):
                vectors[BEAM_SLOPES, k, i] += slope * vectors[ROWS, j, i]
    radial = 0.0
    for k in range(K):
        for i in range(N):
            radial += vectors[BEAM_SLOPES, k, i] * vectors[BEAMS, k, i]
    for k in range(K):
        for i in range(N):
            gradient[k * N + i] = shrink * (vectors[BEAM_SLOPES, k, i] - radial * vectors[_SIZE_SLOPES, k, i])
        if goal.ml_taps:
            along, across = _projections(vectors, k, x, k * N)
            removed = _projections(vectors, k, gradient, k * N)[1]
            for i in range(N):
                turn = along * vectors[TURNED_ROWS, k, i] + across * vectors[ROWS, k, i]
                gradient[K * N + k] += gradient[k * N + i] * turn
                gradient[k * N + i] -= removed * vectors[TURNED_ROWS, k, i]
    return value
