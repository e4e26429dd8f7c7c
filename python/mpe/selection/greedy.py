"""Greedy selection: the most throughput under any precoder, one step at a time."""

import numpy as np

from .._arrays import IntArray
from .offer import Offer
from .phase_aware import shortlist


def grow(offer: Offer, streams: IntArray, candidates: IntArray, steps: tuple[int, ...]) -> IntArray:
    """Give candidates so many more streams at a time, for as long as the weighted goodput rises."""
    most = 2 * offer.channel.shape[1]
    highest = offer.worth(streams) if len(streams) else -1.0
    while True:
        counts, best = np.bincount(streams, minlength=len(offer.channel)), None
        has_room = np.count_nonzero(counts) < offer.max_users
        for step in steps:
            limit = max(offer.axes)
            for user in candidates.tolist() if len(streams) + step <= most else ():
                if counts[user] + step <= limit and (counts[user] or has_room):
                    trial = np.sort(np.append(streams, [user] * step))
                    if offer.ceiling(trial) > highest and (worth := offer.worth(trial)) > highest:
                        best, highest = trial, worth
        if best is None:
            return streams
        streams = best


def greedy(offer: Offer) -> IntArray:
    """Add the user that raises the throughput most, until none does. Of equals, the strongest is taken."""
    candidates = shortlist(offer)
    candidates = candidates[np.argsort(-(offer.priorities * offer.strengths)[candidates], kind="stable")]
    return grow(offer, np.empty(0, np.intp), candidates, offer.axes)
