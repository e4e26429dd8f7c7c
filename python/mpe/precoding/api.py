"""The public functions of precoding: they check their arguments and call the kernels."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray, IntArray, RealArray
from .._limits import MAX_USERS_SERVED
from . import batches
from .dense import energy
from .error.probability import assess
from .methods import Method, check_capacity, method_for, precoder_named
from .modulation import MODULATIONS, axes, first_of_pairs
from .problem import Precoding, Problem, Solution, ml_taps, whiten


def _relative_errors(estimate_error: ArrayLike, noise: RealArray, power: float) -> RealArray:
    if isinstance(estimate_error, float) and estimate_error == 0:
        return np.zeros(len(noise))
    variances = _checks.per_user("estimate_error", estimate_error, len(noise), zero_ok=True)
    whiten(np.sqrt(variances + 0j)[:, None], noise, power)  # holds the error to the same limit as the channel
    return variances / noise


def _checked_start(start: Precoding | ArrayLike, H: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    U = _checks.shaped("start", start.U if isinstance(start, Precoding) else start, H.shape[::-1])
    if not 0 < energy(U) < math.inf:
        raise ValueError("start must have a finite power above 0. Leave it out for a cold start.")
    taps = _checks.shaped("start.taps", start.taps, (len(H),)) if isinstance(start, Precoding) else ml_taps(H, U)
    if not energy(taps) < math.inf:
        raise ValueError("start must have finite taps. Leave it out for a cold start.")
    return U, taps


def make_problem(
    H: ComplexArray,
    noise: ArrayLike,
    power: float = 1.0,
    weights: ArrayLike | None = None,
    start: Precoding | ArrayLike | None = None,
    estimate_error: ArrayLike = 0.0,
    peak: float | None = None,
    seed: int = 0,
) -> Problem:
    """Check the arguments of `precode` against a checked channel matrix."""
    K, M = H.shape
    noises = _checks.per_user("noise", noise, K)
    limit = 0.0 if peak is None else _checks.positive("peak", peak)
    implied = M * limit**2  # no precoder under the peak limit has more power than this
    power = implied if limit and power == math.inf else _checks.positive("power", power)
    power = min(power, implied or power)
    priorities = _checks.per_user("weights", 1.0 if weights is None else weights, K, zero_ok=True)
    if weights is not None:
        if not priorities.any():
            raise ValueError("weights must have at least one entry above 0.")
        priorities /= priorities.max()
    return Problem(
        H, noises, power, priorities, limit,
        None if start is None else _checked_start(start, H),
        _checks.integer("seed", seed),
        whiten(H, noises, power),
        _relative_errors(estimate_error, noises, power),
    )  # fmt: skip


def _solve_streams(method: Method, problem: Problem, firsts: IntArray) -> Solution:
    """Solve a problem that has a row for each stream, given the row of each user's first."""
    if method.qpsk == "free":
        return method.solve(problem)
    streams = np.diff(firsts, append=len(problem.H))
    turns = axes(streams)
    if method.qpsk == "beam":
        U, taps, iterations = method.solve(problem.take(firsts))
        return problem.fill_limits(U.repeat(streams, axis=1) * turns), taps.repeat(streams) / turns, iterations
    start = problem.start and (problem.start[0], problem.start[1] * turns)
    turned = problem._replace(H=problem.H / turns[:, None], channel=problem.channel / turns[:, None], start=start)
    U, taps, iterations = method.solve(turned)
    return U, taps / turns, iterations


def precode(
    H: ArrayLike,
    noise: ArrayLike,
    method: str | Callable[..., Any] = "mpe",
    *,
    power: float = 1.0,
    weights: ArrayLike | None = None,
    start: Precoding | ArrayLike | None = None,
    estimate_error: ArrayLike = 0.0,
    peak: float | None = None,
    seed: int = 0,
    modulation: str = "bpsk",
) -> Precoding:
    """Design a precoder for BPSK: x = U s, r = H x + z, and user j decides sign(Re(taps[j] r_j)).

    Past 2M users no precoder avoids an error floor. The result is then a best effort, with
    `error_floor` set.

    Args:
        H: (K, M), a row per user. It is not conjugated. With leading axes it is a batch, and so
            is every field of the result.
        noise: The variance of z, one number or one per user.
        method: One of `PRECODERS`, or your own: f(H, noise) -> U or (U, taps), given as the function,
            "module:function" or "file.py:function". Its U is scaled to the limits.
        power: The limit on sum |U|^2. With `peak`, it may be infinite.
        weights: Priorities in the mean error probability. The closed forms ignore them.
        start: An earlier result, or its U, for an iterative method to continue from.
        estimate_error: The variance of each entry of (true channel - H), one number or one per user.
        peak: The limit on every antenna's amplitude, for every symbol vector.
        seed: For the random start of the two alternating methods.
        modulation: "qpsk" gives each user two adjacent streams, and the result an entry for each. With
            "auto", H has a row for each stream, and two equal adjacent rows are one QPSK user.
    """
    method, H = precoder_named(method), _checks.numeric("H", H)
    if modulation != "bpsk":
        _checks.choice("modulation", modulation, MODULATIONS)
    if H.ndim > 2:
        single = functools.partial(precode, method=method, modulation=modulation)
        name = method if isinstance(method, str) and modulation == "bpsk" else None
        return batches.precode_batch(
            H, noise, name, single=single, power=power, weights=weights, start=start, estimate_error=estimate_error,
            peak=peak, seed=seed,
        )  # fmt: skip
    H, entry = _checks.channel_matrix(H, MAX_USERS_SERVED // (2 if modulation == "qpsk" else 1)), method_for(method)
    if modulation == "bpsk":
        check_capacity(method, *H.shape)
        problem = make_problem(H, noise, power, weights, start, estimate_error, peak, seed)
        U, taps, iterations = entry.solve(problem)
    else:
        problem = make_problem(H, noise, power, weights, None, estimate_error, peak, seed)
        firsts = first_of_pairs(H) if modulation == "auto" else np.arange(0, 2 * len(H), 2)
        problem = problem if modulation == "auto" else problem.take(np.arange(len(H)).repeat(2))
        problem = problem._replace(start=None if start is None else _checked_start(start, problem.H))
        check_capacity(method, len(firsts) if entry.qpsk == "beam" else len(problem.H), H.shape[1])
        U, taps, iterations = _solve_streams(entry, problem, firsts)
    U = np.ascontiguousarray(U)
    probabilities, floor = assess(problem.channel, U, taps, problem.errors)
    return Precoding(U, taps, probabilities, iterations, floor)


def error_probability(
    H: ArrayLike, U: ArrayLike, taps: ArrayLike, noise: ArrayLike, *, estimate_error: ArrayLike = 0.0
) -> RealArray:
    """Return each user's exact bit error probability, (K,), under the signal model of `precode`.

    H is (K, M), U is (M, K) and taps is (K,); only the taps' angles matter. With `estimate_error`
    the result is the mean over the unknown error. That is exact up to 16 users, and past them
    it treats the error as Gaussian noise of its mean power. All may have the same leading axes.
    """
    if (H := _checks.numeric("H", H)).ndim > 2:
        return batches.error_probability_batch(H, U, taps, noise, estimate_error)
    H = _checks.channel_matrix(H, MAX_USERS_SERVED)
    U = _checks.complex_array("U", U, H.shape[::-1])
    taps = _checks.complex_array("taps", taps, (len(H),))
    if not taps.all():
        raise ValueError(f"taps must not be 0, but taps[{np.argmin(np.abs(taps))}] is. A unit tap such as 1 will do.")
    noises, power = _checks.per_user("noise", noise, len(H)), float(np.vdot(U, U).real)
    channel = whiten(H, noises, power)
    return assess(channel, U, np.exp(1j * np.angle(taps)), _relative_errors(estimate_error, noises, power))[0]
