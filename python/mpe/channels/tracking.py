"""Following one user's channel through its reports."""

import math
from typing import NamedTuple, Protocol

import numpy as np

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


def channel_change_db(before: Report, after: Report) -> float:
    """Return the share of a channel that is new since an earlier report, apart from gain, phase and noise."""
    old, new = (float(np.vdot(report.channel, report.channel).real) or math.nan for report in (before, after))
    turned = 1 - abs(np.vdot(before.channel, after.channel)) ** 2 / old / new
    noise = (len(after.channel) - 1) * (before.estimate_error / old + after.estimate_error / new)
    return 10 * math.log10(max(float(turned) - 2 * noise, 1e-6))
