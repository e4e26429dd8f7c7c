"""`mpe` and `mpe-ml` across the subcarriers of a band, whose neighbours have nearly the same channel.

Most of a cold solve goes on finding good taps, so taps are handed from neighbour to neighbour. The beams are fitted
afresh, since a neighbour's leak too much. The rest of the effort goes where the band's errors are made.
"""

import math

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled
from ..dense import add_scaled, assign_scaled, dot, energy
from ..error.probability import assess
from ..levels import weighed
from .curvature import apply_inverse, empty_model, fit
from .descent import descend
from .objective import Goal, cost, workspace
from .packing import as_start, empty_packing, enter, entry_cost, safe_loading, settle
from .search import solve, store, unpack
from .starts import packed_start, warm_start

_SETTLED = 0.01  # a relative fall in the power cost that is too small to follow up
_SAFE_MOVE = 0.3  # the longest step to take unchecked
_FRESH_STARTS = 0.5  # to a subcarrier, where a cold solve has up to 8
_WORTH_DESCENDING = 0.05  # a promised gain, over the band's mean error
_GONE_BADLY = 8.0  # a subcarrier's own error, over the band's mean


@compiled
def _repack(channel: ComplexArray, taps: ComplexArray, least: float, x: RealArray) -> float:
    """Improve the taps user by user. If their power cost falls below `least`, fill x. Return the lower cost."""
    K, M = channel.shape
    loading = safe_loading(channel, float(K))
    rows, inverse, work = empty_packing(K, M)
    for j in range(K):
        entry_cost(rows, inverse, work, channel, j, loading)
        enter(rows, inverse, work, channel, j, loading, j, taps[j])
    total = settle(rows, inverse, work, channel, loading, taps, _SETTLED)
    if not total < least:
        return least
    as_start(rows, inverse, taps, x)
    beams = x[: 2 * M * K]
    assign_scaled(beams, 1 / math.sqrt(dot(beams, beams)), beams)
    return total


@compiled
def hand_on(channels: ComplexArray, source: int, step: int, xs: RealArray, costs: RealArray) -> None:
    """Offer one subcarrier's taps to the next, and so on for as long as they help."""
    count, K, M = channels.shape
    taps = np.empty(K, np.complex128)
    while 0 <= source + step < count:
        n = source + step
        for j in range(K):
            overlap = 0j  # its angle is how far this user's whole row has turned
            for m in range(M):
                overlap += channels[source, j, m] * channels[n, j, m].conjugate()
            angle = xs[source, 2 * M * K + j] + math.atan2(overlap.imag, overlap.real)
            taps[j] = complex(math.cos(angle), math.sin(angle))
        before = costs[n]
        costs[n] = _repack(channels[n], taps, before, xs[n])
        if not costs[n] < (1 - _SETTLED) * before:
            return
        source = n


@compiled
def _spread_starts(channels: ComplexArray, xs: RealArray, costs: RealArray) -> None:
    """Try fresh taps, mostly on the costliest subcarriers, and pass on each gain to both sides."""
    count, K, _ = channels.shape
    tries = np.zeros(count, np.int64)
    x = np.empty(xs.shape[1])
    for _ in range(1 + int(_FRESH_STARTS * count) if K > 4 else 1):
        n = 0
        most = -1.0
        for i in range(count):
            need = costs[i] ** 4 / (1 + tries[i])
            if need > most:
                n = i
                most = need
        found = packed_start(channels[n], tries[n], x)
        tries[n] += 1
        if found < costs[n]:
            gained = found < (1 - _SETTLED) * costs[n]
            costs[n] = found
            assign_scaled(xs[n], 1.0, x)
            if gained:
                for step in (-1, 1):
                    hand_on(channels, n, step, xs, costs)


@compiled
def first_step(goal: Goal, x: RealArray, rival: RealArray) -> tuple[float, float]:
    """Take one Newton step from x, or from `rival` if that is lower. Return the cost before it and its promised fall.

    The promise is infinite if no step could be trusted.
    """
    K, M = goal.channel.shape
    vectors, squares, logs = workspace(K, M)
    model = empty_model(K, 2 * M)
    gradient = np.empty(len(x))
    direction = np.empty(len(x))
    rival_value = cost(goal, rival, gradient, vectors, squares, logs) if len(rival) else math.inf
    value = cost(goal, x, gradient, vectors, squares, logs)
    if rival_value < value:
        assign_scaled(x, 1.0, rival)
        value = cost(goal, x, gradient, vectors, squares, logs)
    if not fit(model, goal, value, vectors, squares, logs):
        return value, math.inf
    assign_scaled(direction, -1.0, gradient)
    apply_inverse(model, vectors, direction)
    moved = direction[: 2 * M * K]
    beams = x[: 2 * M * K]
    reach = math.sqrt(dot(moved, moved))
    for j in range(K):
        reach = max(reach, abs(direction[2 * M * K + j]))
    fall = -0.5 * dot(gradient, direction)
    if not (fall >= 0 and reach < math.inf):
        return value, math.inf
    add_scaled(x, min(1.0, _SAFE_MOVE / reach), direction)
    assign_scaled(beams, 1 / math.sqrt(dot(beams, beams)), beams)
    return value, fall


@compiled
def solve_band(
    whitened: ComplexArray,
    power: float,
    weights: RealArray,
    errors: RealArray,
    bits: IntArray,
    ml_taps: bool,
    start_U: ComplexArray,
    start_taps: ComplexArray,
) -> tuple[ComplexArray, ComplexArray, RealArray, IntArray, np.ndarray]:
    """Return the fields of a `Precoding` for (subcarriers, K, M). The search takes estimate errors as mean noise."""
    count, K, M = whitened.shape
    size = K * (2 * M + 1)
    no_errors = np.zeros(K)
    joint = np.bool_(False)
    channels = np.empty_like(whitened)
    silent = np.zeros(count, np.bool_)
    for n in range(count):
        for j in range(K):
            for m in range(M):
                channels[n, j, m] = whitened[n, j, m] * math.sqrt(power / (1 + errors[n, j] * power))
            silent[n] |= not energy(channels[n, j]) > 1e-100
    packed = weighed(channels, bits)
    U = np.zeros((count, M, K), np.complex128)
    taps = np.ones((count, K), np.complex128)
    xs = np.zeros((count, size))
    costs = np.full(count, math.inf)
    earlier = np.empty((count, size if start_U.size else 0))
    if start_U.size:
        for n in range(count):
            goal = Goal(channels[n], weights[n], no_errors, bits, 0.0, 0.0, joint)
            warm_start(goal, start_U[n], start_taps[n], earlier[n])
            for j in range(K):
                angle = earlier[n, size - K + j]
                taps[n, j] = complex(math.cos(angle), math.sin(angle))
            costs[n] = _repack(packed[n], taps[n], math.inf, xs[n])
    _spread_starts(packed, xs, costs)

    sums = np.zeros(count)
    falls = np.zeros(count)
    steps = np.ones(count, np.int64)
    mean = 0.0
    for n in range(count):
        if not silent[n]:
            goal = Goal(channels[n], weights[n], no_errors, bits, 0.0, 0.0, joint)
            value, falls[n] = first_step(goal, xs[n], earlier[n])
            sums[n] = math.exp(value)
            mean += sums[n] / count

    probabilities = np.empty((count, K))
    floors = np.empty(count, np.bool_)
    for n in range(count):
        if not silent[n]:
            if not sums[n] * falls[n] < _WORTH_DESCENDING * mean:
                steps[n] += descend(Goal(channels[n], weights[n], no_errors, bits, 0.0, 0.0, joint), xs[n])[1]
            if ml_taps:
                steps[n] += descend(Goal(channels[n], weights[n], no_errors, bits, 0.0, 0.0, ml_taps), xs[n])[1]
            unpack(xs[n], whitened[n], power, ml_taps, U[n], taps[n])
        found, floors[n] = assess(whitened[n], U[n], taps[n], errors[n], bits)
        error = dot(weights[n], found)
        if silent[n] or not error <= _GONE_BADLY * mean:
            no_U = np.empty((0, 0), np.complex128)
            cold_U, cold_taps, cold_steps, _ = solve(
                channels[n], 1.0, weights[n], no_errors, bits, 0.0, ml_taps, no_U, taps[n, :0]
            )
            for m in range(M):
                for k in range(K):
                    cold_U[m, k] *= math.sqrt(power)
            cold, cold_floor = assess(whitened[n], cold_U, cold_taps, errors[n], bits)
            steps[n] += cold_steps
            if silent[n] or not error <= dot(weights[n], cold):
                store(cold_U, cold_taps, U[n], taps[n])
                found = cold
                floors[n] = cold_floor
        assign_scaled(probabilities[n], 1.0, found)
    return U, taps, probabilities, steps, floors
