"""Proportional-fair priorities, which work with every selector."""

from collections.abc import Sequence

import numpy as np

from .._arrays import RealArray


class ProportionalFair:
    """Tracks each user's recent share of service, and favours those who have had little.

    A selector that maximises weighted throughput gets the weights 1 / share. One that ranks users
    by strength has them divided by each user's usual strength too, so that a user competes on how
    good its channel is for it, however far away it stands.
    """

    def __init__(self, memory: float = 50.0) -> None:
        self._rate = 1 / memory
        self._history: dict[int, tuple[float, float]] = {}  # share and mean strength of the users present, or lately

    def _recall(self, users: Sequence[int], strengths: RealArray) -> RealArray:
        known = [self._history.get(user, (self._rate, strength)) for user, strength in zip(users, strengths)]
        return np.array(known).reshape(-1, 2).T

    def priorities(self, users: Sequence[int], strengths: RealArray, by_strength: bool) -> RealArray:
        """Return a priority for each user, whose channel now has the given SNR."""
        share, usual = self._recall(users, strengths)
        return 1 / (np.maximum(share, 1e-9) * (np.maximum(usual, 1e-30) if by_strength else 1))

    def record(self, users: Sequence[int], strengths: RealArray, service: RealArray) -> None:
        """Note each user's service: 1 or 0, or where rates adapt its goodput."""
        means = self._recall(users, strengths)
        means += self._rate * (np.array([service, strengths]) - means)
        faded = ((user, (1 - self._rate) * share, usual) for user, (share, usual) in self._history.items())
        self._history = {user: (share, usual) for user, share, usual in faded if share > self._rate}
        self._history |= {user: (share, usual) for user, share, usual in zip(users, *means)}
