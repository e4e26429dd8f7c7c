"""Following one user's channel through its reports."""

from typing import NamedTuple, Protocol

from .._arrays import ComplexArray


class Report(NamedTuple):
    """One user's estimate of its channel."""

    time: float  # of the sounding, in seconds
    channel: ComplexArray
    noise: float
    estimate_error: float


class Tracker(Protocol):
    """Takes one user's reports, in order of time."""

    def add(self, report: Report) -> None:
        """Take the newest report."""

    def at(self, time: float, span: float = 0.0) -> tuple[ComplexArray, float]:
        """Return the channel at a later time, and the variance of each entry's error, at the newest report's gain.

        The channel may have any common phase. The error is that of holding it for `span` seconds centred on `time`.
        """


class NewestReport:
    """Takes the channel to be still."""

    def add(self, report: Report) -> None:
        self._report = report

    def at(self, time: float, span: float = 0.0) -> tuple[ComplexArray, float]:
        return self._report.channel, self._report.estimate_error
