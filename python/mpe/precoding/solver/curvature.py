"""A cheap model of the cost's Hessian, which lets the quasi-Newton search take near-Newton steps.

"The Hessian model" in docs/reference/method.md derives it, with the same letters. A step solves

    [ B   A^T  E^T ] [ beams ]   [ the vector's beams ]
    [ A   -I   T   ] [ means ] = [ 0                  ]
    [ E   T    D   ] [ taps  ]   [ the vector's taps  ]

where `means` has one unknown for each user's rank-one term. B has a 2M x 2M block for each beam,
all alike but for one term. Eliminating the beams, then the means, leaves a K x K system for the
taps. Factoring costs O(K^3), against O(K^6) for the true Hessian.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import RealArray
from ..._jit import compiled, in_place
from ..dense import cholesky, solve_lower, solve_upper
from ..levels import HALF_SPACINGS
from .objective import BEAMS, GAIN_SLOPES, GAINS, QUADRATURES, ROWS, TURNED_ROWS, Goal

_LEAST_VARIANCE = 0.1  # a sign that looks certain still flips within a step


class Couplings(NamedTuple):
    """The system's entries. In the (K, K) tables, [j, k] ties user j to beam k."""

    mean_along: RealArray  # A, as a multiple of the user's row
    tap_along: RealArray  # E's part along the user's row
    tap_across: RealArray  # E's part along the user's turned row
    tap_mean: RealArray  # (K,), the diagonal of T
    tap_diagonal: RealArray  # (K,), the diagonal of D
    spread: RealArray  # (K,), curvature times the variance of an interfering symbol


class BeamBlocks(NamedTuple):
    """B, in coordinates where the shared block is I. There, beam k's block has the inverse I + z_k z_k^T."""

    factor: RealArray  # (2M, 2M), of the shared block
    rows: RealArray  # (2K, 2M): the rows, then the turned rows
    overlaps: RealArray  # (2K, 2K), their inner products
    own_scale: RealArray  # (K,): z_k is this multiple of row k
    mean_own: RealArray  # (K, K), A_jk . z_k
    tap_own: RealArray  # (K, K), E_jk . z_k


class Reduced(NamedTuple):
    """The (K, K) blocks that are left without the beams. `_eliminate_means` works on them in place."""

    mean_block: RealArray  # A B^-1 A^T; then the factor L of P, which is that plus I
    cross_block: RealArray  # C = E B^-1 A^T - T; then C L^-T
    tap_block: RealArray  # D - E B^-1 E^T; then S, which is that plus C P^-1 C^T
    tap_factor: RealArray  # of S


class Unknowns(NamedTuple):
    """Work space, which holds the right-hand side and then the solution."""

    beams: RealArray  # (K, 2M)
    means: RealArray  # (1, K)
    taps: RealArray  # (1, K)


class Model(NamedTuple):
    """The factored Hessian model."""

    couplings: Couplings
    blocks: BeamBlocks
    reduced: Reduced
    unknowns: Unknowns


@compiled
def empty_model(K: int, N: int) -> Model:
    """Allocate a model for K beams of N reals."""
    square = np.empty((9, K, K))  # a small solve would notice thirteen allocations
    line = np.empty((4, K))
    return Model(
        Couplings(square[0], square[1], square[2], line[0], line[1], line[2]),
        BeamBlocks(np.empty((N, N)), np.empty((2 * K, N)), np.empty((2 * K, 2 * K)), line[3], square[3], square[4]),
        Reduced(square[5], square[6], square[7], square[8]),
        Unknowns(np.empty((K, N)), np.empty((1, K)), np.empty((1, K))),
    )


@in_place
def _couple(couplings: Couplings, goal: Goal, value: float, squares: RealArray, logs: RealArray) -> float:
    """Fill in each user's couplings, and return the price: the power limit's multiplier."""
    gains = squares[GAINS]
    quadratures = squares[QUADRATURES]
    slopes = squares[GAIN_SLOPES]
    K = len(logs)
    price = 0.0
    for j in range(K):
        half_spacing = HALF_SPACINGS[goal.bits[j]]
        pull = abs(slopes[j, j]) / half_spacing
        curvature = 0.0
        per_slope = 0.0
        if pull > 1e-100:  # as for a Gaussian tail
            share = goal.weights[j] * math.exp(logs[j] - value)
            curvature = pull * max(pull / share, min(half_spacing * abs(gains[j, j]), 1.0))
            per_slope = 1 / pull
        mean_energy = 0.0
        own_price = 0.0
        tap_slope = 0.0
        quadrature_energy = 0.0
        for k in range(K):
            mean_energy += (per_slope * slopes[j, k]) ** 2
            own_price -= slopes[j, k] * gains[j, k]
            tap_slope += slopes[j, k] * quadratures[j, k]
            quadrature_energy += 0.0 if k == j else quadratures[j, k] ** 2
        spread = curvature * max((K - 1 + half_spacing**2 - mean_energy) / max(K - 1, 1), _LEAST_VARIANCE)
        scale = per_slope * math.sqrt(curvature)
        for k in range(K):
            couplings.mean_along[j, k] = scale * slopes[j, k]
            couplings.tap_along[j, k] = spread * quadratures[j, k]
            couplings.tap_across[j, k] = slopes[j, k]
        couplings.tap_along[j, j] = 0.0
        couplings.spread[j] = spread
        couplings.tap_mean[j] = scale * tap_slope
        couplings.tap_diagonal[j] = spread * quadrature_energy + abs(own_price)
        price += abs(own_price)
    return price


@in_place
def _factor_beams(blocks: BeamBlocks, spread: RealArray, vectors: RealArray, price: float) -> bool:
    """Factor the shared block, and find the rows and their overlaps under it."""
    K, N = vectors.shape[1:]
    shared = blocks.factor
    rows = blocks.rows
    overlaps = blocks.overlaps
    stiffness = 0.0
    for a in range(N):
        for b in range(a + 1):
            entry = 0.0
            for j in range(K):
                entry += spread[j] * vectors[ROWS, j, a] * vectors[ROWS, j, b]
            shared[a, b] = entry
        stiffness += shared[a, a]
        for j in range(K):
            rows[j, a] = vectors[ROWS, j, a]
            rows[K + j, a] = vectors[TURNED_ROWS, j, a]
    if not cholesky(shared, max(price, 1e-13 * stiffness), shared):
        return False
    solve_lower(shared, rows)
    for p in range(2 * K):
        for q in range(p + 1):
            entry = 0.0
            for i in range(N):
                entry += rows[p, i] * rows[q, i]
            overlaps[p, q] = overlaps[q, p] = entry
    for k in range(K):  # Sherman and Morrison take each beam's own term out
        blocks.own_scale[k] = math.sqrt(spread[k] / max(1 - spread[k] * overlaps[k, k], 1e-6))
    return True


@in_place
def _eliminate_beams(couplings: Couplings, blocks: BeamBlocks, reduced: Reduced) -> None:
    """Fill in the system that is left for the means and the taps. Symmetric blocks get their lower triangles."""
    mean_along = couplings.mean_along
    tap_along = couplings.tap_along
    tap_across = couplings.tap_across
    overlaps = blocks.overlaps
    mean_own = blocks.mean_own
    tap_own = blocks.tap_own
    K = len(mean_along)
    for j in range(K):
        for k in range(K):
            along = blocks.own_scale[k] * overlaps[j, k]
            across = blocks.own_scale[k] * overlaps[K + j, k]
            mean_own[j, k] = mean_along[j, k] * along
            tap_own[j, k] = tap_along[j, k] * along + tap_across[j, k] * across
    for j in range(K):
        for i in range(j + 1):
            # Each name of two words is an inner product: user j's first word with user i's second.
            row_row = overlaps[j, i]
            row_turned = overlaps[j, K + i]
            turned_row = overlaps[K + j, i]
            turned_turned = overlaps[K + j, K + i]
            mean_mean = 0.0
            tap_mean = 0.0
            mean_tap = 0.0
            tap_tap = 0.0
            for k in range(K):
                row_tap = row_row * tap_along[i, k] + row_turned * tap_across[i, k]
                turned_tap = turned_row * tap_along[i, k] + turned_turned * tap_across[i, k]
                tap_row = tap_along[j, k] * row_row + tap_across[j, k] * turned_row
                mean_mean += mean_along[j, k] * row_row * mean_along[i, k] + mean_own[j, k] * mean_own[i, k]
                tap_mean += tap_row * mean_along[i, k] + tap_own[j, k] * mean_own[i, k]
                mean_tap += mean_along[j, k] * row_tap + mean_own[j, k] * tap_own[i, k]
                tap_tap += tap_along[j, k] * row_tap + tap_across[j, k] * turned_tap + tap_own[j, k] * tap_own[i, k]
            reduced.mean_block[j, i] = mean_mean
            reduced.tap_block[j, i] = -tap_tap
            reduced.cross_block[j, i] = tap_mean
            reduced.cross_block[i, j] = mean_tap
        reduced.cross_block[j, j] -= couplings.tap_mean[j]
        reduced.tap_block[j, j] += couplings.tap_diagonal[j]


@in_place
def _eliminate_means(reduced: Reduced, price: float) -> bool:
    """Factor P, then the taps' own system S, shifted until it is positive definite."""
    K = len(reduced.tap_block)
    if not cholesky(reduced.mean_block, 1.0, reduced.mean_block):
        return False
    solve_lower(reduced.mean_block, reduced.cross_block)
    for j in range(K):
        for i in range(j + 1):
            entry = price / K  # turning all taps together changes nothing, so hold their sum
            for k in range(K):
                entry += reduced.cross_block[j, k] * reduced.cross_block[i, k]
            reduced.tap_block[j, i] += entry
    shift = 0.02 * price / K  # the cost is not convex in the taps
    for _ in range(30):
        if cholesky(reduced.tap_block, shift, reduced.tap_factor):
            return True
        shift *= 4
    return False


@in_place
def fit(model: Model, goal: Goal, value: float, vectors: RealArray, squares: RealArray, logs: RealArray) -> bool:
    """Factor the model at the point that `cost` evaluated last. Return False where the cost is flat."""
    price = _couple(model.couplings, goal, value, squares, logs)
    if not (price > 1e-100 and _factor_beams(model.blocks, model.couplings.spread, vectors, price)):
        return False
    _eliminate_beams(model.couplings, model.blocks, model.reduced)
    return _eliminate_means(model.reduced, price)


@in_place
def _reduce(couplings: Couplings, blocks: BeamBlocks, unknowns: Unknowns) -> None:
    """Solve for the beams as if the means and the taps were 0, and carry that to their right-hand sides."""
    beams, means, taps = unknowns
    rows = blocks.rows
    K, N = beams.shape
    solve_lower(blocks.factor, beams)
    for k in range(K):
        own = 0.0
        for i in range(N):
            own += rows[k, i] * beams[k, i]
        for i in range(N):
            beams[k, i] += blocks.own_scale[k] ** 2 * own * rows[k, i]
        for j in range(K):
            along = 0.0
            across = 0.0
            for i in range(N):
                along += rows[j, i] * beams[k, i]
                across += rows[K + j, i] * beams[k, i]
            means[0, j] += couplings.mean_along[j, k] * along
            taps[0, j] -= couplings.tap_along[j, k] * along + couplings.tap_across[j, k] * across


@in_place
def _solve_reduced(reduced: Reduced, means: RealArray, taps: RealArray) -> None:
    """Replace `means` and `taps`, the right-hand sides that the beams leave, by the solution."""
    K = taps.shape[1]
    solve_lower(reduced.mean_block, means)
    for j in range(K):
        for k in range(K):
            taps[0, j] += reduced.cross_block[j, k] * means[0, k]
    solve_lower(reduced.tap_factor, taps)
    solve_upper(reduced.tap_factor, taps)
    for j in range(K):
        for k in range(K):
            means[0, k] -= reduced.cross_block[j, k] * taps[0, j]
    solve_upper(reduced.mean_block, means)


@in_place
def _substitute_back(couplings: Couplings, blocks: BeamBlocks, unknowns: Unknowns) -> None:
    """Correct the beams for the means and the taps that were found."""
    beams, means, taps = unknowns
    rows = blocks.rows
    K, N = beams.shape
    for k in range(K):
        own = 0.0
        for j in range(K):
            along = couplings.mean_along[j, k] * means[0, j] + couplings.tap_along[j, k] * taps[0, j]
            across = couplings.tap_across[j, k] * taps[0, j]
            own += blocks.mean_own[j, k] * means[0, j] + blocks.tap_own[j, k] * taps[0, j]
            for i in range(N):
                beams[k, i] -= along * rows[j, i] + across * rows[K + j, i]
        for i in range(N):
            beams[k, i] -= blocks.own_scale[k] * own * rows[k, i]
    solve_upper(blocks.factor, beams)


@in_place
def apply_inverse(model: Model, vectors: RealArray, vector: RealArray) -> None:
    """Multiply `vector` by the model's inverse, in place, within the plane that keeps the power."""
    beams, means, taps = model.unknowns
    K, N = beams.shape
    _drop_radial_part(vectors, vector)
    for k in range(K):
        means[0, k] = 0.0
        taps[0, k] = vector[K * N + k]
        for i in range(N):
            beams[k, i] = vector[k * N + i]
    _reduce(model.couplings, model.blocks, model.unknowns)
    _solve_reduced(model.reduced, means, taps)
    _substitute_back(model.couplings, model.blocks, model.unknowns)
    for k in range(K):
        vector[K * N + k] = taps[0, k]
        for i in range(N):
            vector[k * N + i] = beams[k, i]
    _drop_radial_part(vectors, vector)


@in_place
def _drop_radial_part(vectors: RealArray, vector: RealArray) -> None:
    K, N = vectors.shape[1:]
    radial = 0.0
    energy = 0.0
    for k in range(K):
        for i in range(N):
            radial += vectors[BEAMS, k, i] * vector[k * N + i]
            energy += vectors[BEAMS, k, i] ** 2
    for k in range(K):
        for i in range(N):
            vector[k * N + i] -= radial / energy * vectors[BEAMS, k, i]
