"""The table of precoders, which feeds Python, the command line and GRC's menus."""

import importlib
from collections.abc import Callable
from typing import NamedTuple

from .. import _checks
from .._limits import MAX_USERS_SERVED
from . import linear, solver
from .problem import Problem, Solution


class Method(NamedTuple):
    """One precoder and the users that it can take."""

    solve: Callable[[Problem], Solution]
    max_users: int = MAX_USERS_SERVED
    users_per_antenna: int = MAX_USERS_SERVED


def _on_demand(module: str, function: str) -> Callable[[Problem], Solution]:
    """Put off an import that takes a second (cvxpy, SciPy's optimisers) until the method is used."""
    return lambda problem: getattr(importlib.import_module(module, __package__), function)(problem)


METHODS = {
    "mpe": Method(solver.mpe),
    "mpe-ml": Method(solver.mpe_ml),
    "mpe-alternating": Method(_on_demand(".alternating", "mpe_alternating"), max_users=8),
    "mpe-ml-alternating": Method(_on_demand(".alternating", "mpe_ml_alternating"), max_users=8),
    "max-margin": Method(_on_demand(".max_margin", "max_margin"), max_users=32),
    "mrt": Method(linear.mrt),
    "zf": Method(linear.zf, users_per_antenna=1),
    "mmse": Method(linear.mmse),
    "mslnr": Method(linear.mslnr),
    "wl-zf": Method(linear.wl_zf, users_per_antenna=2),
    "wl-mmse": Method(linear.wl_mmse),
}
PRECODERS = tuple(METHODS)


def capacity(method: str, antennas: int) -> int:
    """Return the most users that a precoder accepts."""
    entry = METHODS[_checks.choice("precoder", method, METHODS)]
    return min(entry.max_users, entry.users_per_antenna * antennas)


def check_capacity(method: str, users: int, antennas: int) -> None:
    """Raise a ValueError if the precoder is unknown or cannot take this many users."""
    if users <= capacity(method, antennas):
        return
    entry = METHODS[method]
    if users > entry.max_users:
        cure = "Select users first." if users > MAX_USERS_SERVED else 'Use "mpe", or select fewer users.'
        raise ValueError(f"{method} takes at most {entry.max_users} users, but got {users}. {cure}")
    rule, cure = (
        ("as many users as antennas", f'Use "mpe" or "wl-zf", which serve up to {2 * antennas}.')
        if entry.users_per_antenna == 1
        else ("twice as many users as antennas", 'Select fewer users, or use "mpe" for a best effort.')
    )
    raise ValueError(f"{method} needs at most {rule}, but got {users} users and {antennas} antennas. {cure}")
