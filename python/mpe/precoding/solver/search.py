"""`mpe` and `mpe-ml`: start, descend, and hand back the best minimum found."""

import functools
import math
import operator

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled, in_place
from ..baselines import linear
from ..baselines.joint import wl_mmse_joint
from ..dense import assign_scaled, energy
from ..error.probability import assess, real_gains
from ..levels import HALF_SPACINGS, weighed
from ..problem import Problem, Solution
from .descent import descend
from .objective import Goal
from .starts import cold_start, warm_start

USES_ML_TAPS = {"mpe": False, "mpe-ml": True}
_PEAK_SHARPNESS = (6.0, 24.0, 96.0, 384.0)
# Under an error floor and little noise the cost is a staircase. It is smooth up to about this gain.
_SMOOTH_GAIN = 8.0
_BY_ERROR = operator.itemgetter(0)
_NO_START = np.empty((0, 0), complex), np.empty(0, complex)


@in_place
def _cut_rows(channel: ComplexArray, bits: IntArray, longest: float, result: ComplexArray) -> bool:
    """Copy the channel with its rows cut to a norm of `longest` half spacings. Return whether any was cut."""
    cut = False
    for j in range(channel.shape[0]):
        factor = min(1.0, longest / (HALF_SPACINGS[bits[j]] * math.sqrt(energy(channel[j]))))
        cut |= factor < 1
        for m in range(channel.shape[1]):
            result[j, m] = factor * channel[j, m]
    return cut


@in_place
def unpack(
    x: RealArray, channel: ComplexArray, power: float, ml_taps: bool | np.bool_, U: ComplexArray, taps: ComplexArray
) -> None:
    """Fill in the precoder and the taps that the solver's variables stand for."""
    K, M = channel.shape
    for k in range(K):
        angle = x[2 * M * K + k]
        own = 0j
        for m in range(M):
            U[m, k] = math.sqrt(power) * complex(x[2 * M * k + m], x[2 * M * k + M + m])
            own += channel[k, m] * U[m, k]
        if ml_taps:
            angle = -math.atan2(own.imag, own.real)
        taps[k] = complex(math.cos(angle), math.sin(angle))
        if (taps[k] * own).real < 0:
            taps[k] = -taps[k]


@compiled
def solve(
    whitened: ComplexArray,
    power: float,
    priorities: RealArray,
    errors: RealArray,
    bits: IntArray,
    peak: float,
    ml_taps: bool,
    start_U: ComplexArray,
    start_taps: ComplexArray,
) -> tuple[ComplexArray, ComplexArray, int, bool]:
    """Return U, the taps, the steps taken, and whether there is reason to doubt the minimum."""
    K, M = whitened.shape
    channel = np.empty_like(whitened)
    mean_channel = np.empty_like(whitened)
    weights = np.zeros(K)
    unit_errors = np.empty(K)
    total = 0.0
    signs = 0  # in a symbol vector
    for j in range(K):
        signs += bits[j]
        unit_errors[j] = errors[j] * power
        for m in range(M):
            channel[j, m] = whitened[j, m] * math.sqrt(power)
            mean_channel[j, m] = channel[j, m] * (1 / math.sqrt(1 + unit_errors[j]))
            if channel[j, m].real ** 2 + channel[j, m].imag ** 2 > 1e-200:
                weights[j] = priorities[j]  # a user with no channel cannot be helped, so it does not count
        total += weights[j]
    U = np.zeros((M, K), np.complex128)
    taps = np.ones(K, np.complex128)
    if not total:
        return U, taps, 0, False

    x = np.empty(K * (2 * M + 1))
    steps = 0
    value = 0.0
    ml_value = -math.inf
    joint = Goal(channel, weights, unit_errors, bits, 0.0, 0.0, np.bool_(False))
    if start_U.size:
        warm_start(joint, start_U, start_taps, x)
    else:
        cold_start(weighed(mean_channel, bits), x)
    if not (start_U.size and (peak or ml_taps)):
        value, steps = descend(joint, x)
        try_again = value > math.log(total) - signs  # there may be a floor
        if try_again and start_U.size:  # a warm start asks for the nearby minimum, so leave it only for a real one
            unpack(x, whitened, power, ml_taps, U, taps)
            try_again = real_gains(whitened, U, taps, bits)[1]
        if try_again and _cut_rows(mean_channel, bits, _SMOOTH_GAIN * math.sqrt(K), mean_channel):
            other = np.empty(len(x))
            cold_start(weighed(mean_channel, bits), other)
            smooth = Goal(mean_channel, weights, np.zeros(K), bits, 0.0, 0.0, np.bool_(False))
            steps += descend(smooth, other)[1]
            other_value, other_steps = descend(joint, other)
            steps += other_steps
            if other_value < value:
                assign_scaled(x, 1.0, other)
    if peak or ml_taps:
        for sharpness in _PEAK_SHARPNESS:
            goal = Goal(channel, weights, unit_errors, bits, peak / math.sqrt(power), sharpness, ml_taps)
            limited_value, more_steps = descend(goal, x)
            steps += more_steps
            if ml_taps:
                ml_value = limited_value
            if not peak:
                break

    unpack(x, whitened, power, ml_taps, U, taps)
    return U, taps, steps, real_gains(whitened, U, taps, bits)[1] or ml_value > value + 0.5


@in_place
def store(U: ComplexArray, taps: ComplexArray, kept_U: ComplexArray, kept_taps: ComplexArray) -> None:
    """Copy a precoder and its taps. A slice assignment would take seconds longer to compile."""
    for k in range(len(taps)):
        kept_taps[k] = taps[k]
        for m in range(len(U)):
            kept_U[m, k] = U[m, k]


@compiled
def _solve_each(
    channels: ComplexArray,
    power: float,
    weights: RealArray,
    errors: RealArray,
    bits: IntArray,
    peak: float,
    ml_taps: bool,
    start_U: ComplexArray,
    start_taps: ComplexArray,
    U: ComplexArray,
    taps: ComplexArray,
    steps: IntArray,
    doubtful: np.ndarray,
) -> None:
    """Fill in the last four arguments with what `solve` gives for each channel."""
    for n in range(len(channels)):
        found_U, found_taps, steps[n], doubtful[n] = solve(
            channels[n], power, weights[n], errors[n], bits, peak, ml_taps, start_U[n], start_taps[n]
        )
        store(found_U, found_taps, U[n], taps[n])


def _descend_from(problem: Problem, ml_taps: bool, start: tuple[ComplexArray, ComplexArray]) -> tuple[Solution, bool]:
    U, taps, steps, doubtful = solve(
        problem.channel, problem.power, problem.weights, problem.errors, problem.bits, problem.peak, ml_taps, *start
    )
    return ((problem.fill_limits(U) if problem.peak else U), taps, steps), doubtful


def _weighted_error(problem: Problem, solution: Solution) -> float:
    U, taps, _ = solution
    if not np.isfinite(U).all():
        return math.inf
    probabilities = assess(problem.channel, np.ascontiguousarray(U), taps, problem.errors, problem.bits)[0]
    return float(problem.weights @ probabilities)


def reconsider(problem: Problem, ml_taps: bool, solution: Solution) -> Solution:
    """Return a doubtful solution, or a better one that comes from a baseline.

    Under an error floor the minima are many, and the usual start says little about them. So a
    baseline that comes close is then tried as a start too.
    """
    error = functools.partial(_weighted_error, problem)
    baselines = (linear.mmse, linear.mslnr) if ml_taps else (linear.mmse, linear.mslnr, linear.wl_mmse)
    rivals = [baseline(problem) for baseline in baselines]
    if problem.bits.max() > 1 and not ml_taps:
        rivals.append(wl_mmse_joint(problem))
    rival_error, rival = min(zip(map(error, rivals), rivals), key=_BY_ERROR)
    own_error = error(solution)
    if rival_error > 2 * own_error or not rival[0].any():
        return solution
    refined = _descend_from(problem, ml_taps, (np.ascontiguousarray(rival[0]), rival[1]))[0]
    return min((own_error, solution), (error(refined), refined), (rival_error, rival), key=_BY_ERROR)[1]


def _mpe_stack(stack: Problem, ml_taps: bool) -> Solution:
    count, K, M = stack.H.shape
    start_U, start_taps = stack.start or (np.empty((count, 0, 0), complex), np.empty((count, 0), complex))
    U = np.empty((count, M, K), complex)
    taps = np.empty((count, K), complex)
    steps = np.empty(count, np.int64)
    doubtful = np.empty(count, bool)
    _solve_each(
        stack.channel,
        stack.power,
        stack.weights,
        stack.errors,
        stack.bits,
        stack.peak,
        ml_taps,
        start_U,
        start_taps,
        U,
        taps,
        steps,
        doubtful,
    )
    if stack.peak:
        U = stack.fill_limits(U)
    if not stack.start:
        for n in np.flatnonzero(doubtful).tolist():
            U[n], taps[n], steps[n] = reconsider(stack.part(n), ml_taps, (U[n], taps[n], steps[n]))
    return U, taps, steps


def mpe(problem: Problem, ml_taps: bool = False) -> Solution:
    """Minimise the weighted error probability over the precoder and the taps, of one problem or a stack."""
    if problem.H.ndim == 3:
        return _mpe_stack(problem, ml_taps)
    solution, doubtful = _descend_from(problem, ml_taps, problem.start or _NO_START)
    return reconsider(problem, ml_taps, solution) if doubtful and not problem.start else solution


def mpe_ml(problem: Problem) -> Solution:
    """Minimise the weighted error probability, with every user keeping its own ML tap."""
    return mpe(problem, ml_taps=True)
