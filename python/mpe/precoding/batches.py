"""`precode` and `error_probability` over leading axes. Each matrix gets the result that a call of its own gives."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray, IntArray, RealArray
from .._jit import compiled
from .._plugins import Plugin
from ..streams import Stream
from . import stacks
from .error.probability import assess
from .methods import Method, check_streams, method_for, solve_streams
from .problem import CannotServe, Precoding, Problem
from .single import checked_limits, precode_matrix
from .stacks import Stack, checked, checked_starts
from .stream_arrays import StreamArrays, streams_or_bpsk
from .threads import share


@compiled
def _assess_each(
    channels: ComplexArray,
    U: ComplexArray,
    taps: ComplexArray,
    errors: RealArray,
    bits: IntArray,
    probabilities: RealArray,
    floors: np.ndarray,
) -> None:
    """Fill in the last two arguments with what `assess` gives for each channel."""
    for n in range(len(channels)):
        found, floors[n] = assess(channels[n], U[n], taps[n], errors[n], bits)
        for j in range(len(found)):
            probabilities[n, j] = found[j]


def _assessing_seconds(K: int) -> float:
    return 1e-7 * K**2 + 5e-7


def _unfilled(stack: Stack) -> tuple[np.ndarray, ...]:
    """Return arrays for the fields of a flat batch's `Precoding`."""
    return (
        np.empty((stack.size, stack.M, stack.K), complex),
        np.empty((stack.size, stack.K), complex),
        np.empty((stack.size, stack.K)),
        np.empty(stack.size, np.int64),
        np.empty(stack.size, bool),
    )


def _with_axes(stack: Stack, fields: tuple[np.ndarray, ...]) -> Precoding:
    shaped: list[Any] = [field.reshape(*stack.axes, *field.shape[1:]) for field in fields]
    return Precoding(*shaped)


def _one_by_one(stack: Stack, one: Callable[[int], Precoding]) -> Precoding:
    """Precode each matrix by itself, in order, from this thread alone."""
    fields = _unfilled(stack)
    U, taps, probabilities, iterations, floors = fields
    for item in range(stack.size):
        with stack.naming(item):
            design = one(item)
        U[item] = design.U
        taps[item] = design.taps
        probabilities[item] = design.error_probability
        iterations[item] = design.iterations
        floors[item] = design.error_floor
    return _with_axes(stack, fields)


def _in_chunks(stack: Stack, method: Method, problems: Problem, streams: StreamArrays, seconds: float) -> Precoding:
    """Precode many matrices to a call, on all cores. `seconds` is a rough cost of solving one."""
    fields = _unfilled(stack)
    U, taps, probabilities, iterations, floors = fields

    def work(first: int, stop: int) -> None:
        part = slice(first, stop)
        chunk = problems.part(part)
        try:
            U[part], taps[part], iterations[part] = solve_streams(method, chunk, streams)
        except CannotServe:
            for item in range(first, stop):
                with stack.naming(item):
                    solve_streams(method, problems.part(item), streams)
            raise
        _assess_each(chunk.channel, U[part], taps[part], chunk.errors, chunk.bits, probabilities[part], floors[part])

    share(work, stack.size, seconds + _assessing_seconds(stack.K))
    return _with_axes(stack, fields)


def precode_batch(
    H: np.ndarray,
    noise: ArrayLike,
    method: str | Plugin,
    streams: StreamArrays | list[StreamArrays],
    *,
    power: float = 1.0,
    weights: ArrayLike | None = None,
    start: Precoding | ArrayLike | None = None,
    estimate_error: ArrayLike = 0.0,
    peak: float | None = None,
    seed: int = 0,
    roughly: bool = False,
) -> Precoding:
    """Precode every matrix of H, (..., K, M). Each field of the result gains the leading axes.

    `streams` are those of every matrix, or a list with each matrix's own. `roughly` is `precode_matrix`'s.
    """
    stack, H = stacks.flattened(H)
    if not isinstance(streams, list):
        check_streams(method, streams, stack.M)
    seed = _checks.integer("seed", seed)
    usable_power, peak_limit = checked_limits(power, peak, stack.M)
    noises = stack.per_user("noise", noise)
    variances = stack.per_user("estimate_error", estimate_error)
    priorities = stack.per_user("weights", 1.0 if weights is None else weights)
    start_U, start_taps = stack.starts(start)

    def one(item: int) -> Precoding:
        own_start: Any = None if start is None else start_U[item]
        if isinstance(start, Precoding) and start_taps is not None:
            own_start = dataclasses.replace(start, U=own_start, taps=start_taps[item])
        keywords = {
            "power": power,
            "weights": None if weights is None else priorities[item],
            "start": own_start,
            "estimate_error": variances[item],
            "peak": peak,
            "seed": seed,
        }
        own_streams = streams[item] if isinstance(streams, list) else streams
        matrix = _checks.channel_matrix(H[item], stack.K)
        return precode_matrix(matrix, noises[item], method, own_streams, keywords, roughly)

    entry = method_for(method)
    if entry.seconds is None or roughly or isinstance(streams, list) or not stack.size:
        return _one_by_one(stack, one)
    bits = streams.bits

    def check(part: slice) -> Problem:
        channels, errors = stacks.whitened(H[part], noises[part], variances[part], usable_power)
        starts = checked_starts(H[part], start_U[part], None if start_taps is None else start_taps[part])
        return Problem(
            H=H[part],
            noise=noises[part],
            power=usable_power,
            weights=priorities[part] if weights is None else stacks.priorities(priorities[part]),
            peak=peak_limit,
            start=None if start is None else starts,
            seed=seed,
            channel=channels,
            errors=errors,
            bits=bits,
        )

    return _in_chunks(stack, entry, checked(stack, check, one), streams, entry.seconds(stack.K, stack.M))


def error_probability_batch(
    H: np.ndarray,
    U: ArrayLike,
    taps: ArrayLike,
    noise: ArrayLike,
    estimate_error: ArrayLike,
    streams: Sequence[Stream] | None,
) -> RealArray:
    """Return each user's error probability, (..., K). One U and its taps may serve many matrices."""
    stack, H = stacks.flattened(H)
    count, K, M = H.shape
    beams = stack.spread("U", U, (M, K))
    turns = stack.spread("taps", taps, (K,))
    noises = stack.per_user("noise", noise)
    variances = stack.per_user("estimate_error", estimate_error)
    if not count:
        return np.empty((*stack.axes, K))

    def check(part: slice) -> tuple[ComplexArray, RealArray]:
        if not (np.isfinite(turns[part]).all() and turns[part].all()):
            raise ValueError("taps must be finite and not 0. A unit tap such as 1 will do.")
        power = stacks.energies(beams[part])
        if not power.max() < math.inf:
            raise ValueError("U must have a finite power.")
        return stacks.whitened(H[part], noises[part], variances[part], power)

    def explain(item: int) -> None:
        for name, values in ("H", H), ("U", beams), ("taps", turns):
            _checks.complex_array(name, values[item], values.shape[1:])
        _checks.per_user("noise", noises[item], K)
        _checks.per_user("estimate_error", variances[item], K, zero_ok=True)

    channels, errors = checked(stack, check, explain)
    unit_taps = np.exp(1j * np.angle(turns))
    probabilities = np.empty((count, K))
    floors = np.empty(count, bool)
    bits = streams_or_bpsk(streams, K).bits

    def work(first: int, stop: int) -> None:
        part = slice(first, stop)
        _assess_each(
            channels[part], beams[part], unit_taps[part], errors[part], bits, probabilities[part], floors[part]
        )

    share(work, count, _assessing_seconds(K))
    return probabilities.reshape(*stack.axes, K)
