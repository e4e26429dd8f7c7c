"""The table of selectors and the public function over it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray, IntArray
from .._limits import MAX_USERS_OFFERED
from ..precoding.problem import whiten
from .everyone import everyone
from .gus import gus
from .offer import Offer
from .phase_aware import phase_aware
from .sus import sus

_METHODS: dict[str, Callable[[Offer], IntArray]] = {"gus": gus, "sus": sus, "phase-aware": phase_aware, "all": everyone}
SELECTORS = tuple(_METHODS)


def select_users(
    H: ArrayLike,
    method: str = "gus",
    noise: ArrayLike | None = None,
    *,
    power: float = 1.0,
    frame_bits: int = 100,
    max_users: int | None = None,
    priorities: ArrayLike | None = None,
    estimate_error: ArrayLike = 0.0,
) -> IntArray:
    """Return the rows of H to serve together. A user with a zero channel or priority is never among them.

    Args:
        H: (users offered, M), a row per user.
        method: One of `SELECTORS`.
        noise: The noise variance, one number or one per user. `phase-aware` needs it; the other
            methods use it only to compare users whose noise differs.
        power: The limit on sum |U|^2.
        frame_bits: `phase-aware` counts the bits in error-free frames of this length.
        max_users: Serve no more than this many.
        priorities: One per user. They weight throughput for `phase-aware`, and strength for the others.
        estimate_error: The variance of each entry of (true channel - H), one number or one per user.
    """
    _checks.choice("selector", method, _METHODS)
    H = _checks.channel_matrix(H, MAX_USERS_OFFERED)
    power = _checks.positive("power", power)
    if noise is None:
        if method == "phase-aware":
            raise ValueError("phase-aware needs noise=, since the best number of users depends on the SNR.")
        H, noise = H / (np.abs(H).max() or 1.0), power
    usable, offer = make_offer(H, noise, power, frame_bits, max_users, priorities, estimate_error)
    return usable[choose(method, offer)]


def make_offer(
    H: ComplexArray,
    noise: ArrayLike,
    power: float,
    frame_bits: int,
    max_users: int | None,
    priorities: ArrayLike | None,
    estimate_error: ArrayLike,
) -> tuple[IntArray, Offer]:
    """Check the other arguments of `select_users` against a checked H. Return the rows on offer, and the offer."""
    noises = _checks.per_user("noise", noise, len(H))
    noises += power * _checks.per_user("estimate_error", estimate_error, len(H), zero_ok=True)
    weights = _checks.per_user("priorities", 1.0 if priorities is None else priorities, len(H), zero_ok=True)
    cap = MAX_USERS_OFFERED if max_users is None else _checks.integer("max_users", max_users, 1)
    frame_bits = _checks.integer("frame_bits", frame_bits, 1, 10**9)

    channel = whiten(H, noises / power, 1.0)
    strengths = np.einsum("km,km->k", channel, channel.conj()).real
    usable = np.flatnonzero((strengths > 1e-200) & (weights > 0))
    weights = weights[usable] / (weights[usable].max() if len(usable) else 1)
    return usable, Offer(channel[usable], strengths[usable], weights, cap, frame_bits)


def choose(method: str, offer: Offer) -> IntArray:
    """Return the rows of an offer that a selector takes."""
    return _METHODS[method](offer) if len(offer.channel) else np.empty(0, np.intp)
