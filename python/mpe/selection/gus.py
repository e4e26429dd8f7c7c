"""Geometric user selection: Table III of Bavand and Blostein."""

import numpy as np

from .._arrays import IntArray
from .offer import Offer


def _pack(offer: Offer, target: int) -> list[int]:
    """The table's main body: pick up to `target` users whose real correlation is at most 1 / (target - 1)."""
    widest = 1 / (target - 1) if target > 1 else np.inf
    merit = offer.priorities * offer.strengths
    available = np.arange(len(merit))
    candidates = available
    chosen: list[int] = []
    while len(chosen) < target and len(candidates):
        best = int(candidates[np.argmax(merit[candidates])])
        chosen.append(best)
        available = available[available != best]
        own = offer.channel[best].conj()
        if 4 * len(available) > len(merit):  # copying so many rows would cost more than using all
            products = (offer.channel @ own)[available]
        else:
            products = offer.channel[available] @ own
        overlap = np.abs(products.real)
        weaker = np.minimum(offer.strengths[available], offer.strengths[best])
        keep = overlap <= widest * weaker * (1 - 1e-12)  # a repeated channel lies on the bound for target = 2
        tight = keep & (overlap > weaker / target)  # alpha / (K - 1), with the paper's alpha = (K - 1) / K
        candidates = available[tight if tight.any() else keep]
        available = available[keep]
    return chosen


def gus(offer: Offer) -> IntArray:
    """Search for the target size that packs the most users, starting from M + 1.

    As printed, the search never ends if the set stops growing, and can divide by zero. Here the
    target stays between 1 and 2M, the bound that the paper's complexity analysis assumes.
    """
    antennas = offer.channel.shape[1]
    largest = min(2 * antennas, offer.max_users)
    target = min(antennas + 1, largest)
    chosen = _pack(offer, target)
    if len(chosen) == target:
        while target < largest:
            target += 1
            larger = _pack(offer, target)
            if len(larger) < len(chosen):
                break
            chosen = larger
    else:
        while True:
            target -= 1
            chosen = _pack(offer, target)
            if len(chosen) >= target - 1:
                break
    return np.array(chosen)
