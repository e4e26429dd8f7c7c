"""A cheap model of the cost's Hessian, which lets the quasi-Newton search take near-Newton steps.

Along the gains that reach user j, its error probability curves as `curvature` times E[s s^T],
taken over the symbol vectors that cause its errors. There the symbols are nearly independent,
with means m that the gradient gives. The model keeps m m^T whole, and gives all interfering
symbols one variance, their mean. The user's own symbol has none.

The variances give every beam the same 2M x 2M block, G^T diag(curvature * variance) G + price I,
less its own user's term; `price` is the power limit's multiplier. The means add one rank-one
term for each user. Eliminating the beams, then those terms, leaves a K x K system for the taps.
Factoring costs O(K^3), against O(K^6) for the true Hessian.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import RealArray
from .._jit import compiled, in_place
from .dense import cholesky, solve_lower, solve_upper
from .objective import BEAMS, GAIN_SLOPES, GAINS, QUADRATURES, ROWS, TURNED_ROWS

_LEAST_VARIANCE = 0.1  # a sign that looks certain still flips within a step

# A user couples to the beams twice: through its rank-one term, and through its tap. Each coupling has a part along
# its row for every beam (_MEANS, _TAPS_ALONG), and the tap's also has one along its turned row (_TAPS_ACROSS).
# _MEANS_OWN and _TAPS_OWN are their shares in the term that each beam's block lacks.
_MEANS, _TAPS_ALONG, _TAPS_ACROSS, _MEANS_OWN, _TAPS_OWN, _MEAN_BLOCK, _CROSS_BLOCK, _TAP_BLOCK, _TAP_FACTOR = range(9)
_SPREAD, _OWN_SCALE, _TAP_DIAGONAL, _TAP_MEAN = range(4)


class Model(NamedTuple):
    """The factored Hessian model and its work space."""

    beam_factor: RealArray  # (2M, 2M), of the shared block
    rows: RealArray  # (2K, 2M): rows and turned rows, in coordinates where the shared block is I
    overlaps: RealArray  # (2K, 2K), of those
    tables: RealArray  # (9, K, K)
    users: RealArray  # (4, K)
    beams: RealArray  # (K, 2M)
    means: RealArray  # (1, K)
    taps: RealArray  # (1, K)


@compiled
def empty_model(K: int, N: int) -> Model:
    """Allocate a model for K beams of N reals."""
    return Model(
        np.empty((N, N)), np.empty((2 * K, N)), np.empty((2 * K, 2 * K)), np.empty((9, K, K)), np.empty((4, K)),
        np.empty((K, N)), np.empty((1, K)), np.empty((1, K)),
    )  # fmt: skip


@in_place
def _couple(model: Model, weights: RealArray, value: float, squares: RealArray, logs: RealArray) -> float:
    """Fill in each user's couplings, and return the price."""
    K, tables, users, price = len(logs), model.tables, model.users, 0.0
    for j in range(K):
        pull = abs(squares[GAIN_SLOPES, j, j])
        curvature = per_slope = 0.0
        if pull > 1e-100:  # as for a Gaussian tail
            share = weights[j] * math.exp(logs[j] - value)
            curvature, per_slope = pull * max(pull / share, min(abs(squares[GAINS, j, j]), 1.0)), 1 / pull
        mean_energy = own = tap_mean = quadrature_energy = 0.0
        for k in range(K):
            mean_energy += (per_slope * squares[GAIN_SLOPES, j, k]) ** 2
            own -= squares[GAIN_SLOPES, j, k] * squares[GAINS, j, k]
            tap_mean += squares[GAIN_SLOPES, j, k] * squares[QUADRATURES, j, k]
            quadrature_energy += 0.0 if k == j else squares[QUADRATURES, j, k] ** 2
        spread = curvature * max((K - mean_energy) / max(K - 1, 1), _LEAST_VARIANCE)
        scale = per_slope * math.sqrt(curvature)
        for k in range(K):
            tables[_MEANS, j, k] = scale * squares[GAIN_SLOPES, j, k]
            tables[_TAPS_ALONG, j, k] = spread * squares[QUADRATURES, j, k]
            tables[_TAPS_ACROSS, j, k] = squares[GAIN_SLOPES, j, k]
        tables[_TAPS_ALONG, j, j] = 0.0
        users[_SPREAD, j], users[_TAP_MEAN, j] = spread, scale * tap_mean
        users[_TAP_DIAGONAL, j] = spread * quadrature_energy + abs(own)
        price += abs(own)
    return price


@in_place
def _factor_beams(model: Model, vectors: RealArray, price: float) -> bool:
    """Factor the shared block, and find the rows and their overlaps under it."""
    K, N = vectors.shape[1:]
    block, rows, overlaps, users = model.beam_factor, model.rows, model.overlaps, model.users
    stiffness = 0.0
    for a in range(N):
        for b in range(a + 1):
            entry = 0.0
            for j in range(K):
                entry += users[_SPREAD, j] * vectors[ROWS, j, a] * vectors[ROWS, j, b]
            block[a, b] = entry
        stiffness += block[a, a]
        for j in range(K):
            rows[j, a], rows[K + j, a] = vectors[ROWS, j, a], vectors[TURNED_ROWS, j, a]
    if not cholesky(block, max(price, 1e-13 * stiffness), block):
        return False
    solve_lower(block, rows)
    for p in range(2 * K):
        for q in range(p + 1):
            entry = 0.0
            for i in range(N):
                entry += rows[p, i] * rows[q, i]
            overlaps[p, q] = overlaps[q, p] = entry
    for k in range(K):  # Sherman and Morrison take each beam's own term out
        users[_OWN_SCALE, k] = math.sqrt(users[_SPREAD, k] / max(1 - users[_SPREAD, k] * overlaps[k, k], 1e-6))
    return True


@in_place
def _eliminate_beams(model: Model) -> None:
    """Fill in the three blocks of the system that is left for the rank-one terms and the taps."""
    tables, overlaps, users = model.tables, model.overlaps, model.users
    K = users.shape[1]
    for j in range(K):
        for k in range(K):
            along, across = users[_OWN_SCALE, k] * overlaps[j, k], users[_OWN_SCALE, k] * overlaps[K + j, k]
            tables[_MEANS_OWN, j, k] = tables[_MEANS, j, k] * along
            tables[_TAPS_OWN, j, k] = tables[_TAPS_ALONG, j, k] * along + tables[_TAPS_ACROSS, j, k] * across
    for j in range(K):
        for i in range(j + 1):
            rr, rt, tr, tt = overlaps[j, i], overlaps[j, K + i], overlaps[K + j, i], overlaps[K + j, K + i]
            means = tap_mean = mean_tap = taps = 0.0
            for k in range(K):
                m, e, s = tables[_MEANS, j, k], tables[_TAPS_ALONG, j, k], tables[_TAPS_ACROSS, j, k]
                along = rr * tables[_TAPS_ALONG, i, k] + rt * tables[_TAPS_ACROSS, i, k]
                across = tr * tables[_TAPS_ALONG, i, k] + tt * tables[_TAPS_ACROSS, i, k]
                m_own, e_own = tables[_MEANS_OWN, j, k], tables[_TAPS_OWN, j, k]
                means += m * rr * tables[_MEANS, i, k] + m_own * tables[_MEANS_OWN, i, k]
                tap_mean += (e * rr + s * tr) * tables[_MEANS, i, k] + e_own * tables[_MEANS_OWN, i, k]
                mean_tap += m * along + m_own * tables[_TAPS_OWN, i, k]
                taps += e * along + s * across + e_own * tables[_TAPS_OWN, i, k]
            tables[_MEAN_BLOCK, j, i], tables[_TAP_BLOCK, j, i] = means, -taps
            tables[_CROSS_BLOCK, j, i], tables[_CROSS_BLOCK, i, j] = tap_mean, mean_tap
        tables[_CROSS_BLOCK, j, j] -= users[_TAP_MEAN, j]
        tables[_TAP_BLOCK, j, j] += users[_TAP_DIAGONAL, j]


@in_place
def fit(
    model: Model, weights: RealArray, value: float, vectors: RealArray, squares: RealArray, logs: RealArray
) -> bool:
    """Factor the model at the point that `cost` evaluated last. Return False where the cost is flat."""
    K, tables = len(logs), model.tables
    price = _couple(model, weights, value, squares, logs)
    if not (price > 1e-100 and _factor_beams(model, vectors, price)):
        return False
    _eliminate_beams(model)
    if not cholesky(tables[_MEAN_BLOCK], 1.0, tables[_MEAN_BLOCK]):
        return False
    solve_lower(tables[_MEAN_BLOCK], tables[_CROSS_BLOCK])
    for j in range(K):
        for i in range(j + 1):
            entry = price / K  # turning all taps together changes nothing, so hold their sum
            for k in range(K):
                entry += tables[_CROSS_BLOCK, j, k] * tables[_CROSS_BLOCK, i, k]
            tables[_TAP_BLOCK, j, i] += entry
    shift = 0.02 * price / K  # the cost is not convex in the taps
    for _ in range(30):
        if cholesky(tables[_TAP_BLOCK], shift, tables[_TAP_FACTOR]):
            return True
        shift *= 4
    return False


@in_place
def _solve_reduced(model: Model) -> None:
    """Replace `means` and `taps`, the right-hand sides that the beams leave, by the solution."""
    tables, means, taps = model.tables, model.means, model.taps
    K = taps.shape[1]
    solve_lower(tables[_MEAN_BLOCK], means)
    for j in range(K):
        for k in range(K):
            taps[0, j] += tables[_CROSS_BLOCK, j, k] * means[0, k]
    solve_lower(tables[_TAP_FACTOR], taps)
    solve_upper(tables[_TAP_FACTOR], taps)
    for j in range(K):
        for k in range(K):
            means[0, k] -= tables[_CROSS_BLOCK, j, k] * taps[0, j]
    solve_upper(tables[_MEAN_BLOCK], means)


@in_place
def apply_inverse(model: Model, vectors: RealArray, vector: RealArray) -> None:
    """Multiply `vector` by the model's inverse, in place, within the plane that keeps the power."""
    K, N = vectors.shape[1:]
    rows, tables, beams, means, taps = model.rows, model.tables, model.beams, model.means, model.taps
    _drop_radial_part(vectors, vector)
    for k in range(K):
        means[0, k], taps[0, k] = 0.0, vector[K * N + k]
        for i in range(N):
            beams[k, i] = vector[k * N + i]
    solve_lower(model.beam_factor, beams)
    for k in range(K):
        own = 0.0
        for i in range(N):
            own += rows[k, i] * beams[k, i]
        for i in range(N):
            beams[k, i] += model.users[_OWN_SCALE, k] ** 2 * own * rows[k, i]
        for j in range(K):
            along = across = 0.0
            for i in range(N):
                along += rows[j, i] * beams[k, i]
                across += rows[K + j, i] * beams[k, i]
            means[0, j] += tables[_MEANS, j, k] * along
            taps[0, j] -= tables[_TAPS_ALONG, j, k] * along + tables[_TAPS_ACROSS, j, k] * across
    _solve_reduced(model)
    for k in range(K):
        own = 0.0
        for j in range(K):
            along = tables[_MEANS, j, k] * means[0, j] + tables[_TAPS_ALONG, j, k] * taps[0, j]
            across = tables[_TAPS_ACROSS, j, k] * taps[0, j]
            own += tables[_MEANS_OWN, j, k] * means[0, j] + tables[_TAPS_OWN, j, k] * taps[0, j]
            for i in range(N):
                beams[k, i] -= along * rows[j, i] + across * rows[K + j, i]
        for i in range(N):
            beams[k, i] -= model.users[_OWN_SCALE, k] * own * rows[k, i]
    solve_upper(model.beam_factor, beams)
    for k in range(K):
        vector[K * N + k] = taps[0, k]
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
