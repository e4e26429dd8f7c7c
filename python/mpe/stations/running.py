"""What the runs of both stations share: how they are watched, stopped and reported on."""

import contextlib
import dataclasses
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from .. import _interrupts
from ..blocks.recorder import record_failure, recorder
from ..radios.radio import Sink, Source
from ..settings import LinkSettings
from .flowgraph import Flowgraph

TOLD_TO_STOP = "this end was told to stop"
_POLL_SECONDS = 0.02
_PROGRESS_SECONDS = 1.0
_TROUBLE_SECONDS = 2.0
_REPEAT_SECONDS = 10.0
_PIPE_SECONDS = 0.3


@dataclasses.dataclass(frozen=True)
class Callbacks:
    """How a running station speaks to its caller, in the caller's thread."""

    notice: Callable[[str], Any] = lambda text: None  # something that is said once
    progress: Callable[[str], Any] = lambda line: None  # once a second, if it has changed
    trouble: Callable[[str], Any] = lambda cause: None  # now and then, while something is wrong
    should_stop: Callable[[], Any] = lambda: False  # polled; a true value acts as Ctrl-C does


class Result(NamedTuple):
    """How a station's run ended."""

    stats: dict[str, Any]  # with each file's progress
    summary: str
    failures: list[str]  # a sentence for each part of the job that was not done


class Watched(Protocol):
    """A station at work."""

    def poll(self) -> bool:
        """Return whether the work is over."""

    def describe(self) -> str:
        """Return one line of progress."""

    def trouble(self) -> str:
        """Return the cause of anything that is wrong, or an empty string."""


class Unchanged:
    """Tells how long a value has stayed the same."""

    def __init__(self) -> None:
        self._value: Any = object()
        self._since = 0.0

    def seconds(self, value: Any) -> float:
        """Take the value as it is now."""
        now = time.monotonic()
        if value != self._value:
            self._value = value
            self._since = now
        return now - self._since


def pause(callbacks: Callbacks) -> None:
    """Wait a moment. Raise KeyboardInterrupt if the station has been told to stop."""
    time.sleep(_POLL_SECONDS)
    _interrupts.check()
    if callbacks.should_stop():
        raise KeyboardInterrupt


def out_of_time(seconds: float) -> str:
    """Return what cut short a run that had a time limit."""
    return f"the time of `seconds={seconds:g}` ran out"


def _watch(station: Watched, seconds: float | None, callbacks: Callbacks) -> str:
    began = time.monotonic()
    progress_due = began + _PROGRESS_SECONDS
    trouble_due = began + _TROUBLE_SECONDS
    said = ""
    while not station.poll():
        now = time.monotonic()
        if seconds is not None and now > began + seconds:
            return out_of_time(seconds)
        if now > progress_due and station.describe() != said:
            said = station.describe()
            progress_due = now + _PROGRESS_SECONDS
            callbacks.progress(said)
        if now > trouble_due:
            cause = station.trouble()
            trouble_due = now + (_REPEAT_SECONDS if cause else _TROUBLE_SECONDS)
            if cause:
                callbacks.trouble(cause)
        pause(callbacks)
    return ""


def run_watched(graph: Flowgraph, station: Watched, greeting: str, seconds: float | None, callbacks: Callbacks) -> str:
    """Run a flowgraph until its work is over, its time is up, or it is told to stop. Return what cut it short."""
    try:
        with graph.running(warn=False):
            callbacks.notice(greeting)
            return _watch(station, seconds, callbacks)
    except KeyboardInterrupt:
        return TOLD_TO_STOP


def at_true_rate(link: LinkSettings, radio: Sink | Source, callbacks: Callbacks) -> LinkSettings:
    """Return the settings with the rate that an open radio really runs at, and say so if it differs."""
    if abs(radio.sample_rate / link.sample_rate - 1) > 1e-6:
        callbacks.notice(
            f"The radio runs at {radio.sample_rate:.9g} samples a second, not {link.sample_rate:.9g}. "
            "Give the other end that rate."
        )
    return dataclasses.replace(link, sample_rate=radio.sample_rate)


def in_words(error: BaseException) -> str:
    """Return an exception as the cause of a failure."""
    if isinstance(error, KeyboardInterrupt):
        return f"{TOLD_TO_STOP}."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error) if isinstance(error, (ValueError, ImportError, OSError)) else f"{type(error).__name__}: {error}"


class FailureLog:
    """Says in a run's record, if it has one, why the run failed.

    Attributes:
        recorder: The run's, once it has one. A run that fails sooner is recorded under the settings given here.
    """

    def __init__(self, path: Path | None, end: str, settings: Mapping[str, Any]) -> None:
        self._path = path
        self._end = end
        self._settings = settings
        self.recorder: recorder | None = None

    def add(self, *causes: str) -> None:
        """Add a line for each cause, once the flowgraph has stopped."""
        if causes and self._path and not self.recorder:
            self.recorder = recorder(self._path, self._settings)
        if not (causes and self.recorder):
            return
        if self._path and self._path.is_fifo():  # which nobody may be reading
            writer = threading.Thread(target=self._write, args=(self.recorder, causes), daemon=True)
            writer.start()
            writer.join(_PIPE_SECONDS)
        else:
            self._write(self.recorder, causes)

    def _write(self, block: recorder, causes: tuple[str, ...]) -> None:
        for cause in causes:
            record_failure(block, cause, self._end)

    @contextlib.contextmanager
    def of_exceptions(self) -> Iterator[None]:
        """Add any exception on its way out."""
        try:
            yield
        except BaseException as error:
            with contextlib.suppress(ValueError, OSError):  # the record itself may be what failed
                self.add(in_words(error))
            raise
