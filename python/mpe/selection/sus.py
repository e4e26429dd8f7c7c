"""Semi-orthogonal user selection, after Yoo and Goldsmith."""

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from .offer import Offer

_LEADERS = 4096
_DOUBTFUL = 1e-6  # of a user's strength, under which subtraction loses digits
_NOTHING = 1e-18  # of a user's strength, under which rounding is all that is left


def _outside(rows: ComplexArray, basis: ComplexArray) -> ComplexArray:
    for _ in range(2):  # the second pass removes the first one's rounding
        rows = rows - (rows @ basis.conj().T) @ basis
    return rows


def _take_out(offer: Offer, rows: IntArray, basis: ComplexArray, new: int, threshold: float, left: RealArray) -> None:
    """Take the last `new` directions out of the energy that some users have `left`. It is 0 for one that drops out."""
    H = offer.channel[rows]
    strengths = offer.strengths[rows]
    along = H @ basis[-new:].conj().T
    along = along.real**2 + along.imag**2
    stays = along.max(axis=1) < threshold**2 * strengths
    energies = np.where(stays, left[rows] - along.sum(axis=1), 0.0)
    doubtful = stays & (energies < _DOUBTFUL * strengths)
    if doubtful.any():
        exact = np.square(np.abs(_outside(H[doubtful], basis))).sum(axis=1)
        energies[doubtful] = np.where(exact >= _NOTHING * strengths[doubtful], exact, 0.0)
    left[rows] = energies


def sus(offer: Offer, threshold: float = 0.5) -> IntArray:
    """Pick up to M users, each with the largest part outside the span of those before it.

    After each pick, users whose correlation with the new direction reaches `threshold` drop out. Those parts only
    shrink, so the leaders alone are kept up to date, for as long as one of them beats what the others last had.
    """
    H = offer.channel
    most = min(offer.channel.shape[1], offer.max_users)
    left = offer.strengths.copy()
    basis = H[:0]
    chosen: list[int] = []
    while left.any():
        merits = offer.priorities * left
        known = len(basis)
        bar = np.partition(merits, -_LEADERS)[-_LEADERS] if len(H) > _LEADERS else 0.0
        leaders = np.flatnonzero(merits >= bar)
        others = np.flatnonzero((merits < bar) & (left > 0))
        leaders = leaders[left[leaders] > 0]
        while len(leaders):
            best = int(leaders[np.argmax(offer.priorities[leaders] * left[leaders])])
            if offer.priorities[best] * left[best] < bar:
                break
            chosen.append(best)
            if len(chosen) == most:
                return np.array(chosen)
            direction = _outside(H[best], basis)
            basis = np.vstack([basis, direction / np.linalg.norm(direction)])
            _take_out(offer, leaders, basis, 1, threshold, left)
            left[best] = 0
            leaders = leaders[left[leaders] > 0]
        for first in range(0, len(others), _LEADERS):
            _take_out(offer, others[first : first + _LEADERS], basis, len(basis) - known, threshold, left)
    return np.array(chosen)
