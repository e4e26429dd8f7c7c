"""The unit taps that minimise the sum MSE of widely linear MMSE precoding.

On a whitened channel H at unit power, taps w give a sum MSE of K trace(inverse(A)), with

    A = Re(C),    C = diag(w) (H H^H + K I) diag(w)^H.

That trace is the power cost of `packing`, and it has several local minima. So each of some starts is improved user
by user, in closed form, and those that then come near the best are finished by Newton's method. A step of either
kind costs O(K^3).
"""

import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled, in_place
from ..dense import cholesky, dot, energy, solve_lower, solve_upper
from .packing import empty_packing, pack_attempt, safe_loading, settle

_SETTLED = 0.01  # a sweep over the users that gains less than this share of the cost is the last
_CONTENDER = 1.1  # a settled start is finished if its cost is within this factor of the lowest settled cost
_TOLERANCE = 1e-9  # a Newton step that promises less than this share of the cost is the last
_MAX_STEPS = 60
_LONGEST_TURN = 0.5  # radians
_LEAST_LOADING = 1e-10  # of a user's strength, so that A can be factored whatever the rank of H

# The (K, K) tables of a `workspace`: A, S = Im(C), a Cholesky factor, B = inverse(A), S B and S B B.
_A, _S, _FACTOR, INVERSE, _SB, _SBB, HESSIAN = range(7)


@compiled
def workspace(K: int) -> RealArray:
    """Return the tables that `mse_trace` and `mse_derivatives` fill."""
    return np.empty((7, K, K))


@compiled
def loaded_gram(channel: ComplexArray) -> ComplexArray:
    """Return H H^H + K I."""
    K, M = channel.shape
    gram = np.empty((K, K), np.complex128)
    for j in range(K):
        for k in range(j):
            overlap = 0j
            for m in range(M):
                overlap += channel[j, m] * channel[k, m].conjugate()
            gram[j, k] = overlap
            gram[k, j] = overlap.conjugate()
        strength = energy(channel[j])
        gram[j, j] = strength + max(float(K), _LEAST_LOADING * strength)
    return gram


@in_place
def mse_trace(gram: ComplexArray, taps: ComplexArray, tables: RealArray) -> float:
    """Return trace(inverse(A)), and leave that inverse in tables[INVERSE]."""
    K = len(taps)
    inverse = tables[INVERSE]
    for j in range(K):
        for k in range(K):
            turned = taps[j] * gram[j, k] * taps[k].conjugate()
            tables[_A, j, k] = turned.real
            tables[_S, j, k] = turned.imag
            inverse[j, k] = 0.0
        tables[_S, j, j] = 0.0
        inverse[j, j] = 1.0
    if not cholesky(tables[_A], 0.0, tables[_FACTOR]):
        return math.inf
    solve_lower(tables[_FACTOR], inverse)
    solve_upper(tables[_FACTOR], inverse)
    trace = 0.0
    for j in range(K):
        trace += inverse[j, j]
    return trace


@in_place
def _times_symmetric(left: RealArray, right: RealArray, product: RealArray) -> None:
    for j in range(len(left)):
        for k in range(len(left)):
            total = 0.0
            for i in range(len(left)):
                total += left[j, i] * right[k, i]
            product[j, k] = total


@in_place
def mse_derivatives(tables: RealArray, gradient: RealArray) -> None:
    """Fill in the gradient and tables[HESSIAN] along the taps' angles, at the taps that `mse_trace` had last.

    Turning tap k changes A at the rate -(e s^T + s e^T), for the unit vector e of user k and row s of S.
    """
    K = len(gradient)
    A = tables[_A]
    S = tables[_S]
    B = tables[INVERSE]
    SB = tables[_SB]
    SBB = tables[_SBB]
    hessian = tables[HESSIAN]
    _times_symmetric(S, B, SB)
    _times_symmetric(SB, B, SBB)
    for j in range(K):
        gradient[j] = 2 * SBB[j, j]
        hessian[j, j] = 0.0
        for k in range(j):
            BB = 0.0
            SBS = 0.0
            SBBS = 0.0
            for i in range(K):
                BB += B[j, i] * B[k, i]
                SBS += SB[j, i] * S[k, i]
                SBBS += SBB[j, i] * S[k, i]
            entry = 2 * (SB[j, k] * SBB[k, j] + SB[k, j] * SBB[j, k] + (SBS - A[j, k]) * BB + SBBS * B[j, k])
            hessian[j, k] = entry
            hessian[k, j] = entry
            hessian[j, j] -= entry  # turning all taps together changes nothing, so each row sums to 0
            hessian[k, k] -= entry


@in_place
def _newton_step(tables: RealArray, gradient: RealArray, step: RealArray) -> bool:
    """Fill the row `step`, with the Hessian shifted until it is positive definite. Return False where it is flat."""
    K = len(gradient)
    scale = 0.0
    for j in range(K):
        scale = max(scale, abs(tables[HESSIAN, j, j]), abs(gradient[j]))
        step[0, j] = -gradient[j]
    shift = 1e-8 * scale
    for _ in range(12):
        if cholesky(tables[HESSIAN], shift, tables[_FACTOR]):
            solve_lower(tables[_FACTOR], step)
            solve_upper(tables[_FACTOR], step)
            return True
        shift = max(4 * shift, 1e-3 * scale)
    return False


@in_place
def _turn(taps: ComplexArray, length: float, angles: RealArray, turned: ComplexArray) -> None:
    for j in range(len(taps)):
        turned[j] = taps[j] * complex(math.cos(length * angles[j]), math.sin(length * angles[j]))


@in_place
def _copy(source: ComplexArray, target: ComplexArray) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@compiled
def polish(gram: ComplexArray, taps: ComplexArray, tables: RealArray) -> tuple[float, int]:
    """Move the taps down to a local minimum by Newton's method. Return the trace there and the number of steps."""
    K = len(taps)
    gradient = np.empty(K)
    step = np.empty((1, K))
    trial = np.empty(K, np.complex128)
    value = mse_trace(gram, taps, tables)
    for steps in range(_MAX_STEPS):
        mse_derivatives(tables, gradient)
        if not _newton_step(tables, gradient, step):
            return value, steps
        promise = -dot(gradient, step[0])
        if not promise > _TOLERANCE * value:
            return value, steps
        length = 1.0
        for angle in step[0]:
            length = min(length, _LONGEST_TURN / abs(angle))
        while True:
            _turn(taps, length, step[0], trial)
            trial_value = mse_trace(gram, trial, tables)
            if trial_value < value - 0.1 * length * promise:
                break
            length *= 0.3
            if not length * promise > _TOLERANCE * value:
                return value, steps
        _copy(trial, taps)
        value = trial_value
    return value, _MAX_STEPS


def usual_attempts(K: int, M: int) -> int:
    """Return a number of starts that seldom misses the lowest minimum. The smallest problems have few rival minima."""
    if min(2 * M, 3) >= K:
        return 1
    if (K, M) == (4, 2):
        return 2
    return min(3 * K // 2, 32)


@compiled
def search_taps(channel: ComplexArray, attempts: int, start: ComplexArray, taps: ComplexArray) -> tuple[float, int]:
    """Fill in the best taps found for a whitened channel at unit power. Return their trace and the Newton steps taken.

    Args:
        channel: (K, M).
        attempts: How many cold starts to try. One is a greedy packing. With a `start` it may be 0.
        start: Taps to continue from, which are kept unless a cold start ends lower. It may be empty.
        taps: (K,), receives the result.
    """
    K, M = channel.shape
    gram = loaded_gram(channel)
    tables = workspace(K)
    least = math.inf
    steps = 0
    for j in range(K):
        angle = math.atan2(start[j].imag, start[j].real) if len(start) else 0.0
        taps[j] = complex(math.cos(angle), math.sin(angle))
    if len(start):
        least, steps = polish(gram, taps, tables)

    loading = safe_loading(channel, float(K))
    rows, inverse, work = empty_packing(K, M)
    rivals = np.empty((attempts, K), np.complex128)
    costs = np.empty(attempts)
    lowest_settled = math.inf
    for attempt in range(attempts):
        pack_attempt(rows, inverse, work, channel, loading, attempt, rivals[attempt])
        costs[attempt] = settle(rows, inverse, work, channel, loading, rivals[attempt], _SETTLED)
        lowest_settled = min(lowest_settled, costs[attempt])
    for attempt in range(attempts):
        if costs[attempt] <= _CONTENDER * lowest_settled:
            value, more_steps = polish(gram, rivals[attempt], tables)
            steps += more_steps
            if value < (1 - 10 * _TOLERANCE) * least:
                least = value
                _copy(rivals[attempt], taps)
    return least, steps
