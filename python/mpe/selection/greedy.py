"""Greedy selection: the most throughput under any precoder, one step at a time."""

import numpy as np

from .._arrays import IntArray
from ..streams import AXES
from .offer import Offer
from .phase_aware import shortlist


def _extensions(offer: Offer, streams: IntArray, candidates: IntArray, step: int) -> IntArray:
    """Return a sorted set of streams for each candidate that can take `step` more."""
    counts = np.bincount(streams, minlength=len(offer.channel))
    allowed = counts + step <= max(offer.axes)
    if np.count_nonzero(counts) >= offer.max_users:
        allowed &= counts > 0
    users = candidates[allowed[candidates]]
    sets = np.empty((len(users), len(streams) + step), np.intp)
    sets[:, : len(streams)] = streams
    sets[:, len(streams) :] = users[:, None]
    return np.sort(sets, axis=1)


def grow(offer: Offer, streams: IntArray, candidates: IntArray, steps: tuple[int, ...]) -> IntArray:
    """Give candidates so many more streams at a time, for as long as the weighted goodput rises."""
    most = AXES * offer.channel.shape[1]
    highest = offer.worth(streams) if len(streams) else -1.0
    while True:
        best = None
        for step in steps:
            if len(streams) + step <= most:
                found = offer.best_above(highest, _extensions(offer, streams, candidates, step))
                if found is not None:
                    best, highest = found
        if best is None:
            return streams
        streams = best


def _swapped(offer: Offer, streams: IntArray, candidates: IntArray) -> IntArray:
    """Give each user's streams in turn to the candidate that does best with them."""
    for user in np.unique(streams):
        others = candidates[~np.isin(candidates, streams)]
        sets = np.sort(np.where(streams == user, others[:, None], streams), axis=1)
        found = offer.best_above(offer.worth(streams), sets)
        streams = streams if found is None else found[0]
    return streams


def greedy(offer: Offer) -> IntArray:
    """Add the user that raises the throughput most, until none does. Of equals, the strongest is taken.

    Where rates adapt, the first users are a poor guide to the best set, so one round of swaps follows.
    """
    candidates = shortlist(offer)
    candidates = candidates[np.argsort(-(offer.priorities * offer.strengths)[candidates], kind="stable")]
    streams = grow(offer, np.empty(0, np.intp), candidates, offer.axes)
    if offer.adapts and len(streams):
        return grow(offer, _swapped(offer, streams, candidates), candidates, offer.axes)
    return streams
