"""The table of precoders, which feeds Python, the command line and GRC's menus."""

import functools
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._limits import MAX_USERS_SERVED
from .._plugins import Plugin, resolve
from .baselines import linear
from .problem import Problem, Solution, ml_taps
from .solver import search as solver


class Method(NamedTuple):
    """One precoder, and the users that it can take.

    `qpsk` says how it serves a user's two streams: on the two axes of one "beam", which it designs for
    the user as a whole; on "axes" that are fixed a quarter turn apart, with a beam each; or "free".
    """

    solve: Callable[[Problem], Solution]
    qpsk: str
    max_users: int = MAX_USERS_SERVED
    users_per_antenna: int = MAX_USERS_SERVED


def _on_demand(module: str, function: str) -> Callable[[Problem], Solution]:
    """Put off an import that takes a second (cvxpy, SciPy's optimisers) until the method is used."""
    return lambda problem: getattr(importlib.import_module(module, __package__), function)(problem)


METHODS = {
    "mpe": Method(solver.mpe, "free"),
    "mpe-ml": Method(solver.mpe_ml, "free"),
    "mpe-alternating": Method(_on_demand(".baselines.alternating", "mpe_alternating"), "axes", max_users=8),
    "mpe-ml-alternating": Method(_on_demand(".baselines.alternating", "mpe_ml_alternating"), "axes", max_users=8),
    "max-margin": Method(_on_demand(".baselines.max_margin", "max_margin"), "axes", max_users=32),
    "mrt": Method(linear.mrt, "beam"),
    "zf": Method(linear.zf, "beam", users_per_antenna=1),
    "mmse": Method(linear.mmse, "beam"),
    "mslnr": Method(linear.mslnr, "beam"),
    "wl-zf": Method(linear.wl_zf, "axes", users_per_antenna=2),
    "wl-mmse": Method(linear.wl_mmse, "axes"),
}
PRECODERS = tuple(METHODS)


def precoder_named(method: Any) -> str | Plugin:
    """Check a precoder's name, or load a user's own."""
    return resolve("precoder", method, METHODS)


def _own_solution(plugin: Plugin, problem: Problem) -> Solution:
    """Call a user's precoder, check its result, and scale that to the limits."""
    noise = problem.mean_noise() / problem.power
    result = plugin(problem.H.copy(), float(noise[0]) if (noise == noise[0]).all() else noise)
    U, taps = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    try:
        U = problem.fill_limits(_checks.complex_array("U", U, problem.H.shape[::-1]))
        taps = ml_taps(problem.H, U) if taps is None else _checks.complex_array("taps", taps, problem.H.shape[:1])
        if not taps.all():
            raise ValueError("taps must not be 0.")
    except ValueError as error:
        raise plugin.refusal(f"must return U, of shape (antennas, users), or (U, taps): {error}") from None
    return U, np.exp(1j * np.angle(taps)), 0


def method_for(method: str | Plugin) -> Method:
    """Return the table's entry for a checked precoder, or one like it for a user's own."""
    return METHODS[method] if isinstance(method, str) else Method(functools.partial(_own_solution, method), "beam")


def capacity(method: Any, antennas: int, modulation: str = "bpsk") -> int:
    """Return the most users that a precoder accepts."""
    entry = method_for(precoder_named(method))
    most = min(entry.max_users, entry.users_per_antenna * antennas)
    return min(most, MAX_USERS_SERVED // 2 if entry.qpsk == "beam" else most // 2) if modulation == "qpsk" else most


def check_capacity(method: Any, users: int, antennas: int) -> None:
    """Raise a ValueError if the precoder is unknown or cannot take this many users."""
    if users <= capacity(method, antennas):
        return
    entry = method_for(precoder_named(method))
    if users > entry.max_users:
        cure = "Select users first." if users > MAX_USERS_SERVED else 'Use "mpe", or select fewer users.'
        raise ValueError(f"{method} takes at most {entry.max_users} users, but got {users}. {cure}")
    rule, cure = (
        ("as many users as antennas", f'Use "mpe" or "wl-zf", which serve up to {2 * antennas}.')
        if entry.users_per_antenna == 1
        else ("twice as many users as antennas", 'Select fewer users, or use "mpe" for a best effort.')
    )
    raise ValueError(f"{method} needs at most {rule}, but got {users} users and {antennas} antennas. {cure}")
