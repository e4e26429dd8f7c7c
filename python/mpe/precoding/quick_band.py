"""`mpe` across a band at a bounded cost, for a planner that keeps to the clock.

Nearly all of `mpe`'s gain comes from its taps. So the taps of the last plan are carried over and improved on the sum
MSE, which gives widely linear MMSE beams, and one Newton step on the error probability follows. Channels are whitened,
at unit power, with an estimate's error counted as its mean noise.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import ComplexArray, IntArray, RealArray
from .._jit import compiled, in_place
from .dense import assign_scaled, dot, energy
from .error.probability import quick_error, real_gains
from .levels import weighed
from .solver.band_search import first_step, hand_on
from .solver.objective import Goal
from .solver.packing import as_start, empty_packing, enter, entry_cost, power_cost, safe_loading, settle
from .solver.starts import packed_start

_SETTLED = 0.02  # a relative fall in the sum MSE that is too small to follow up
_WIDEST_SHARE = 4.0  # of a subcarrier's power, either way from an even one
_TAIL_OFFSET = 1.5  # about how far -log Q(x) lies above the rate at which it grows with the power
_NEGLIGIBLE = 0.05  # a subcarrier's weighted error, over the band's mean


@in_place
def _turn_onto(row: ComplexArray, target: ComplexArray) -> complex:
    """Return the tap that brings a row nearest to a target, or 0 if all are alike."""
    overlap = 0j
    for m in range(len(row)):
        overlap += target[m] * row[m].conjugate()
    size = math.sqrt(overlap.real**2 + overlap.imag**2)
    return overlap * (1 / size) if size > 0 else 0j


@in_place
def _pack_like(
    rows: ComplexArray,
    inverse: RealArray,
    work: RealArray,
    channel: ComplexArray,
    loading: float,
    targets: ComplexArray,
    taps: ComplexArray,
) -> None:
    """Pack the streams afresh, each turned onto its target. One whose target is 0 gets the tap that fits best."""
    rows[:] = 0
    inverse[:] = 0.0
    for j in range(len(channel)):
        best = entry_cost(rows, inverse, work, channel, j, loading)[1]
        carried = _turn_onto(channel[j], targets[j])
        taps[j] = carried if carried != 0 else best
        enter(rows, inverse, work, channel, j, loading, j, taps[j])


@compiled
def _try_fresh_taps(channels: ComplexArray, xs: RealArray, costs: RealArray, count: int, first: int) -> None:
    """Try so many starts, mostly on the costliest subcarriers, and pass on each gain to both sides."""
    tries = np.zeros(len(channels), np.int64)
    x = np.empty(xs.shape[1])
    for attempt in range(first, first + count):
        n = 0
        most = -1.0
        for i in range(len(channels)):
            need = costs[i] ** 2 / (1 + tries[i])
            if need > most:
                n = i
                most = need
        tries[n] += 1
        found = packed_start(channels[n], attempt, x)
        if found < (1 - _SETTLED) * costs[n]:
            costs[n] = found
            assign_scaled(xs[n], 1.0, x)
            for step in (-1, 1):
                hand_on(channels, n, step, xs, costs)


@in_place
def _unpack(x: RealArray, U: ComplexArray, taps: ComplexArray) -> None:
    """Fill in the precoder at unit power, and the taps. A subcarrier that nobody hears is left silent."""
    M, K = U.shape
    size = math.sqrt(dot(x[: 2 * M * K], x[: 2 * M * K]))
    for k in range(K):
        taps[k] = complex(math.cos(x[2 * M * K + k]), math.sin(x[2 * M * K + k]))
        for m in range(M):
            U[m, k] = complex(x[2 * M * k + m] / size, x[2 * M * k + M + m] / size) if size > 0 else 0j


@in_place
def _estimate(
    channel: ComplexArray, U: ComplexArray, taps: ComplexArray, bits: IntArray, work: RealArray, errors: RealArray
) -> None:
    K, M = channel.shape
    for j in range(K):
        for k in range(K):
            gain = 0j
            for m in range(M):
                gain += channel[j, m] * U[m, k]
            work[0, k] = (taps[j] * gain).real
        errors[j] = quick_error(work[0], j, bits, work[1])


@compiled
def estimated_errors(
    channels: ComplexArray, U: ComplexArray, taps: ComplexArray, bits: IntArray, doubts: RealArray
) -> RealArray:
    """Return (subcarriers, streams) error probabilities for any precoder, from the saddle point alone.

    `doubts` is the share of each stream's noise that is an estimate's error, and so grows with a subcarrier's power.
    """
    count, K, M = channels.shape
    errors = np.empty((count, K))
    work = np.empty((2, K))
    channel = np.empty((K, M), np.complex128)
    for n in range(count):
        power = energy(U[n])
        for j in range(K):
            scale = 1 / math.sqrt(max(1 + doubts[j] * (power - 1), 1e-12))
            for m in range(M):
                channel[j, m] = scale * channels[n, j, m]
        _estimate(channel, U[n], taps[n], bits, work, errors[n])
    return errors


@compiled
def mmse_band(
    channels: ComplexArray, earlier: ComplexArray, bits: IntArray, group: int, fresh: int, first: int
) -> tuple[ComplexArray, ComplexArray, RealArray]:
    """Return U, the taps and the error probabilities of widely linear MMSE under searched taps.

    Args:
        channels: (subcarriers, streams, M).
        earlier: The last plan's channels times its taps, with zeros for a stream that it did not have.
        bits: In a symbol of each stream.
        group: So many neighbours share one search for taps. Each has beams of its own.
        fresh: How many starts to try besides.
        first: The number of the first of those starts.
    """
    count, K, M = channels.shape
    U = np.empty((count, M, K), np.complex128)
    taps = np.empty((count, K), np.complex128)
    errors = np.empty((count, K))
    rows, inverse, work = empty_packing(K, M)
    targets = np.zeros((K, M), np.complex128)
    packed = weighed(channels, bits)
    searched = packed[::group].copy()
    xs = np.empty((len(searched), K * (2 * M + 1)))
    costs = np.empty(len(searched))
    for place in range(len(searched)):
        n = place * group
        for j in range(K):
            is_known = energy(earlier[n, j]) > 0
            for m in range(M):
                targets[j, m] = earlier[n, j, m] if is_known else rows[j, m]  # or else the neighbour's
        loading = safe_loading(packed[n], float(K))
        _pack_like(rows, inverse, work, packed[n], loading, targets, taps[n])
        settle(rows, inverse, work, packed[n], loading, taps[n], _SETTLED)
        costs[place] = power_cost(inverse)
        as_start(rows, inverse, taps[n], xs[place])
    _try_fresh_taps(searched, xs, costs, fresh, first)

    for place in range(len(searched)):
        _unpack(xs[place], U[place * group], taps[place * group])
    for n in range(count):
        if n % group:
            nearest = group * min((n + (group - 1) // 2) // group, len(searched) - 1)
            for j in range(K):
                for m in range(M):
                    targets[j, m] = taps[nearest, j] * channels[nearest, j, m]
            _pack_like(rows, inverse, work, packed[n], safe_loading(packed[n], float(K)), targets, taps[n])
            as_start(rows, inverse, taps[n], xs[0])
            _unpack(xs[0], U[n], taps[n])
        _estimate(channels[n], U[n], taps[n], bits, work, errors[n])
    return U, taps, errors


@compiled
def step_towards_mpe(
    channels: ComplexArray,
    weights: RealArray,
    bits: IntArray,
    most: int,
    U: ComplexArray,
    taps: ComplexArray,
    errors: RealArray,
) -> IntArray:
    """Take a Newton step on at `most` so many subcarriers, worst first, and keep it where the weighted error falls.

    `U`, `taps` and `errors` are changed in place. Return the steps kept on each subcarrier.
    """
    count, K, M = channels.shape
    sums = np.empty(count)
    for n in range(count):
        sums[n] = dot(weights, errors[n])
    least = _NEGLIGIBLE * sums.sum() / count
    steps = np.zeros(count, np.int64)
    x = np.empty(K * (2 * M + 1))
    no_doubts = np.zeros(K)
    work = np.empty((2, K))
    new_U = np.empty((M, K), np.complex128)
    new_taps = np.empty(K, np.complex128)
    new_errors = np.empty(K)
    for _ in range(most):
        n = int(sums.argmax())
        before = sums[n]
        if not before > least:
            break
        sums[n] = 0.0
        if not energy(U[n]) > 0:
            continue
        for k in range(K):
            x[2 * M * K + k] = math.atan2(taps[n, k].imag, taps[n, k].real)
            for m in range(M):
                x[2 * M * k + m] = U[n, m, k].real
                x[2 * M * k + M + m] = U[n, m, k].imag
        first_step(Goal(channels[n], weights, no_doubts, bits, 0.0, 0.0, np.bool_(False)), x, x[:0])
        _unpack(x, new_U, new_taps)
        _estimate(channels[n], new_U, new_taps, bits, work, new_errors)
        if dot(weights, new_errors) < before:
            _unpack(x, U[n], taps[n])
            assign_scaled(errors[n], 1.0, new_errors)
            steps[n] = 1
    return steps


@compiled
def _floors(channels: ComplexArray, U: ComplexArray, taps: ComplexArray, bits: IntArray) -> np.ndarray:
    floors = np.empty(len(channels), np.bool_)
    for n in range(len(channels)):
        floors[n] = real_gains(channels[n], U[n], taps[n], bits)[1]
    return floors


def error_floors(channels: ComplexArray, U: ComplexArray, taps: ComplexArray, bits: ArrayLike = 1) -> np.ndarray:
    """Return, for each subcarrier, whether some stream would make errors even without noise."""
    return _floors(channels, U, taps, np.full(channels.shape[1], bits, np.int64))


@compiled
def quick_power_shares(errors: RealArray, weights: RealArray) -> RealArray:
    """Return `power_shares` by water-filling, with each subcarrier's error taken to fall exponentially in its power."""
    count, K = errors.shape
    decays = np.empty(count)
    log_slopes = np.empty(count)
    for n in range(count):
        worst = 1e-30
        for j in range(K):
            worst = max(worst, errors[n, j] if weights[j] > 0 else 0.0)
        decays[n] = max(-math.log(worst) - _TAIL_OFFSET, 0.5)
        log_slopes[n] = math.log(decays[n] * max(dot(weights, errors[n]), 1e-30))
    shares = np.empty(count)
    low = -200.0
    high = 100.0
    for _ in range(20):
        level = (low + high) / 2
        for n in range(count):
            shares[n] = min(max(1 + (log_slopes[n] - level) / decays[n], 1 / _WIDEST_SHARE), _WIDEST_SHARE)
        if shares.sum() > count:
            low = level
        else:
            high = level
    assign_scaled(shares, count / shares.sum(), shares)
    return shares
