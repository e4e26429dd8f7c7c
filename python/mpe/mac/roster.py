"""Who is being heard: each user's channel, from reports that come late, twice, out of order or not at all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._limits import MAX_MESSAGE_USERS
from ..channels.tracking import NewestReport, Report, Tracker
from ..phy.header import MAX_USER
from .messages import Channels, Clock

_CLOCK_SLACK = 64  # frames by which a report may overtake the transmitter's status


@dataclass
class _User:
    tracker: Tracker
    newest: Report
    sequence: int  # negative if the receiver does not count
    epoch: int | None


class Roster:
    """Keeps a tracker for every user that is still reporting.

    On its own it goes by the time that it is given. Once it has a transmitter's status, it goes by
    that transmitter's frames and epoch.

    Attributes:
        clock: The latest status.
        stale: The number of reports ignored for being late, repeated or from another epoch.
    """

    def __init__(self, antennas: int, make_tracker: Callable[[], Tracker] = NewestReport) -> None:
        self._antennas, self._make_tracker = antennas, make_tracker
        self._users: dict[int, _User] = {}
        self.clock: Clock | None = None
        self.stale = 0

    def __len__(self) -> int:
        return len(self._users)

    def tick(self, clock: Clock) -> None:
        """Take a transmitter's status."""
        if self.clock is None or clock.epoch != self.clock.epoch:
            self._users = {}
        self.clock = clock

    def _now(self, wall_time: float) -> float:
        return wall_time if self.clock is None else self.clock.sequence * self.clock.frame_seconds

    def possible(self, estimate: Channels) -> Channels:
        """Return the reports of those users that can exist: on air, a header must be able to name them."""
        if self.clock is None or estimate.users.max(initial=0) <= MAX_USER:
            return estimate
        return estimate.take(estimate.users <= MAX_USER)

    def add(self, estimate: Channels, wall_time: float) -> bool:
        """Take some users' reports, and return whether any was kept. Raise a ValueError if they cannot be used."""
        self._check(estimate := self.possible(estimate))
        clock, stale = self.clock, self.stale
        for user, channel, noise, error, sequence in zip(estimate.users.tolist(), *estimate[1:5]):
            time, held = self._now(wall_time), self._users.get(user)
            if clock is not None and estimate.epoch is not None:
                if estimate.epoch != clock.epoch or sequence > clock.sequence + _CLOCK_SLACK:
                    self.stale += 1
                    continue
                time = sequence * clock.frame_seconds
            same_epoch = held is not None and held.epoch == estimate.epoch
            if held and same_epoch and 0 <= sequence <= held.sequence:
                self.stale += 1
                continue
            tracker = held.tracker if held and same_epoch else self._make_tracker()
            tracker.add(report := Report(time, channel, noise, error))
            self._users[user] = _User(tracker, report, int(sequence), estimate.epoch)
        return self.stale - stale < len(estimate.users)

    def _check(self, estimate: Channels) -> None:
        if estimate.H.shape[1] != self._antennas:
            raise ValueError(
                f"the estimate is for {estimate.H.shape[1]} antennas, but this block has {self._antennas}."
            )
        if len(self) + sum(user not in self._users for user in estimate.users.tolist()) > MAX_MESSAGE_USERS:
            raise ValueError(f"the estimate's users would pass the limit of {MAX_MESSAGE_USERS:,}.")

    def expire(self, max_age: float, wall_time: float) -> bool:
        """Forget the users that have been silent for too long. Return whether there were any."""
        count, oldest = len(self), self._now(wall_time) - max_age
        self._users = {user: held for user, held in self._users.items() if held.newest.time >= oldest}
        return len(self) < count

    def offer(self, wall_time: float) -> Channels:
        """Return the channels of the users that can be served."""
        users, clock, now = np.array(sorted(self._users), np.int64), self.clock, self._now(wall_time)
        if clock is not None and clock.waiting is not None:
            users = users[np.isin(users, clock.waiting)]
        held = [self._users[user] for user in users.tolist()]
        outlook = [user.tracker.at(now) for user in held]
        return Channels(
            users,
            np.array([channel for channel, _ in outlook], complex).reshape(-1, self._antennas),
            np.array([user.newest.noise for user in held], float),
            np.array([error for _, error in outlook], float),
            np.array([user.sequence for user in held], np.int64),
            None if clock is None else clock.epoch,
        )
