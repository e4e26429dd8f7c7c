"""Noticing that a radio has died. The stock blocks only fall silent, or end their own thread."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NoReturn

from . import termination
from .radio import Radio

_FIRST_SECONDS = 20.0  # for the first sample
_SILENT_SECONDS = 3.0
_POLL_SECONDS = 0.2  # the most that one look adds, so that a stall of this process is not blamed on the radio


class Watchdog:
    """Follows the count of samples through a radio's block.

    Attributes:
        is_silent: Whether no sample passed between the last two looks.
        pause: The seconds for which a healthy radio may pass none.
    """

    def __init__(self, block: Any, name: str, host: Callable[[], float] = time.monotonic) -> None:
        self._transmits = block.input_signature().max_streams() != 0
        self._block = block
        self._name = name
        self._host = host
        self._count = 0
        self._looked_at = -math.inf
        self._silence = 0.0
        self.is_silent = False
        self.pause = 0.0
        if self._transmits:
            termination.outlive(block)

    def look(self) -> str:
        """Return why the radio is taken for dead, or an empty string. Call it often while the flowgraph runs."""
        try:
            count = self._block.nitems_read(0) if self._transmits else self._block.nitems_written(0)
        except RuntimeError:  # the flowgraph has not started
            return ""
        now = self._host()
        self.is_silent = count == self._count
        self._silence = self._silence + min(now - self._looked_at, _POLL_SECONDS) if self.is_silent else 0.0
        self._count = count
        self._looked_at = now
        limit = self.pause + (_SILENT_SECONDS if count else _FIRST_SECONDS)
        if self._silence < limit:
            return ""
        verb = "taken" if self._transmits else "given"
        return f"{self._name} has {verb} no samples for {limit:.0f} s. Check its cable and its power, and start again."


class WatchedRadio(Radio):
    """A real radio, which sets its watchdog once it is open."""

    _watchdog: Watchdog | None = None
    _failure = ""

    def allow_pause(self, seconds: float) -> None:
        if self._watchdog:
            self._watchdog.pause = seconds

    @property
    def failure(self) -> str:
        self._failure = self._failure or (self._watchdog.look() if self._watchdog else "")
        return self._failure

    @property
    def is_silent(self) -> bool:
        return bool(self._watchdog and self._watchdog.is_silent)


def exit_with(failure: str) -> NoReturn:
    """End a flowgraph's script with status 1, from any thread. Its main thread waits for a graph that may not end."""
    print(f"gr-mpe: {failure}", file=sys.stderr, flush=True)
    os._exit(1)


def exit_if_lost(block: Any, name: str) -> None:
    """In a flowgraph's script: end the process with status 1, and the radio's name, if samples stop passing."""
    watchdog = Watchdog(block, name)

    def watch() -> None:
        while not (failure := watchdog.look()):
            time.sleep(_POLL_SECONDS)
        exit_with(failure)

    threading.Thread(target=watch, name="gr-mpe watchdog", daemon=True).start()
