"""The Channel Collector block."""

import time

import numpy as np

from .. import _checks
from .._limits import MAX_ANTENNAS
from ..channels.tracking import Registry, Report
from ._messages import Channels, Clock
from ._pmt import Pmt
from ._runtime.block import Block

_CLOCK_SLACK = 64  # frames by which a report may overtake the transmitter's status


class channel_collector(Block):
    """Keeps each user's newest channel estimate, and publishes them together.

    Ports: `estimate` and `clock` in; `channels` out.

    On its own it publishes whenever the set changes, and ages estimates by the wall clock. Once a
    transmitter's status arrives on `clock`, it publishes once a frame, ages estimates by that
    transmitter's frames, drops those of another epoch, and offers only users with data waiting.

    Args:
        antennas: M. Estimates of another length are refused.
        max_age: Seconds after which a silent user leaves, or 0 for never.

    Attributes:
        stale: The number of estimates ignored for being late, repeated or from another epoch.
    """

    def __init__(self, antennas: int = 2, *, max_age: float = 0.5) -> None:
        super().__init__(publishes=("channels",))
        self._antennas = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self._registry = Registry()
        self._clock: Clock | None = None
        self._due = False
        self.stale = 0
        self.set_max_age(max_age)
        self._listen("clock", self._on_clock)
        self._listen("estimate", self._on_estimate)

    def set_max_age(self, max_age: float) -> None:
        """Change how long an estimate lasts."""
        self._max_age = _checks.number("max_age", max_age, 0)
        self._wake()

    def _on_clock(self, message: Pmt) -> None:
        clock = Clock.decode(message)
        if self._clock is None or clock.epoch != self._clock.epoch:
            self._registry = Registry()
        self._clock, self._due = clock, True

    def _now(self) -> float:
        return time.monotonic() if self._clock is None else self._clock.sequence * self._clock.frame_seconds

    def _on_estimate(self, message: Pmt) -> None:
        estimate, clock = Channels.decode(message), self._clock
        if estimate.H.shape[1] != self._antennas:
            raise ValueError(
                f"the estimate is for {estimate.H.shape[1]} antennas, but this block has {self._antennas}."
            )
        for user, channel, noise, error, sequence in zip(*estimate[:5]):
            measured = self._now()
            if clock is not None and estimate.epoch is not None:
                if estimate.epoch != clock.epoch or sequence > clock.sequence + _CLOCK_SLACK:
                    self.stale += 1
                    continue
                measured = sequence * clock.frame_seconds
            if self._registry.add(int(user), Report(channel, noise, error, int(sequence), estimate.epoch, measured)):
                self._due |= clock is None
            else:
                self.stale += 1

    def _settle(self) -> None:
        max_age = self._max_age
        if max_age and self._registry.expire(self._now() - max_age) and self._clock is None:
            self._due = True
        if max_age and self._clock is None and self._registry.reports:
            self._wake_in(min(max_age / 4, 0.25))
        if self._due:
            self._due = False
            self._publish("channels", self._offer().encode())

    def _offer(self) -> Channels:
        users = np.array(sorted(self._registry.reports), np.int64)
        if self._clock is not None and self._clock.waiting is not None:
            users = users[np.isin(users, self._clock.waiting)]
        reports = [self._registry.reports[user] for user in users.tolist()]
        return Channels(
            users,
            np.array([report.channel for report in reports], complex).reshape(-1, self._antennas),
            np.array([report.noise for report in reports], float),
            np.array([report.estimate_error for report in reports], float),
            np.array([report.sequence for report in reports], np.int64),
            None if self._clock is None else self._clock.epoch,
        )
