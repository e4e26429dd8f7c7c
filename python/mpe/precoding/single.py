"""Precoding one channel matrix: the checks of its arguments, and the call."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray, RealArray
from .._plugins import Plugin
from .dense import energy
from .error.probability import assess
from .methods import check_streams, method_for, solve_streams
from .problem import Precoding, Problem, ml_taps, whiten
from .stream_arrays import StreamArrays, evenly


@functools.cache
def _filled(count: int, value: float) -> RealArray:
    """Return a default for each stream. It is shared between calls, so nothing may change it."""
    return np.full(count, value)


def relative_errors(estimate_error: ArrayLike, noise: RealArray, power: float) -> RealArray:
    """Check the variances of the channel estimates' errors, and return them over the noise's."""
    if isinstance(estimate_error, float) and estimate_error == 0:
        return _filled(len(noise), 0.0)
    variances = _checks.per_user("estimate_error", estimate_error, len(noise), zero_ok=True)
    whiten(np.sqrt(variances + 0j)[:, None], noise, power)  # holds the error to the same limit as the channel
    return variances / noise


def checked_limits(power: float, peak: float | None, antennas: int) -> tuple[float, float]:
    """Return the power that can be used, and the peak limit or 0 for none."""
    if peak is None:
        return _checks.positive("power", power), 0.0
    peak = _checks.positive("peak", peak)
    implied = antennas * peak**2  # no precoder under the peak limit has more power than this
    if power == math.inf:
        return implied, peak
    power = _checks.positive("power", power)
    return min(power, implied or power), peak


def _checked_weights(weights: ArrayLike | None, streams: int) -> RealArray:
    if weights is None:
        return _filled(streams, 1.0)
    priorities = _checks.per_user("weights", weights, streams, zero_ok=True)
    if not priorities.any():
        raise ValueError("weights must have at least one entry above 0.")
    return priorities / priorities.max()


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
    streams: StreamArrays | None = None,
) -> Problem:
    """Check the arguments of `precode` against a checked channel matrix. By default each row is a BPSK user."""
    K, M = H.shape
    noises = _checks.per_user("noise", noise, K)
    power, peak = checked_limits(power, peak, M)
    return Problem(
        H,
        noises,
        power,
        _checked_weights(weights, K),
        peak,
        None if start is None else _checked_start(start, H),
        _checks.integer("seed", seed),
        whiten(H, noises, power),
        relative_errors(estimate_error, noises, power),
        (streams or evenly(K)).bits,
    )


def precode_matrix(
    H: ComplexArray,
    noise: ArrayLike,
    method: str | Plugin,
    streams: StreamArrays,
    keywords: dict[str, Any],
    roughly: bool = False,
) -> Precoding:
    """Precode a checked (K, M) matrix that has a row for each stream. The keywords are `make_problem`'s.

    With `roughly`, the error probability takes an estimate's error as its mean noise.
    """
    check_streams(method, streams, H.shape[1])
    problem = make_problem(H, noise, streams=streams, **keywords)
    U, taps, iterations = solve_streams(method_for(method), problem, streams)
    U = np.ascontiguousarray(U)
    channel = problem.channel
    errors = problem.errors
    if roughly:
        channel = channel / np.sqrt(1 + errors * problem.power)[:, None]
        errors = 0 * errors
    probabilities, floor = assess(channel, U, taps, errors, problem.bits)
    return Precoding(U, taps, probabilities, int(iterations), floor)
