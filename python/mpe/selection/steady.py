"""Keeping the users being served, so that each design can continue from the last."""

from collections.abc import Callable

import numpy as np

from .._arrays import IntArray
from ..streams import AXES
from .offer import Offer


def _highest_ceiling(offer: Offer) -> float:
    """Return the most that any set could be worth."""
    users = np.argsort(-offer.priorities)[: offer.max_users]
    return offer.ceiling(users.repeat(max(offer.axes))[: AXES * offer.channel.shape[1]])


def unless_clearly_beaten(held: IntArray, offer: Offer, margin: float, search: Callable[[], IntArray]) -> IntArray:
    """Return the `held` streams, unless `search` finds a set whose goodput is higher by the share `margin`."""
    to_beat = (1 + margin) * offer.worth(held)
    if to_beat >= _highest_ceiling(offer):
        return held
    rival = search()
    return held if to_beat > 0 and offer.worth(rival) <= to_beat else rival
