"""Sending files at the fastest rates that all their receivers can read."""

from collections.abc import Callable, Iterable

from ..settings import PlanningSettings
from .rates import fastest
from .transmitting import Transmitting


class Negotiation:
    """Opens every rate to the planner while all of some users announce that they read them.

    One older receiver holds back all, since the header is shared and it could not even sound the channel.

    Args:
        usual: The settings to begin with, and to fall back to.
        notice: Is told of each change.
    """

    def __init__(
        self, end: Transmitting, users: Iterable[int], usual: PlanningSettings, notice: Callable[[str], None]
    ) -> None:
        self._transmitter = end.transmitter
        self._users = frozenset(users)
        self._usual = usual
        self._notice = notice
        self._is_fast = False

    def poll(self) -> None:
        """Follow the latest announcements."""
        lacking = sorted(self._users - self._transmitter.news.readers)
        if self._is_fast == (not lacking):
            return
        self._is_fast = not lacking
        planning = self._usual if lacking else fastest(self._usual)
        self._transmitter.change(modulation=planning.modulation, code=planning.code)
        rates = f"modulation {planning.modulation} and code {planning.code}"
        if lacking:
            self._notice(f"Falling back to {rates}: user(s) {lacking} no longer announce that they read faster rates")
        else:
            self._notice(f"Using {rates}, which every receiver reads")
