"""One user's output: when its transfer is over, and what to say of one that is not whole."""

import contextlib
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import _interrupts
from ..io.places import STANDARD
from ..io.transfers import PipeSink
from ..mac.transfer.records import STATES
from .file_writer import file_writer
from .running import TOLD_TO_STOP, Callbacks, out_of_time, pause
from .transfers import fraction, shortfall

# Each wait is the longer of some seconds and some frames.
_AFTER_CLOSE = 0.3, 4  # for the transmitter to hear that its last record came
_AFTER_ERROR = 2.0, 10  # and that the output failed
_DESERTED = 60.0, 50  # without frames, after which a receiver that has had every byte waits no longer
_LAST_CHECK_SECONDS = 1.0  # for the output, in a run that was cut short
_NOTICE_SECONDS = 2.0


class FileReception:
    """Follows a `file_writer` from outside its flowgraph.

    Attributes:
        name: The output's, for messages.
    """

    def __init__(self, writer: file_writer, path: Path, frame_seconds: float, callbacks: Callbacks) -> None:
        self._writer = writer
        self._stream = writer.stream
        self.name = "standard output" if path == STANDARD else str(path)
        self._frame_seconds = frame_seconds
        self._callbacks = callbacks
        self._began = time.monotonic()
        self._leave_at = math.inf
        self._plain_failure = ""  # of packets outside a stream
        if writer.found:
            callbacks.notice(f"Appending to {path}, which has {writer.found:,} bytes. It is kept, whatever comes.")

    @property
    def is_whole(self) -> bool:
        return self._stream.state == "whole"

    @property
    def is_backed_up(self) -> bool:
        """Whether bytes wait for a pipe to take them."""
        return self._writer.sink.unwritten > 0 and not self._stream.error

    def _seconds(self, wait: tuple[float, int]) -> float:
        seconds, frames = wait
        return max(seconds, frames * self._frame_seconds)

    def is_over(self, silence: float) -> bool:
        """Whether the transfer is over, and the transmitter has heard so or has been silent for too many seconds."""
        now = time.monotonic()
        if self._stream.closed or self._stream.error:
            wait = _AFTER_CLOSE if self._stream.closed else _AFTER_ERROR
            self._leave_at = min(self._leave_at, now + self._seconds(wait))
        has_had_all = self._stream.state in ("whole", "corrupt") or self._stream.is_checking
        return now > self._leave_at or (has_had_all and silence > self._seconds(_DESERTED))

    def finish(self, stopped_by: str, seconds: float | None) -> str:
        """Once the flowgraph has stopped, pass on what waits, and check the disk. Return what cut the run short.

        A pipe is waited for only within the run's `seconds`, and nothing for long once the run was told to stop.
        """
        began = time.monotonic()
        deadline = math.inf
        callbacks = self._callbacks
        if stopped_by == TOLD_TO_STOP:
            deadline = began + _LAST_CHECK_SECONDS
            callbacks = Callbacks()
        elif seconds is not None and isinstance(self._writer.sink, PipeSink):
            deadline = max(self._began + seconds, began + _LAST_CHECK_SECONDS)
        notice_due = began + _NOTICE_SECONDS
        with contextlib.suppress(KeyboardInterrupt), _interrupts.held():
            while not self._is_settled():
                if time.monotonic() > deadline:
                    return stopped_by or out_of_time(seconds or 0)
                if time.monotonic() > notice_due:
                    notice_due = math.inf
                    callbacks.notice(f"Waiting for {self.name} to be {'read' if self.is_backed_up else 'checked'}")
                pause(callbacks)
            return stopped_by
        return TOLD_TO_STOP

    def _is_settled(self) -> bool:
        self._stream.progress()
        if self._stream.error:
            return True
        if self._stream.state != "waiting" or not self._writer.appended:
            return not (self._stream.is_checking or self.is_backed_up)
        try:
            verdict = self._writer.sink.holds(self._stream.have, self._stream.digest())
        except OSError as error:
            self._plain_failure = f"cannot be written: {error.strerror}"
            return True
        self._plain_failure = {
            True: "",
            False: "does not hold what came: something else has changed it",
            None: "was not all written and checked when this end stopped",
        }[verdict]
        return verdict is not None

    def progress(self) -> dict[str, Any]:
        """Return the writer's progress, without the bytes that a pipe has not taken."""
        progress = self._writer.progress()
        return progress | {"bytes": max(progress["bytes"] - self._writer.sink.unwritten, 0)}

    def describe(self) -> str:
        """Return how much has arrived."""
        return fraction(self.progress())

    def _cause(self, stopped_by: str) -> str:
        state = self._stream.state
        if state == "unwritable":
            return f"{STATES[state]} ({self.name}: {self._stream.error})"
        if state == "corrupt":
            return f"{STATES[state]} (something else has changed, moved or removed {self.name})"
        cause = stopped_by if state == "moving" else STATES[state]
        return f"{cause}, while nothing was reading {self.name}" if self.is_backed_up else cause

    def failure(self, stats: Mapping[str, Any], stopped_by: str) -> str:
        """Return why the output is not all that was sent, or an empty string."""
        whose = f"user {stats['user']}'s output"
        if self.is_whole:
            return ""
        if self._stream.is_checking and not self.is_backed_up:
            return f"{whose} has had every byte, but is unverified: {stopped_by} before {self.name} was checked."
        if self._stream.state != "waiting":
            return shortfall(self.progress(), self._cause(stopped_by))
        if self._plain_failure:
            return f"{whose}, {self.name}, {self._plain_failure}."
        if stats["packets_missed"]:
            return f"{whose} has gaps: {stats['packets_missed']:,} packet(s) were lost."
        if stats["restarts"]:
            return f"{whose} may have a gap or a repeat: the transmitter restarted on the way."
        return "" if self._writer.appended else shortfall(self.progress(), f"nothing had come for it when {stopped_by}")
