"""Holding back a report that a burst of interference may have spoiled, until the next one shows whether it lasts."""

import math

import numpy as np

from .tracking import Report

_NOISE_STEP = 2.0  # a ratio of two reports' noise that chance does not explain
_SURPRISE = 12.0  # a squared change of the channel, over the usual one
_HARMLESS = 0.01  # a squared change, over the channel's power
_SAME_CHANNEL = 0.1  # the most of that which may come with a step of gain
_CHANCE = 8.0  # the most that their stated errors put between two reports, over its mean
_LEAST_CHANGES = 2  # that must have been seen before any is called unusual
_MEMORY = 8  # changes
_MOST_HELD = 2  # reports in a row


def _power(report: Report) -> float:
    return float(np.vdot(report.channel, report.channel).real)


def _noise(report: Report) -> float:
    return report.noise + report.estimate_error


def _change(before: Report, after: Report) -> tuple[float, float]:
    """Return the squared change of the channel over its power, and the ratio of the noise.

    The common phase is left out. So is the receiver's gain, if channel and noise changed together.
    """
    old = _power(before)
    new = _power(after)
    if not (old > 0 and _noise(before) > 0 and _noise(after) > 0):
        return 0.0, 1.0
    cross = abs(complex(np.vdot(before.channel, after.channel)))
    ratio = _noise(after) / _noise(before)
    plain = 1 + (new - 2 * cross) / old
    rescaled = 1 + (new / ratio - 2 * cross / math.sqrt(ratio)) / old
    return (rescaled, 1.0) if rescaled < min(plain, _SAME_CHANNEL) else (plain, ratio)


class Screen:
    """Passes one user's reports on at once, unless one is unlike the last that was passed.

    That one waits. If the next is like it, the change is real and both pass. Otherwise it is dropped.
    """

    def __init__(self) -> None:
        self._trusted: Report | None = None
        self._held: list[Report] = []
        self._changes = 0
        self._usual = 0.0  # the mean of the squared changes
        self._interval = 0.0  # the mean of the seconds that they took

    def passed(self, report: Report) -> list[Report]:
        """Take the newest report. Return those that are now to be believed, oldest first."""
        if self._trusted is None:
            self._trusted = report
            return [report]
        if self._follows(self._trusted, report):
            self._learn(self._trusted, report)
            passed = [report]
        elif self._held and (len(self._held) == _MOST_HELD or self._follows(self._held[-1], report)):
            self._learn(self._held[-1], report)
            passed = [self._held[-1], report] if len(self._held) < _MOST_HELD else [report]
        else:
            self._held.append(report)
            return []
        self._trusted = report
        self._held = []
        return passed

    def _follows(self, before: Report, after: Report) -> bool:
        change, ratio = _change(before, after)
        if not 1 / _NOISE_STEP < ratio < _NOISE_STEP:
            return False
        if self._changes < _LEAST_CHANGES or change <= _HARMLESS:
            return True
        intervals = max((after.time - before.time) / self._interval, 1) if self._interval > 0 else 1
        chance = _CHANCE * 2 * before.estimate_error * len(before.channel) / _power(before)
        return change < _HARMLESS + chance + _SURPRISE * self._usual * intervals**2

    def _learn(self, before: Report, after: Report) -> None:
        change, _ = _change(before, after)
        self._changes += 1
        share = 1 / min(self._changes, _MEMORY)
        self._usual += share * (min(1.0, change) - self._usual)
        self._interval += share * (after.time - before.time - self._interval)
