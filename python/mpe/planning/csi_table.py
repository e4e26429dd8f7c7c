"""Who is being heard: each user's channel, from reports that come late, twice, out of order or not at all."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray
from .._limits import MAX_MESSAGE_ITEMS, MAX_MESSAGE_USERS
from ..channels.band import tap_space
from ..channels.screening import Screen
from ..channels.tracking import NewestReport, Report, Tracker, channel_change_db
from ..phy.header import MAX_USER
from .air_times import AirTimes
from .csi import Csi, Outcome
from .lead import PlanningLead
from .outer_loop import OuterLoop
from .status import FrameStatus

_CLOCK_SLACK = 64  # frames by which a report may overtake the transmitter's status


class _Form(NamedTuple):
    """How reports state a channel: flat, by subcarrier or as taps. A tracker sees one vector, whichever it is."""

    leading: tuple[int, ...] = ()  # the size of H's axis of subcarriers or taps
    fft_size: int | None = None

    def __str__(self) -> str:
        if self.fft_size:
            return f"{self.leading[0]} taps for an FFT of {self.fft_size}"
        return f"{self.leading[0]} subcarriers" if self.leading else "a flat channel"

    def vector(self, channel: ComplexArray) -> ComplexArray:
        return (tap_space(self.fft_size, len(channel)).coordinates(channel) if self.fft_size else channel).ravel()

    def matrix(self, vectors: list[ComplexArray], antennas: int) -> ComplexArray:
        """Return H, flat or by subcarrier, given a vector for each user."""
        if not (self.leading and vectors):
            return np.array(vectors, complex).reshape(-1, antennas)
        H = np.stack([vector.reshape(-1, antennas) for vector in vectors], axis=1)
        return tap_space(self.fft_size, self.leading[0]).from_coordinates(H) if self.fft_size else H


@dataclass
class _User:
    tracker: Tracker
    newest: Report
    previous: Report
    sequence: int  # negative if the receiver does not count
    epoch: int | None
    heard: float  # the time of the latest report, believed or not
    screen: Screen = field(default_factory=Screen)

    def add(self, report: Report, sequence: int) -> None:
        """Take a report. One from the air may be spoiled, and so goes through the screen."""
        self.sequence = sequence
        self.heard = report.time
        for passed in [report] if self.epoch is None else self.screen.passed(report):
            self.tracker.add(passed)
            self.previous = self.newest
            self.newest = passed

    def at(self, time: float, span: float) -> tuple[ComplexArray, float]:
        if self.previous is self.newest:  # one report says nothing of motion, and most rooms are nearly still
            return self.newest.channel, self.newest.estimate_error
        return self.tracker.at(max(time, self.newest.time), span)


class CsiTable:
    """Keeps a tracker for every user that is still reporting.

    On its own it goes by the time that it is given. Once it has a transmitter's status, it goes by
    that transmitter's time on air and its epoch.

    Attributes:
        status: The latest status.
        max_age: Seconds after which a silent user leaves, or 0 for never.
        counts: Of `reports`, of the `stale` ones (repeated, overtaken or of another epoch), and of
            those that had `expired` when they came.
        report_age: The seconds that the latest report took to come.
    """

    def __init__(self, antennas: int, max_age: float = 0.0) -> None:
        self._antennas = antennas
        self.max_age = max_age
        self._make_tracker: Callable[[], Tracker] = NewestReport
        self._users: dict[int, _User] = {}
        self._form = _Form()
        self._air_times = AirTimes()
        self._outer_loop = OuterLoop()
        self._lead = PlanningLead()
        self._ahead = 1  # frames from the latest to the one that is planned for
        self.status: FrameStatus | None = None
        self.counts = {"reports": 0, "stale": 0, "expired": 0}
        self.report_age = math.nan

    def __len__(self) -> int:
        return len(self._users)

    def use(self, make_tracker: Callable[[], Tracker]) -> None:
        """Follow every user with this kind of tracker, from its newest report on."""
        if make_tracker is not self._make_tracker:
            self._make_tracker = make_tracker
            for user in self._users.values():
                user.tracker = make_tracker()
                user.tracker.add(user.newest)

    def tick(self, status: FrameStatus) -> float:
        """Take a transmitter's status. Return the seconds for which the next offer may wait for more reports."""
        if self.status is None or status.epoch != self.status.epoch:
            self._users = {}
            self._air_times = AirTimes()
            self._outer_loop = OuterLoop()
        time = status.sequence * status.frame_seconds if status.air_time is None else status.air_time
        self._air_times.note(status.sequence, time, status.frame_seconds)
        self._outer_loop.on_frame(status)
        self.status = status
        self._ahead, wait = self._lead.next_plan(status) if self._predicts() else (1, 0.0)
        return wait

    def _predicts(self) -> bool:
        return self._make_tracker is not NewestReport

    def complete(self) -> bool:
        """Whether everyone has reported on the frame before the latest, which is the newest to have gone out."""
        return self.status is None or all(user.sequence >= self.status.sequence - 1 for user in self._users.values())

    def _now(self, wall_time: float) -> float:
        return wall_time if self.status is None else self._air_times.of(self.status.sequence)

    def possible(self, users: IntArray) -> np.ndarray:
        """Return which users can exist: on air, a header must be able to name them."""
        return np.full(len(users), True) if self.status is None else users <= MAX_USER

    def add(self, estimate: Csi, wall_time: float, outcome: Outcome | None = None) -> bool:
        """Take some users' reports, and return whether any was kept. Raise a ValueError if they cannot be used."""
        rows = np.flatnonzero(self.possible(estimate.users)).tolist()
        self._check(estimate, rows)
        self.counts["reports"] += len(rows)
        now = self._now(wall_time)
        kept = [row for row in rows if self._add(estimate, row, now)]
        if outcome is not None:
            for row in kept:
                failed = float(outcome.packet_error_rate[row])
                user = int(estimate.users[row])
                self._outer_loop.on_outcome(user, int(outcome.served[row]), failed, outcome.frame_bits)
        return bool(kept)

    def _add(self, estimate: Csi, row: int, now: float) -> bool:
        user = int(estimate.users[row])
        sequence = int(estimate.sequence[row])
        held = self._users.get(user)
        if held and held.epoch != estimate.epoch:
            held = None
        stale = held is not None and 0 <= sequence <= held.sequence
        time = now
        if self.status is not None and estimate.epoch is not None:
            stale |= estimate.epoch != self.status.epoch or sequence > self.status.sequence + _CLOCK_SLACK
            time = self._air_times.of(sequence)
        if stale:
            self.counts["stale"] += 1
            return False
        self.report_age = now - time
        if 0 < self.max_age < self.report_age:
            self.counts["expired"] += 1
            return False
        channel = self._form.vector(estimate.H[..., row, :])
        report = Report(time, channel, float(estimate.noise[row]), float(estimate.estimate_error[row]))
        if held is None:
            held = _User(self._make_tracker(), report, report, sequence, estimate.epoch, time)
        held.add(report, sequence)
        self._users[user] = held
        return True

    def _check(self, estimate: Csi, rows: list[int]) -> None:
        form = _Form(estimate.H.shape[:-2], estimate.fft_size)
        antennas = estimate.H.shape[-1]
        if antennas != self._antennas:
            raise ValueError(f"the estimate is for {antennas} antennas, but this block has {self._antennas}.")
        if form != self._form and self._users:
            raise ValueError(f"the estimate has {form}, but the other users' have {self._form}. Check their waveforms.")
        entries = antennas * (form.fft_size or math.prod(form.leading))
        most = min(MAX_MESSAGE_USERS, MAX_MESSAGE_ITEMS // entries)  # or the offer would not fit a message
        if len(self) + sum(user not in self._users for user in estimate.users[rows].tolist()) > most:
            raise ValueError(f"the estimate's users would pass the limit of {most:,}.")
        self._form = form

    def expire(self, wall_time: float) -> bool:
        """Forget the users that have been silent for too long. Return whether there were any."""
        count = len(self)
        oldest = self._now(wall_time) - (self.max_age or math.inf)
        self._users = {user: held for user, held in self._users.items() if held.heard >= oldest}
        return len(self) < count

    def users(self) -> list[int]:
        """Return the users that are being heard, in order."""
        return sorted(self._users)

    def offer(self, wall_time: float) -> Csi:
        """Return the channels of the users that can be served: on air, for the next frame that can be planned."""
        users = self.users()
        if self.status is None:
            return self._predicted(users, wall_time, 0.0)
        if self.status.waiting is not None:
            users = sorted(set(users) & set(self.status.waiting.tolist()))
        return self.offer_for(users, self._ahead, 1)

    def offer_for(self, users: list[int], ahead: int, frames: int) -> Csi:
        """Return some users' channels for a stretch of frames that begins so many after the latest."""
        assert self.status is not None
        period = self.status.frame_seconds
        middle = self._air_times.of(self.status.sequence) + (ahead + frames / 2) * period
        return self._predicted(users, middle, frames * period)

    def _predicted(self, users: list[int], time: float, span: float) -> Csi:
        status = self.status
        held = [self._users[user] for user in users]
        predictions = [user.at(time, span) for user in held]
        noise = [user.newest.noise for user in held]
        errors = [error for _, error in predictions]
        predicts = status is not None and self._predicts()
        margins = np.array([self._outer_loop.margin(user) for user in users])
        if predicts:
            errors = list(map(self._outer_loop.corrected, users, errors, noise))
        return Csi(
            users=np.array(users, np.int64),
            H=self._form.matrix([channel for channel, _ in predictions], self._antennas),
            noise=np.array(noise, float),
            estimate_error=np.array(errors, float),
            sequence=np.array([user.sequence for user in held], np.int64),
            epoch=None if status is None else status.epoch,
            air_time=time if predicts else None,
            margin=margins if np.any(margins != 1) else None,
        )

    def summary(self) -> dict[str, float]:
        """Return the counts, and how the users that are being heard are faring."""
        changes = [channel_change_db(user.previous, user.newest) for user in list(self._users.values())]
        return {
            **self.counts,
            "users_heard": len(changes),
            "report_age": self.report_age,
            "max_age": self.max_age,
            "channel_change_db": float(np.median(changes)) if changes else math.nan,
            **dict(zip(("packet_error_rate", "predicted_packet_error_rate"), self._outer_loop.rates())),
        }
