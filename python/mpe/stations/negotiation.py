"""Sending files at the fastest rates that all their receivers can read."""

import math
import time
from collections.abc import Callable, Iterable

from ..settings import PlanningSettings
from .rates import fastest
from .transmitting import Transmitting

_PATIENCE_SECONDS = 10.0  # after which the operator is told who holds the rates back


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
        self._tell_at = time.monotonic() + _PATIENCE_SECONDS

    def poll(self, gone: Iterable[int] = ()) -> None:
        """Follow the latest announcements. Users that are `gone` hold nobody back."""
        lacking = sorted(self._users - self._transmitter.news.readers - set(gone))
        if lacking and not self._is_fast and time.monotonic() > self._tell_at:
            self._tell_at = math.inf
            self._notice(f"Keeping to the slower rates until user(s) {lacking} announce that they read faster ones")
        if self._is_fast == (not lacking):
            return
        self._is_fast = not lacking
        self._tell_at = math.inf
        planning = self._usual if lacking else fastest(self._usual)
        self._transmitter.change(modulation=planning.modulation, code=planning.code)
        rates = f"modulation {planning.modulation} and code {planning.code}"
        if lacking:
            self._notice(f"Falling back to {rates}: user(s) {lacking} no longer announce that they read faster rates")
        else:
            self._notice(f"Using {rates}, which every receiver reads")
