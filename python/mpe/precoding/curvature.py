"""A cheap model of the cost's Hessian, which lets the quasi-Newton search take near-Newton steps.

Since s_l^2 = 1, a user's error probability curves equally along every stream's gain. Dropping
the cross terms, all beams then share one 2M x 2M block, G^T diag(curvature) G + price I, where
`price` is the power limit's multiplier. Eliminating the beams leaves a K x K system for the
taps. Factoring costs O(K^3), against O(K^6) for the true Hessian.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import RealArray
from .._jit import compiled, in_place
from .dense import cholesky, solve_rows
from .objective import BEAMS, GAIN_SLOPES, GAINS, QUADRATURES, ROWS, TURNED_ROWS


class Model(NamedTuple):
    """The factored Hessian model and its work space."""

    beam_block: RealArray  # (2, 2M, 2M): the matrix and its factor
    tap_block: RealArray  # (2, K, K): the Schur complement and its factor
    solved_rows: RealArray  # (2K, 2M): rows and turned rows, times the beam block's inverse
    coupling: RealArray  # (K, K): curvature[j] * quadrature[j, k]
    beams: RealArray  # (K, 2M)
    taps: RealArray  # (1, K)


@compiled
def empty_model(K: int, N: int) -> Model:
    """Allocate a model for K beams of N reals."""
    blocks = np.empty((2, N, N)), np.empty((2, K, K))
    return Model(blocks[0], blocks[1], np.empty((2 * K, N)), np.empty((K, K)), np.empty((K, N)), np.empty((1, K)))


@in_place
def fit(
    model: Model, weights: RealArray, value: float, vectors: RealArray, squares: RealArray, logs: RealArray
) -> bool:
    """Factor the model at the point that `cost` evaluated last. Return False where the cost is flat."""
    K, N = vectors.shape[1:]
    beam_block, tap_block, solved, coupling = model.beam_block, model.tap_block, model.solved_rows, model.coupling
    beam_block[0] = 0.0
    price = stiffness = 0.0
    for j in range(K):
        pull = abs(squares[GAIN_SLOPES, j, j])
        share = weights[j] * math.exp(logs[j] - value) if pull > 1e-200 else 1.0
        curvature = pull * max(pull / share, min(abs(squares[GAINS, j, j]), 1.0))  # as for a Gaussian tail
        own = 0.0
        tap_block[0, j, j] = 0.0
        for k in range(K):
            coupling[j, k] = curvature * squares[QUADRATURES, j, k]
            own -= squares[GAIN_SLOPES, j, k] * squares[GAINS, j, k]
            tap_block[0, j, j] += coupling[j, k] * squares[QUADRATURES, j, k]
        tap_block[0, j, j] += abs(own)
        price += abs(own)
        for a in range(N):
            solved[j, a], solved[K + j, a] = vectors[ROWS, j, a], vectors[TURNED_ROWS, j, a]
            stiffness += curvature * vectors[ROWS, j, a] ** 2
            for b in range(a + 1):
                beam_block[0, a, b] += curvature * vectors[ROWS, j, a] * vectors[ROWS, j, b]
    if not (price > 1e-100 and cholesky(beam_block[0], max(price, 1e-13 * stiffness), beam_block[1])):
        return False
    solve_rows(beam_block[1], solved)

    for j in range(K):
        for k in range(j + 1):
            rr = rt = tr = tt = 0.0
            for i in range(N):
                rr += vectors[ROWS, j, i] * solved[k, i]
                rt += vectors[ROWS, j, i] * solved[K + k, i]
                tr += vectors[TURNED_ROWS, j, i] * solved[k, i]
                tt += vectors[TURNED_ROWS, j, i] * solved[K + k, i]
            entry = tap_block[0, j, j] if j == k else 0.0
            for i in range(K):
                entry -= coupling[j, i] * (rr * coupling[k, i] + rt * squares[GAIN_SLOPES, k, i])
                entry -= squares[GAIN_SLOPES, j, i] * (tr * coupling[k, i] + tt * squares[GAIN_SLOPES, k, i])
            tap_block[0, j, k] = entry
    # The cost is not convex in the taps, and turning all of them together changes nothing.
    shift = 0.02 * price / K
    for _ in range(30):
        if cholesky(tap_block[0], shift, tap_block[1]):
            return True
        shift *= 4
    return False


@in_place
def apply_inverse(model: Model, vectors: RealArray, squares: RealArray, vector: RealArray) -> None:
    """Multiply `vector` by the model's inverse, in place, within the plane that keeps the power."""
    K, N = vectors.shape[1:]
    solved, coupling, beams, taps = model.solved_rows, model.coupling, model.beams, model.taps
    _drop_radial_part(vectors, vector)
    for k in range(K):
        for i in range(N):
            beams[k, i] = vector[k * N + i]
    for j in range(K):
        total = vector[K * N + j]
        for k in range(K):
            for i in range(N):
                total -= beams[k, i] * (coupling[j, k] * solved[j, i] + squares[GAIN_SLOPES, j, k] * solved[K + j, i])
        taps[0, j] = total
    solve_rows(model.tap_block[1], taps)
    solve_rows(model.beam_block[1], beams)
    for k in range(K):
        vector[K * N + k] = taps[0, k]
        for j in range(K):
            along, across = taps[0, j] * coupling[j, k], taps[0, j] * squares[GAIN_SLOPES, j, k]
            for i in range(N):
                beams[k, i] -= along * solved[j, i] + across * solved[K + j, i]
        for i in range(N):
            vector[k * N + i] = beams[k, i]
    _drop_radial_part(vectors, vector)


@in_place
def _drop_radial_part(vectors: RealArray, vector: RealArray) -> None:
    K, N = vectors.shape[1:]
    radial = energy = 0.0
    for k in range(K):
        for i in range(N):
            radial += vectors[BEAMS, k, i] * vector[k * N + i]
            energy += vectors[BEAMS, k, i] ** 2
    for k in range(K):
        for i in range(N):
            vector[k * N + i] -= radial / energy * vectors[BEAMS, k, i]
