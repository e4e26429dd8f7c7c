"""The feedback path's messages, sorted: reports to track, acknowledgements, progress and users' settings."""

import random
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ...blocks._messages import plain, wire
from ...blocks._messages.channels import decode_feedback
from ...blocks._messages.delivery import decode_acknowledgement
from ...blocks._pmt import PlainFields, PlainPdu
from ...phy.header import MAX_USER
from ...planning.csi import Feedback
from ..announcement import announced_addresses, disagreement, is_announcement, newest_header
from ..network.uplink import decode_uplink, is_uplink
from ..rates import Readers
from .messages import Acknowledged, Announced, Publish, Setup, Uplink, Warn

_MOST_SOURCES = 2 * (MAX_USER + 1)  # of reports between two plans
_LONGEST_REPORT = 1 << 18  # bytes: twice a whole band of 1,024 subcarriers on 8 antennas
_MOST_DELAYED = 1 << 26  # bytes
_PROGRESS_AT_ONCE = 16  # users whose streams' progress is passed on in one turn
_PROGRESS_SECONDS = 0.004  # between such turns
_SETTINGS_SECONDS = 5.0  # for which a user's settings are believed


_Users = tuple[int, ...]


class _Report(NamedTuple):
    """A report that has been parsed, but not checked."""

    message: PlainPdu
    data: bytes
    epoch: list[int]
    sequence: int

    def was_overtaken_by(self, other: "_Report") -> bool:
        return self.epoch == other.epoch and self.sequence < other.sequence


def _whole_numbers(value: Any) -> list[int]:
    numbers = [value] if isinstance(value, int) else np.ravel(value).tolist()
    return [_checks.integer("a user, an epoch or a sequence", number, -1) for number in numbers]


def _check_sender(sender: int | None, *users: int) -> None:
    if sender is not None and users != (sender,):
        raise ValueError(f"user {sender} sent it in the name of {', '.join(map(str, users))}.")


class Intake:
    """Takes any bytes, in bounded memory.

    Attributes:
        shed: The number of messages that newer ones pushed out.
        malformed: The number that could not be used.
        readers: The users that read the newest rates.
    """

    def __init__(self, setup: Setup, send: Callable[[Any], None]) -> None:
        self._setup = setup
        self._send = send
        self._random = random.Random(setup.seed)
        self._delayed: deque[tuple[float, bytes, int | None]] = deque()
        self._delayed_bytes = 0
        self._reports: dict[_Users, list[_Report]] = {}  # the newest, and then the next to try if that is bad
        self._acknowledgements: dict[tuple[_Users, bytes], _Report] = {}  # the newest of each receiver
        self._progress: dict[int, bytes] = {}  # the newest of each user
        self._progress_at = 0.0
        self._disagreements: dict[int, tuple[str, float]] = {}
        self.readers = Readers()
        self.shed = 0
        self.malformed = 0

    def take(self, data: bytes, sender: int | None = None) -> None:
        """Take one message, subject to a simulation's loss and delay. A key tells which user is its `sender`."""
        if self._setup.feedback_loss and self._random.random() < self._setup.feedback_loss:
            return
        if not self._setup.feedback_delay:
            self.guarded(self._sort, data, sender)
        elif self._delayed_bytes < _MOST_DELAYED:
            self._delayed.append((time.monotonic() + self._setup.feedback_delay, data, sender))
            self._delayed_bytes += len(data) + 100
        else:
            self.shed += 1

    def guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Return what an action on a message does, or count and log that the message is bad."""
        try:
            return action(*arguments)
        except Exception as error:  # whatever it is, it would end the planner
            self.malformed += 1
            if self.malformed <= 10 or not self.malformed % 1000:
                self._send(Warn(f"dropped a message from the feedback path: {error}"))
            return None

    def _sort(self, data: bytes, sender: int | None) -> None:
        if len(data) > _LONGEST_REPORT:
            raise ValueError(f"it has {len(data):,} bytes, past the limit of {_LONGEST_REPORT:,}.")
        message = plain.read(data)
        if isinstance(message, PlainPdu) and is_uplink(message):
            uplink = Uplink(*decode_uplink(message))
            _check_sender(sender, uplink.user)
            if self._setup.has_network:
                self._send(uplink)
        elif isinstance(message, PlainPdu):
            self._keep_report(message, data, sender)
        elif is_announcement(message):
            self._compare(message, sender)
        elif next(iter(message.raw), None) == "attempt":
            wire.check_sizes(data)
            user = _checks.integer("user", message["user"], 0, MAX_USER)
            _check_sender(sender, user)
            if user in self._progress:
                self.shed += 1
            self._progress[user] = data
        else:
            raise ValueError("it is neither a report nor a stream's progress.")

    def _keep_report(self, message: PlainPdu, data: bytes, sender: int | None) -> None:
        fields = message.fields
        users = tuple(_whole_numbers(fields.get("users", fields.get("user", 0))))
        if not users or not 0 <= min(users) <= max(users) <= MAX_USER:
            raise ValueError(f"user ids must be from 0 to {MAX_USER}.")
        if sender is not None and not {"user", "users"} & fields.raw.keys():
            raise ValueError(f"user {sender} sent a report that names no user.")
        _check_sender(sender, *users)
        if users not in self._reports and len(self._reports) >= _MOST_SOURCES:
            self.shed += 1
            return
        epoch = _whole_numbers(fields.get("epoch", -1))
        sequence = max(_whole_numbers(fields.get("sequence", -1)))
        report = _Report(message, data, epoch, sequence)
        self.readers.on_report(users, time.monotonic())
        waiting = self._reports.setdefault(users, [])
        waiting.insert(sum(report.was_overtaken_by(other) for other in waiting), report)
        self.shed += len(waiting[2:])
        del waiting[2:]
        if "ack" in fields.raw and len(self._acknowledgements) < _MOST_SOURCES:
            receiver = users, bytes(fields["ack"][:4])  # two may report under one id
            if not report.was_overtaken_by(self._acknowledgements.get(receiver, report)):
                self._acknowledgements[receiver] = report

    def _compare(self, announcement: PlainFields, sender: int | None) -> None:
        user, text = disagreement(announcement, self._setup.link, self._setup.frequency)
        _check_sender(sender, user)
        addresses = announced_addresses(announcement)
        if self._setup.has_network:
            self._send(Announced(user, addresses))
        elif addresses:
            text = f"{text} user {user} has `tun`, but this end has none.".lstrip()
        self.readers.on_announcement(user, newest_header(announcement), time.monotonic())
        if text and text != self.disagreements().get(user):
            self._send(Warn(text))
        self._disagreements[user] = text, time.monotonic()

    def disagreements(self) -> dict[int, str]:
        """Return how each user's settings differ from ours, if they do."""
        since = time.monotonic() - _SETTINGS_SECONDS
        return {user: text for user, (text, heard) in self._disagreements.items() if text and heard > since}

    def pass_on(self, with_progress: bool) -> None:
        """Send the samples' process the acknowledgements and the progress that have come."""
        while self._delayed and self._delayed[0][0] <= time.monotonic():
            _, data, sender = self._delayed.popleft()
            self._delayed_bytes -= len(data) + 100
            self.guarded(self._sort, data, sender)
        decoded = [self.guarded(decode_acknowledgement, report.message) for report in self._acknowledgements.values()]
        self._acknowledgements.clear()
        if any(decoded):
            self._send(Acknowledged([item for item in decoded if item]))
        if with_progress and self._progress and time.monotonic() > self._progress_at + _PROGRESS_SECONDS:
            self._progress_at = time.monotonic()
            for user in list(self._progress)[:_PROGRESS_AT_ONCE]:
                self._send(Publish("progress", self._progress.pop(user)))

    def reports(self, seconds: float, users: set[int] | None = None) -> Iterator[tuple[Feedback, bytes]]:
        """Yield some or all users' reports, each with its bytes, for up to so long. The rest come first next time."""
        deadline = time.monotonic() + seconds
        for source in [source for source in self._reports if users is None or users.intersection(source)]:
            if time.monotonic() > deadline:
                return
            waiting = self._reports.pop(source)
            while waiting:
                report = waiting.pop(0)
                feedback = self.guarded(decode_feedback, report.message)
                if feedback:
                    self.shed += len(waiting)
                    yield feedback, report.data
                    break
