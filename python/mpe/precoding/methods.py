"""The table of precoders, which feeds Python, the command line and GRC's menus."""

import enum
import functools
import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _arguments, _checks
from .._arrays import RealArray
from .._limits import MAX_USERS_SERVED
from .._plugins import Plugin, PluginError, resolve, takes_estimate_error
from ..streams import MAX_BITS, MODULATIONS
from .baselines import joint, linear, wmmse
from .problem import CannotServe, Problem, Solution, ml_taps
from .solver import search
from .stream_arrays import StreamArrays


class Pairing(enum.Enum):
    """How a method serves a user that has two streams."""

    ONE_BEAM = enum.auto()  # on the two axes of a beam that it designs for the user as a whole
    FIXED_AXES = enum.auto()  # with a beam each, and taps that start a quarter turn apart
    FREE = enum.auto()  # as if each stream were a user


class Method(NamedTuple):
    """One precoder, and the users that it can take."""

    solve: Callable[[Problem], Solution]
    pairing: Pairing
    seconds: Callable[[int, int], float] | None = None  # rough cost of K by M, if `solve` takes a stack of problems
    max_users: int = MAX_USERS_SERVED
    users_per_antenna: int = MAX_USERS_SERVED
    max_bits: int = MAX_BITS  # in a symbol


class SingularInPlugin(CannotServe, PluginError):
    """A user's precoder met a singular matrix, as zero forcing does on dependent channels."""


def _search_seconds(K: int, M: int) -> float:
    return 2e-7 * K**3 + 1e-7 * K * M**2 + 2e-6


def _formula_seconds(K: int, M: int) -> float:
    return 1e-8 * K * M * min(K, M) + 2e-6


def _iteration_seconds(K: int, M: int) -> float:
    return 1e-7 * K * M * (K + M) + 2e-6


def _on_demand(module: str, function: str) -> Callable[[Problem], Solution]:
    """Put off an import that takes a second (cvxpy, SciPy's optimisers) until the method is used."""
    return lambda problem: getattr(importlib.import_module(module, __package__), function)(problem)


_ALTERNATING = ".baselines.alternating"
METHODS = {
    "mpe": Method(search.mpe, Pairing.FREE, _search_seconds),
    "mpe-ml": Method(search.mpe_ml, Pairing.FREE, _search_seconds),
    "mpe-alternating": Method(_on_demand(_ALTERNATING, "mpe_alternating"), Pairing.FIXED_AXES, max_users=8, max_bits=1),
    "mpe-ml-alternating": Method(
        _on_demand(_ALTERNATING, "mpe_ml_alternating"), Pairing.FIXED_AXES, max_users=8, max_bits=1
    ),
    "max-margin": Method(
        _on_demand(".baselines.max_margin", "max_margin"), Pairing.FIXED_AXES, max_users=32, max_bits=1
    ),
    "mrt": Method(linear.mrt, Pairing.ONE_BEAM, _formula_seconds),
    "zf": Method(linear.zf, Pairing.ONE_BEAM, _formula_seconds, users_per_antenna=1),
    "mmse": Method(linear.mmse, Pairing.ONE_BEAM, _formula_seconds),
    "mslnr": Method(linear.mslnr, Pairing.ONE_BEAM, _formula_seconds),
    "wl-zf": Method(linear.wl_zf, Pairing.FIXED_AXES, _formula_seconds, users_per_antenna=2),
    "wl-mmse": Method(linear.wl_mmse, Pairing.FIXED_AXES, _formula_seconds),
    "wl-mmse-joint": Method(joint.wl_mmse_joint, Pairing.FREE, _search_seconds),
    "wmmse": Method(wmmse.wmmse, Pairing.ONE_BEAM, _iteration_seconds),
}
PRECODERS = tuple(METHODS)


def precoder_named(method: Any, folder: str | Path | None = None) -> str | Plugin:
    """Check a precoder's name and arguments, or load a user's own. A relative file is looked for in `folder`."""
    return resolve("precoder", method, METHODS, folder)


def _is_singular(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, np.linalg.LinAlgError) or _is_singular(error.__cause__))


def one_if_alike(values: RealArray) -> float | RealArray:
    """Return a number for all the users, or their array if they differ."""
    return float(values[0]) if (values == values[0]).all() else values


def _own_solution(plugin: Plugin, problem: Problem) -> Solution:
    """Call a user's precoder, check its result, and scale that to the limits."""
    noise = problem.noise if takes_estimate_error(plugin) else problem.mean_noise()
    try:
        result = plugin(
            problem.H.copy(),
            one_if_alike(noise / problem.power),
            estimate_error=one_if_alike(problem.errors * problem.noise),
            bits=problem.bits.copy(),
            weights=problem.weights.copy(),
        )
    except PluginError as error:
        if _is_singular(error):
            raise SingularInPlugin(str(error)) from error.__cause__
        raise
    U, taps = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    try:
        U = problem.fill_limits(_checks.complex_array("U", U, problem.H.shape[::-1]))
        taps = ml_taps(problem.H, U) if taps is None else _checks.complex_array("taps", taps, problem.H.shape[:1])
        if not taps.all():
            raise ValueError("taps must not be 0.")
    except ValueError as error:
        raise plugin.refusal(f"must return U, of shape (antennas, users), or (U, taps): {error}") from None
    return U, np.exp(1j * np.angle(taps)), 0


@functools.lru_cache(maxsize=256)
def _built_in(label: str) -> Method:
    name, arguments = _arguments.split(label)
    entry = METHODS[name]
    return entry._replace(solve=functools.partial(entry.solve, **arguments)) if arguments else entry


def method_for(method: str | Plugin) -> Method:
    """Return the table's entry for a checked precoder, or one like it for a user's own."""
    if isinstance(method, str):
        return _built_in(method)
    return Method(functools.partial(_own_solution, method), Pairing.ONE_BEAM)


def solve_streams(method: Method, problem: Problem, streams: StreamArrays) -> Solution:
    """Solve a problem, or a stack of them, in which some users may have two streams."""
    if len(streams.firsts) == len(streams.owners) or method.pairing is Pairing.FREE:
        return method.solve(problem)
    turns = streams.turns
    if method.pairing is Pairing.ONE_BEAM:
        U, taps, iterations = method.solve(problem.take(streams.firsts))
        U = problem.fill_limits(U.take(streams.owners, axis=-1) * turns)
        return U, taps.take(streams.owners, axis=-1) / turns, iterations
    turned = problem._replace(
        H=problem.H / turns[:, None],
        channel=problem.channel / turns[:, None],
        start=problem.start and (problem.start[0], problem.start[1] * turns),
    )
    U, taps, iterations = method.solve(turned)
    return U, taps / turns, iterations


def check_bits(method: Any, bits: int) -> None:
    """Raise a ValueError if the precoder cannot serve a stream with this many bits in a symbol."""
    if bits > method_for(precoder_named(method)).max_bits:
        raise ValueError(
            f"{method} serves only 1 bit on a stream (bpsk, qpsk or auto), but this asks for up to {bits}. "
            'Use "mpe" or "wl-mmse-joint" for PAM and QAM.'
        )


def capacity(method: Any, antennas: int, modulation: str = "bpsk") -> int:
    """Return the most users that a precoder accepts, if each has the fewest streams that the modulation allows."""
    check_bits(method, MODULATIONS[modulation].bits)
    entry = method_for(precoder_named(method))
    most = min(entry.max_users, entry.users_per_antenna * antennas)
    each = min(MODULATIONS[modulation].axes)
    if entry.pairing is Pairing.ONE_BEAM:
        return min(most, MAX_USERS_SERVED // each)
    return most // each


def check_capacity(method: Any, users: int, antennas: int) -> None:
    """Raise `CannotServe` if the precoder cannot take this many users, or a ValueError if it is unknown."""
    entry = method_for(precoder_named(method))
    if users > entry.max_users:
        cure = "Select users first." if users > MAX_USERS_SERVED else 'Use "mpe", or select fewer users.'
        raise CannotServe(f"{method} takes at most {entry.max_users} users, but got {users}. {cure}")
    if users <= entry.users_per_antenna * antennas:
        return
    if entry.users_per_antenna == 1:
        rule = "as many users as antennas"
        cure = f'Use "mpe" or "wl-zf", which serve up to {2 * antennas}.'
    else:
        rule = "twice as many users as antennas"
        cure = 'Select fewer users, or use "mpe" for a best effort.'
    raise CannotServe(f"{method} needs at most {rule}, but got {users} users and {antennas} antennas. {cure}")


def check_streams(method: str | Plugin, streams: StreamArrays, antennas: int) -> None:
    """Raise `CannotServe` if the precoder cannot take this many streams, or a ValueError if not their bits."""
    entry = method_for(method)
    if entry.max_bits < MAX_BITS:
        check_bits(method, int(streams.bits.max(initial=1)))
    count = len(streams.owners)
    if count <= entry.max_users and count <= entry.users_per_antenna * antennas:
        return
    if entry.pairing is Pairing.ONE_BEAM and count <= MAX_USERS_SERVED:
        count = len(streams.firsts)
    check_capacity(method, count, antennas)
