"""Semi-orthogonal user selection, after Yoo and Goldsmith."""

import numpy as np

from .._arrays import ComplexArray, IntArray
from .offer import Offer

_DOUBTFUL, _NOTHING = 1e-6, 1e-18  # of a user's strength: where subtraction loses digits, and where rounding is all


def _outside(rows: ComplexArray, basis: ComplexArray) -> ComplexArray:
    for _ in range(2):  # the second pass removes the first one's rounding
        rows = rows - (rows @ basis.conj().T) @ basis
    return rows


def sus(offer: Offer, threshold: float = 0.5) -> IntArray:
    """Pick up to M users, each with the largest part outside the span of those before it.

    After each pick, users whose correlation with the new direction reaches `threshold` drop out. Only the parts'
    energies are kept up to date, so a pick reads the channels once and copies none.
    """
    H, strengths = offer.channel, offer.strengths
    energies, basis = strengths.copy(), H[:0]  # 0 for a user who has dropped out
    chosen: list[int] = []
    while len(chosen) < min(H.shape[1], offer.max_users) and energies.any():
        chosen.append(best := int(np.argmax(offer.priorities * energies)))
        direction = _outside(H[best], basis)
        basis = np.vstack([basis, direction / np.linalg.norm(direction)])
        along = np.square(np.abs(H @ basis[-1].conj()))
        stays = (energies > 0) & (along < threshold**2 * strengths)
        stays[best] = False
        energies = (energies - along) * stays
        doubtful = np.flatnonzero(stays & (energies < _DOUBTFUL * strengths))
        for rows in np.array_split(doubtful, -(-len(doubtful) // 4096)) if len(doubtful) else ():
            exact = np.square(np.abs(_outside(H[rows], basis))).sum(axis=1)
            energies[rows] = exact * (exact >= _NOTHING * strengths[rows])
    return np.array(chosen)
