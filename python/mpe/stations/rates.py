"""PAM and the LDPC codes need a header that older receivers cannot read: who reads it, and when files use it."""

import dataclasses
import math
from collections.abc import Collection

from ..phy.header import RATES_VERSION, lowest_version
from ..planning.rates import RULES
from ..settings import PlanningSettings
from ..streams import MODULATIONS, Stream
from .options import BaseStationSettings

_BELIEVED_SECONDS = 5.0  # after an announcement, of which one comes each second
_PATIENCE_SECONDS = 3.0  # from a user's first report, for its announcement


def needs_new_header(planning: PlanningSettings) -> bool:
    """Whether some settings allow rates that only `RATES_VERSION` can name."""
    bits = MODULATIONS[planning.modulation].bits
    return lowest_version([Stream(0, 0, bits, code) for code in RULES[planning.code].codes]) >= RATES_VERSION


def fastest(planning: PlanningSettings) -> PlanningSettings:
    """Return the settings with every rate open to the planner."""
    return dataclasses.replace(planning, modulation="adaptive", code="ldpc")


def may_negotiate(station: BaseStationSettings, planning: PlanningSettings) -> bool:
    """Whether `fastest` suits a station.

    Those rates lose a few packets at any SNR, so it must retransmit. Not every precoder serves PAM, so it must have
    the default one.
    """
    return bool(station.send) and station.retransmit and planning.precoder == PlanningSettings.precoder


class Readers:
    """Which users' receivers say that they read `RATES_VERSION`. Every call is given the time."""

    def __init__(self) -> None:
        self._announced: dict[int, float] = {}
        self._doubted: dict[int, float] = {}  # since when each has reported without that. Infinite once it is told.

    def on_announcement(self, user: int, version: int, now: float) -> None:
        """Take the newest version of the header that a user reads."""
        if version >= RATES_VERSION:
            self._announced[user] = now
            self._doubted.pop(user, None)
        else:
            self._announced.pop(user, None)

    def on_report(self, users: Collection[int], now: float) -> None:
        """Note that some users' receivers are there."""
        for user in users:
            if not self._reads(user, now):
                self._doubted.setdefault(user, now)

    def _reads(self, user: int, now: float) -> bool:
        return now < self._announced.get(user, -math.inf) + _BELIEVED_SECONDS

    def users(self, now: float) -> frozenset[int]:
        """Return those that have said so lately."""
        return frozenset(user for user in self._announced if self._reads(user, now))

    def warnings(self, planning: PlanningSettings, now: float) -> list[str]:
        """Return a sentence, once, on each user that may not read the frames that some settings lead to."""
        if not needs_new_header(planning):
            return []
        silent = [user for user, since in self._doubted.items() if now > since + _PATIENCE_SECONDS]
        self._doubted.update(dict.fromkeys(silent, math.inf))
        return [
            f"user {user} has not announced that it reads version {RATES_VERSION} of the header, which `modulation` "
            f"{planning.modulation} with `code` {planning.code} needs. If its gr-mpe is older than this one, it "
            "decodes nothing from such frames: upgrade it, or use bpsk, qpsk or auto, with no LDPC code."
            for user in silent
        ]
