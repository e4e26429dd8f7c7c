"""The table of selectors and the public function over it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments, _checks
from .._arrays import ComplexArray, IntArray
from .._limits import MAX_USERS_OFFERED
from .._plugins import Plugin, resolve, takes_estimate_error
from ..precoding import capacity, precoder_named
from ..precoding.methods import one_if_alike
from ..precoding.problem import whiten
from ..streams import AXES, MODULATIONS
from .everyone import everyone
from .greedy import greedy, grow
from .gus import gus
from .offer import Offer, strengths_of
from .phase_aware import phase_aware
from .sus import sus

_METHODS: dict[str, Callable[[Offer], IntArray]] = {
    "gus": gus,
    "sus": sus,
    "phase-aware": phase_aware,
    "all": everyone,
    "greedy": greedy,
}
_PROPOSING_SUBCARRIERS = 8
SELECTORS = tuple(_METHODS)
BY_GOODPUT = ("phase-aware", "greedy")  # the others go by the channels alone


def selector_named(method: Any, folder: str | Path | None = None) -> str | Plugin:
    """Check a selector's name and arguments, or load a user's own. A relative file is looked for in `folder`."""
    return resolve("selector", method, _METHODS, folder)


def select_users(
    H: ArrayLike,
    method: str | Callable[..., Any] = "gus",
    noise: ArrayLike | None = None,
    *,
    power: float = 1.0,
    frame_bits: int = 100,
    max_users: int | None = None,
    priorities: ArrayLike | None = None,
    estimate_error: ArrayLike = 0.0,
    precoder: str | Callable[..., Any] = "mpe",
    modulation: str = "bpsk",
) -> IntArray:
    """Return the rows of H to serve together. A user with a zero channel or priority is never among them.

    Args:
        H: (users offered, M), a row per user. Or (subcarriers, users offered, M), for one set that
            serves a whole band, with each frame spread over all its subcarriers.
        method: One of `SELECTORS`, or your own: f(H, noise) -> rows, given as the function,
            "module:function" or "file.py:function".
        noise: The noise variance, one number or one per user. `phase-aware`, `greedy` and the
            modulation "auto" need it. Otherwise it serves only to compare users whose noise differs.
        power: The limit on sum |U|^2.
        frame_bits: `phase-aware` and `greedy` count the bits in error-free frames of this length.
        max_users: Serve no more than this many.
        priorities: One per user. They weight throughput for those two, and strength for the others.
        estimate_error: The variance of each entry of (true channel - H), one number or one per user.
        precoder: What `greedy` selects for. Every selector keeps within the users that it takes.
        modulation: As for `precode`. With "auto", a user that gets two streams is listed twice.
    """
    method = selector_named(method)
    H = _checks.band_or_matrix(H, MAX_USERS_OFFERED)
    power = _checks.positive("power", power)
    axes = MODULATIONS[_checks.choice("modulation", modulation, MODULATIONS)].axes
    if MODULATIONS[modulation].adapts:
        raise ValueError(
            f'modulation="{modulation}" picks users together with their codes, so it is for run_sweep, run_link and '
            'the blocks. Name a fixed one here, such as "4pam".'
        )
    if noise is None:
        if method in BY_GOODPUT:
            raise ValueError(f"{method} needs noise=, since the best number of users depends on the SNR.")
        if len(axes) > 1:
            raise ValueError(
                f'modulation="{modulation}" needs noise=, since the best number of streams depends on the SNR.'
            )
        H /= np.abs(H).max() or 1.0
        noise = power
    usable, offer = make_offer(H, noise, power, frame_bits, max_users, priorities, estimate_error)
    streams = usable[choose(method, offer, precoder_named(precoder), modulation)]
    return streams[:: min(axes)]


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
    K, M = H.shape[-2:]
    noises = _checks.per_user("noise", noise, K)
    errors = power * _checks.per_user("estimate_error", estimate_error, K, zero_ok=True)
    excess = errors / noises
    noises += errors
    weights = _checks.per_user("priorities", 1.0 if priorities is None else priorities, K, zero_ok=True)
    cap = MAX_USERS_OFFERED if max_users is None else _checks.integer("max_users", max_users, 1)
    frame_bits = _checks.integer("frame_bits", frame_bits, 1, 10**9)

    band = whiten(H.reshape(-1, M), np.resize(noises / power, H.size // M), 1.0).reshape(-1, K, M)
    strengths = strengths_of(band)
    usable = np.flatnonzero((strengths > 1e-200) & (weights > 0))
    weights = weights[usable] / (weights[usable].max() if len(usable) else 1)
    band = band if len(usable) == K else band[:, usable]
    return usable, Offer(band, strengths[usable], weights, cap, frame_bits, excess=excess[usable])


def _own_choice(plugin: Plugin, offer: Offer) -> IntArray:
    """Call a user's selector on the rows that are on offer, at a noise variance of 1, and check its result."""
    count = len(offer.channel)
    excess = offer.excess if offer.excess is not None and takes_estimate_error(plugin) else np.zeros(count)
    result = plugin(
        offer.channel * np.sqrt(0.5 * (1 + excess))[:, None],
        1.0,
        estimate_error=one_if_alike(excess.copy()),
        bits=np.full(count, offer.bits),
        weights=offer.priorities.copy(),
    )
    try:
        rows = _checks.numeric("its result", result)
        if rows.ndim != 1 or (rows.size and (rows.dtype.kind not in "iu" or not 0 <= rows.min() <= rows.max() < count)):
            raise ValueError(f"got {_checks.shown(result)} for {count} rows.")
        if len(set(rows.tolist())) < len(rows):
            raise ValueError(f"{_checks.shown(result)} names a row twice.")
    except ValueError as error:
        raise plugin.refusal(f"must return a list of distinct row indices: {error}") from None
    return rows.astype(np.intp)[: offer.max_users]


def _picker(method: str | Plugin) -> Callable[[Offer], IntArray]:
    if isinstance(method, Plugin):
        return functools.partial(_own_choice, method)
    name, arguments = _arguments.split(method)
    return functools.partial(_METHODS[name], **arguments)


def _best_of_subcarriers(pick: Callable[[Offer], IntArray], offer: Offer) -> IntArray:
    """Let a selector for flat channels choose on several subcarriers, and take the choice that suits the band best."""
    heard = offer.band[offer.band.any(axis=(1, 2))]
    choices = [pick(offer.on(channel)) for channel in offer._replace(band=heard).spaced(_PROPOSING_SUBCARRIERS)]
    distinct = list({frozenset(users.tolist()): users for users in choices if len(users)}.values())
    if len(distinct) < 2:
        return (distinct or choices)[0]
    return max(distinct, key=lambda users: offer.worth(users.repeat(min(offer.axes))))


def choose(method: str | Plugin, offer: Offer, precoder: str | Plugin = "mpe", modulation: str = "bpsk") -> IntArray:
    """Return the streams that a selector takes, as rows of the offer."""
    if not len(offer.channel):
        return np.empty(0, np.intp)
    antennas = offer.channel.shape[1]
    axes = MODULATIONS[modulation].axes
    fewest = min(axes)
    cap = offer.max_users
    if precoder != "mpe":
        cap = min(cap, capacity(precoder, antennas, modulation))
    if method == "gus":
        cap = min(cap, AXES * antennas // fewest)
    if method == "phase-aware":
        precoder = "mpe"
    offer = offer._replace(max_users=cap, precoder=precoder, modulation=modulation)
    if method in BY_GOODPUT:  # phase-aware packs real streams one by one, so it cannot keep them in pairs
        return greedy(offer) if fewest > 1 else _METHODS[str(method)](offer)
    pick = _picker(method)
    users = pick(offer) if len(offer.band) == 1 or method == "all" else _best_of_subcarriers(pick, offer)
    if len(axes) > 1 and len(users):
        return grow(offer, np.sort(users), users, (1,))
    return users.repeat(fewest)
