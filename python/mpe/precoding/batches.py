"""`precode` and `error_probability` over leading axes. Each matrix gets the result that a call of its own gives."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray, IntArray, RealArray
from .._jit import compiled
from . import stacks
from .error.probability import assess
from .methods import check_capacity
from .problem import Precoding, Problem, ml_taps
from .solver import search as solver
from .stacks import Stack
from .threads import share

Checked = TypeVar("Checked")


@compiled
def _solve_each(
    channels: ComplexArray,
    power: float,
    weights: RealArray,
    errors: RealArray,
    ml: bool,
    start_U: ComplexArray,
    start_taps: ComplexArray,
    U: ComplexArray,
    taps: ComplexArray,
    steps: IntArray,
    doubtful: np.ndarray,
) -> None:
    """Fill in the last four arguments with what `solve` gives for each channel."""
    for n in range(len(channels)):
        found_U, found_taps, steps[n], doubtful[n] = solver.solve(
            channels[n], power, weights[n], errors[n], 0.0, ml, start_U[n], start_taps[n]
        )
        solver.store(found_U, found_taps, U[n], taps[n])


@compiled
def _assess_each(
    channels: ComplexArray,
    U: ComplexArray,
    taps: ComplexArray,
    errors: RealArray,
    probabilities: RealArray,
    floors: np.ndarray,
) -> None:
    """Fill in the last two arguments with what `assess` gives for each channel."""
    for n in range(len(channels)):
        found, floors[n] = assess(channels[n], U[n], taps[n], errors[n])
        for j in range(len(found)):
            probabilities[n, j] = found[j]


def _solving_seconds(stack: Stack) -> float:
    return 2e-7 * stack.K**3 + 1e-7 * stack.K * stack.M**2 + 2e-6


def _assessed(
    channels: ComplexArray, U: ComplexArray, taps: ComplexArray, errors: RealArray
) -> tuple[RealArray, np.ndarray]:
    count, K, _ = channels.shape
    arrays: tuple[Any, ...] = channels, U, taps, errors, np.empty((count, K)), np.empty(count, bool)
    share(lambda first, stop: _assess_each(*(array[first:stop] for array in arrays)), count, 1e-7 * K**2 + 5e-7)
    return arrays[-2], arrays[-1]


def checked(stack: Stack, check: Callable[[slice], Checked], explain: Callable[[int], Any] | None = None) -> Checked:
    """Return `check` of the whole batch. If that fails, find the first bad matrix by halving, and name it.

    `explain` may raise a more exact error for that matrix.
    """
    try:
        return check(slice(None))
    except ValueError as error:
        failure = error
    first, stop = 0, stack.size
    while stop - first > 1:
        middle = (first + stop) // 2
        try:
            check(slice(first, middle))
            first = middle
        except ValueError:
            stop = middle
    with stack.naming(first):
        if explain:
            explain(first)
        check(slice(first, stop))
    raise failure


def _with_axes(stack: Stack, **fields: np.ndarray) -> Precoding:
    shaped: dict[str, Any] = {name: value.reshape(*stack.axes, *value.shape[1:]) for name, value in fields.items()}
    return Precoding(**shaped)


def _looped(stack: Stack, one: Callable[[int], Precoding], threads: bool) -> Precoding:
    results: list[Any] = [None] * stack.size

    def work(first: int, stop: int) -> None:
        for item in range(first, stop):
            with stack.naming(item):
                results[item] = one(item)

    if threads:
        share(work, stack.size, 5 * _solving_seconds(stack))
    else:
        work(0, stack.size)
    for item, result in enumerate(results):
        if result.U.shape != results[0].U.shape:
            raise ValueError(
                f"a batch needs the same number of streams throughout, but {stack.where(0)} gets "
                f"{len(results[0].taps)} and {stack.where(item)} gets {len(result.taps)}. Pass one matrix at a time."
            )
    fields = {
        field.name: [getattr(result, field.name) for result in results] for field in dataclasses.fields(Precoding)
    }
    return _with_axes(stack, **{name: np.array(values) for name, values in fields.items() if values[0] is not None})


def checked_starts(H: ComplexArray, U: ComplexArray, taps: ComplexArray | None) -> tuple[ComplexArray, ComplexArray]:
    """Check a flat batch of starts, and give ML taps to one that has none. An empty U is no start."""
    if not U.size:
        return U, np.empty((len(U), 0), complex)
    power = stacks.energies(U)
    if not (0 < power.min() <= power.max() < math.inf and (taps is None or stacks.energies(taps).max() < math.inf)):
        raise ValueError("start must have finite taps and a finite power above 0. Leave it out for a cold start.")
    return U, np.array([ml_taps(*pair) for pair in zip(H, U)]) if taps is None else taps


def precode_batch(
    H: np.ndarray,
    noise: ArrayLike,
    method: str | None,
    *,
    single: Callable[..., Precoding],
    power: float = 1.0,
    weights: ArrayLike | None = None,
    start: Precoding | ArrayLike | None = None,
    estimate_error: ArrayLike = 0.0,
    peak: float | None = None,
    seed: int = 0,
) -> Precoding:
    """Precode every matrix of H, (..., K, M). Each field of the result gains the leading axes.

    `single(H, noise, **keywords)` is the checked call for one matrix. `method` is its precoder's name, or None if
    only `single` can do the work. Then it is called in order, from this thread alone.
    """
    stack, H = stacks.flattened(H)
    count, K, M = H.shape
    if method is not None:
        check_capacity(method, K, M)
    _checks.integer("seed", seed)
    if peak is not None:
        _checks.positive("peak", peak)
    if peak is None or power != math.inf:
        power = _checks.positive("power", power)
    noises, variances = stack.per_user("noise", noise), stack.per_user("estimate_error", estimate_error)
    priorities = stack.per_user("weights", 1.0 if weights is None else weights)
    start_U, start_taps = np.empty((count, 0, 0), complex), None
    if start is not None:
        given = _checks.numeric("start", start.U if isinstance(start, Precoding) else start)
        start_U, start_taps = stack.starts(start, given.shape[-1] if method is None and given.ndim else K)

    def one(item: int) -> Precoding:
        own: Any = None if start is None else start_U[item]
        if isinstance(start, Precoding) and start_taps is not None:
            own = dataclasses.replace(start, U=own, taps=start_taps[item])
        return single(
            H[item], noises[item], power=power, weights=None if weights is None else priorities[item], start=own,
            estimate_error=variances[item], peak=peak, seed=seed,
        )  # fmt: skip

    def check(part: slice) -> tuple[np.ndarray, ...]:
        channels, errors = stacks.whitened(H[part], noises[part], variances[part], power)
        starts = checked_starts(H[part], start_U[part], None if start_taps is None else start_taps[part])
        return channels, errors, stacks.priorities(priorities[part]), *starts

    fast = method in solver.USES_ML_TAPS
    if count and (peak is not None or not fast):
        _checks.within_memory(H, 80, 120 + 1000 // K)  # each result is an object until all are in
        return _looped(stack, one, threads=fast)
    if method is None:
        raise ValueError(
            f"H has shape {(*stack.axes, K, M)}, with no matrix to learn the number of streams from. Pass at least one."
        )
    U, taps = np.empty((count, M, K), complex), np.empty((count, K), complex)
    steps, doubtful = np.empty(count, np.int64), np.empty(count, bool)
    probabilities, floors = np.empty((count, K)), np.empty(count, bool)
    if count:
        ml = solver.USES_ML_TAPS[method]
        channels, errors, scaled, *starts = checked(stack, check, one)

        def work(first: int, stop: int) -> None:
            part = slice(first, stop)
            _solve_each(
                channels[part], power, scaled[part], errors[part], ml, starts[0][part], starts[1][part],
                U[part], taps[part], steps[part], doubtful[part],
            )  # fmt: skip

        share(work, count, _solving_seconds(stack))
        for n in np.flatnonzero(doubtful) if start is None else ():
            problem = Problem(H[n], noises[n], power, scaled[n], 0.0, None, seed, channels[n], errors[n])
            U[n], taps[n], steps[n] = solver.reconsider(problem, ml, (U[n], taps[n], steps[n]))
        probabilities, floors = _assessed(channels, U, taps, errors)
    return _with_axes(stack, U=U, taps=taps, error_probability=probabilities, iterations=steps, error_floor=floors)


def error_probability_batch(
    H: np.ndarray, U: ArrayLike, taps: ArrayLike, noise: ArrayLike, estimate_error: ArrayLike = 0.0
) -> RealArray:
    """Return each user's error probability, (..., K). One U and its taps may serve many matrices."""
    stack, H = stacks.flattened(H)
    count, K, M = H.shape
    beams, turns = stack.spread("U", U, (M, K)), stack.spread("taps", taps, (K,))
    noises, variances = stack.per_user("noise", noise), stack.per_user("estimate_error", estimate_error)
    if not count:
        return np.empty((*stack.axes, K))

    def check(part: slice) -> tuple[ComplexArray, RealArray]:
        if not (np.isfinite(turns[part]).all() and turns[part].all()):
            raise ValueError("taps must be finite and not 0. A unit tap such as 1 will do.")
        if not (power := stacks.energies(beams[part])).max() < math.inf:
            raise ValueError("U must have a finite power.")
        return stacks.whitened(H[part], noises[part], variances[part], power)

    def explain(item: int) -> None:
        for name, values in ("H", H), ("U", beams), ("taps", turns):
            _checks.complex_array(name, values[item], values.shape[1:])
        _checks.per_user("noise", noises[item], K)
        _checks.per_user("estimate_error", variances[item], K, zero_ok=True)

    channels, errors = checked(stack, check, explain)
    return _assessed(channels, beams, np.exp(1j * np.angle(turns)), errors)[0].reshape(*stack.axes, K)
