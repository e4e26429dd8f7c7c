"""Semi-orthogonal user selection, after Yoo and Goldsmith."""

import numpy as np

from .._arrays import IntArray
from .offer import Offer


def sus(offer: Offer, threshold: float = 0.5) -> IntArray:
    """Pick up to M users, each with the largest part outside the span of those before it.

    After each pick, users whose correlation with the new direction reaches `threshold` drop out.
    """
    available, outside = np.arange(len(offer.channel)), offer.channel
    chosen: list[int] = []
    while len(chosen) < min(offer.channel.shape[1], offer.max_users) and len(available):
        energies = np.einsum("km,km->k", outside, outside.conj()).real
        energies[energies < 1e-18 * offer.strengths[available]] = 0
        best = np.argmax(offer.priorities[available] * energies)
        if not energies[best]:
            break
        chosen.append(int(available[best]))
        direction = outside[best] / np.sqrt(energies[best])
        along = outside @ direction.conj()
        keep = np.abs(along) ** 2 < threshold**2 * offer.strengths[available]
        keep[best] = False
        available, outside = available[keep], outside[keep] - along[keep, None] * direction
    return np.array(chosen)
