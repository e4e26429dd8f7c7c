"""The feedback path's messages, sorted: reports to track, acknowledgements, progress and users' settings."""

import random
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...blocks._messages import plain, wire
from ...blocks._messages.channels import decode_feedback
from ...blocks._messages.delivery import decode_acknowledgement
from ...blocks._pmt import PlainFields, PlainPdu
from ...phy.header import MAX_USER
from ...planning.csi import Feedback
from ..announcement import disagreement, is_announcement
from .messages import Acknowledged, Publish, Setup, Warn

_MOST_SOURCES = 2 * (MAX_USER + 1)  # of reports between two plans
_MOST_DELAYED = 1 << 26  # bytes
_MOST_PROGRESS = 64  # messages between two calls of `pass_on`
_SETTINGS_SECONDS = 5.0  # for which a user's settings are believed


class Intake:
    """Takes any bytes, in bounded memory.

    Attributes:
        shed: The number of messages that newer ones pushed out.
        malformed: The number that could not be used.
    """

    def __init__(self, setup: Setup, send: Callable[[Any], None]) -> None:
        self._setup = setup
        self._send = send
        self._random = random.Random(setup.seed)
        self._delayed: deque[tuple[float, bytes]] = deque()
        self._delayed_bytes = 0
        self._reports: dict[tuple[Any, ...], tuple[PlainPdu, bytes]] = {}  # the newest, by its users
        self._acknowledgements: dict[tuple[Any, ...], PlainPdu] = {}  # the newest of each receiver
        self._progress: deque[bytes] = deque(maxlen=_MOST_PROGRESS)
        self._disagreements: dict[int, tuple[str, float]] = {}
        self.shed = 0
        self.malformed = 0

    def take(self, data: bytes) -> None:
        """Take one message, subject to a simulation's loss and delay."""
        if self._setup.feedback_loss and self._random.random() < self._setup.feedback_loss:
            return
        if not self._setup.feedback_delay:
            self.guarded(self._sort, data)
        elif self._delayed_bytes < _MOST_DELAYED:
            self._delayed.append((time.monotonic() + self._setup.feedback_delay, data))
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

    def _sort(self, data: bytes) -> None:
        message = plain.read(data)
        if isinstance(message, PlainPdu):
            self._keep_report(message, data)
        elif is_announcement(message):
            self._compare(message)
        elif next(iter(message.raw), None) == "attempt":
            wire.check_sizes(data)
            if len(self._progress) == _MOST_PROGRESS:
                self.shed += 1
            self._progress.append(data)
        else:
            raise ValueError("it is neither a report nor a stream's progress.")

    def _keep_report(self, report: PlainPdu, data: bytes) -> None:
        users = report.fields.get("users", report.fields.get("user"))
        source = tuple(np.ravel(users).tolist())
        if source not in self._reports and len(self._reports) >= _MOST_SOURCES:
            self.shed += 1
            return
        if source in self._reports:
            self.shed += 1
        self._reports[source] = report, data
        if "ack" in report.fields.raw and len(self._acknowledgements) < _MOST_SOURCES:
            receiver = bytes(report.fields["ack"][:4])  # two may report under one id
            self._acknowledgements[source, receiver] = report

    def _compare(self, announcement: PlainFields) -> None:
        user, text = disagreement(announcement, self._setup.link, self._setup.frequency)
        if text and text != self.disagreements().get(user):
            self._send(Warn(text))
        self._disagreements[user] = text, time.monotonic()

    def disagreements(self) -> dict[int, str]:
        """Return how each user's settings differ from ours, if they do."""
        since = time.monotonic() - _SETTINGS_SECONDS
        return {user: text for user, (text, heard) in self._disagreements.items() if text and heard > since}

    def pass_on(self) -> None:
        """Send the samples' process the acknowledgements and the progress that have come."""
        while self._delayed and self._delayed[0][0] <= time.monotonic():
            _, data = self._delayed.popleft()
            self._delayed_bytes -= len(data) + 100
            self.guarded(self._sort, data)
        decoded = [self.guarded(decode_acknowledgement, report) for report in self._acknowledgements.values()]
        self._acknowledgements.clear()
        if any(decoded):
            self._send(Acknowledged([item for item in decoded if item]))
        while self._progress:
            self._send(Publish("progress", self._progress.popleft()))

    def reports(self, seconds: float, users: set[int] | None = None) -> Iterator[tuple[Feedback, bytes]]:
        """Yield some or all users' reports, each with its bytes, for up to so long. The rest come first next time."""
        deadline = time.monotonic() + seconds
        for source in [source for source in self._reports if users is None or users.intersection(source)]:
            if time.monotonic() > deadline:
                return
            report, data = self._reports.pop(source)
            feedback = self.guarded(decode_feedback, report)
            if feedback:
                yield feedback, data
