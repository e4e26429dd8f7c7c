"""Predicting a moving channel from reports that each have a common phase of their own."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray, RealArray
from .._limits import MAX_ANTENNAS
from .prediction_kernels import alike, appended, blend, distance, norm
from .prediction_model import Climb, Fit, Window, survey
from .prediction_record import Record
from .tracking import Report

_WINDOW = 32  # reports that a prediction is made from
_MANY_ENTRIES = 16  # in a report, from which its common phase is known as soon as it comes
_FIRST_SURVEY = 4  # reports that a first fit needs
_CLIMB_EVERY = 8  # reports, once the track has settled
_SPARING_CLIMB_EVERY = 16
_UNFITTED_TURN = 1.0  # radians of Doppler between fits of the phases. Past about 3, their errors feed on each other.
_POWER_MEMORY = 256  # reports
_HISTORY = 512  # soundings past which a tracker has forgotten all that matters
_FIRST_GUESS = 1e-3  # of the noise over the power, where none is stated
_SURPRISE = 25.0  # a report's squared miss over the usual one, past which the channel did not just move
_LEAP = 25.0  # in power
_RANGE = 1e8  # of a report's amplitude, either way, within one track
_LARGEST = 1e150  # entry whose square is still a number


class Predictor:
    """A tracker that learns how one user's channel moves. docs/reference/prediction.md gives the method.

    A report that is not finite, or is older than the newest, is ignored. It scores its own predictions at the horizon
    that `at` was last asked for. `horizon` is the one to start with, in seconds. If it is `sparing`, a band's reports
    are turned to match their forecast, and their phases are fitted together only now and then.
    """

    def __init__(self, horizon: float | None = None, *, sparing: bool = False) -> None:
        self._sparing = sparing
        self._newest: Report | None = None
        self._horizon = horizon  # the latest that was asked for, in seconds
        self._restart()

    def _restart(self) -> None:
        self._window: Window | None = None
        self._fit: Fit | None = None
        self._climb = Climb()
        self._record = Record()
        self._count = 0
        self._gain = 1.0  # the window holds reports divided by this
        self._usual_miss = 0.0
        self._recent_power = 0.0
        self._next_survey: float = _FIRST_SURVEY  # the count of reports at which every Doppler is next tried
        self._last_survey = 0
        self._fitted = -math.inf  # when the reports' phases were last fitted together

    def add(self, report: Report) -> None:
        """Take the newest report."""
        time = float(report.time)
        channel = np.array(report.channel, np.complex128)
        previous = self._newest
        y = channel.view(np.float64)
        size = (norm(y) if self._sparing else math.hypot(*y.tolist())) / math.sqrt(len(channel))
        if not (size < _LARGEST and math.isfinite(time)) or (previous and time < previous.time):
            return
        if size < 1 / _LARGEST and self._window:
            return  # a lost sounding, filled with zeros
        error = float(report.estimate_error) if 0 < report.estimate_error < math.inf else 0.0
        report = Report(time, channel, float(report.noise), error)
        self._newest = report
        if size < 1 / _LARGEST:
            self._restart()
            return
        window = self._window
        like = y
        if window and previous:
            if len(y) != len(window.Y) or not 1 / _RANGE < size / self._gain < _RANGE:
                self._restart()
            elif self._count <= 8 and not 1 / _LEAP < size * size / (self._gain**2 * self._recent_power) < _LEAP:
                self._restart()  # too soon to tell a change of gain from a wild report
            elif time - window.times.item(-1) < 1e-9:
                return
            elif self._fit:
                like = self._judge(self._fit, window, report, previous, size)
            else:
                like = window.Y[:, -1].copy()
        self._extend(report, size, like)

    def _ahead(self, window: Window) -> float:
        """Return the horizon at which predictions are scored."""
        return 4 * window.interval if self._horizon is None else max(self._horizon, window.interval)

    def _judge(self, fit: Fit, window: Window, report: Report, previous: Report, size: float) -> RealArray:
        """Return what a new report was expected to be. Follow a change of gain, and start again after a jump."""
        y = report.channel.view(np.float64)
        expected, error = fit.forecast(report.time, False)
        miss = distance(expected, y / self._gain)
        usual = max(error + fit.noise, self._usual_miss)
        ratio = report.noise / previous.noise if previous.noise > 0 else 1.0
        if 1e-8 < ratio < 1e8 and not 0.6 < ratio < 1 / 0.6:
            hinted = self._gain * math.sqrt(ratio)
            hinted_miss = distance(expected, y / hinted)
            if hinted_miss < miss:
                self._gain = hinted
                miss = hinted_miss
        if miss > _SURPRISE * usual and self._count > 8:
            strength = 2 * float(expected @ expected) / len(y)
            gain = size / max(math.sqrt(strength), 1 / _RANGE)
            rest = distance(expected, y / gain)
            if strength > _SURPRISE * usual and rest < min(miss / 10, _SURPRISE * usual / 3):
                self._gain = gain
                miss = rest
            elif miss > min(window.power, strength) / 4 and miss > 4 * _SURPRISE * usual:
                self._restart()
                return expected
        if miss > 8 * usual:  # the room may have changed its pace
            self._next_survey = min(self._next_survey, max(self._count + 3, self._last_survey + _WINDOW // 2))
        self._usual_miss += (miss - self._usual_miss) / min(self._count - 3, 16)
        self._record.score(report.time, y / self._gain, fit.noise, window.interval, self._ahead(window))
        return expected

    def _extend(self, report: Report, size: float, like: RealArray) -> None:
        """Put a report in the window, and fit it."""
        old = self._window
        fit = self._fit
        if old is None:
            self._gain = size
            like = report.channel.view(np.float64) / size
            old = Window(np.empty(0), np.empty(0), np.empty((len(like), 0)), 0.0, False, 0.0)
        self._count += 1
        strength = (size / self._gain) ** 2
        self._recent_power += (strength - self._recent_power) / min(self._count, 12)
        power = old.power + (strength - old.power) / min(self._count, _POWER_MEMORY)
        power = min(max(power, self._recent_power / 4), 8 * self._recent_power)  # a change of gain may go unseen
        known = report.estimate_error > 0
        error = min(report.estimate_error / self._gain / self._gain, 1e30) if known else _FIRST_GUESS * power
        y = report.channel.view(np.float64) / self._gain
        arrays = appended(old.times, old.noise, fit.Y if fit else old.Y, _WINDOW - 1, report.time, error, y, like)
        interval = (report.time - arrays[0].item(0)) / max(len(arrays[0]) - 1, 1)
        window = Window(*arrays, power, known, interval, self._sparing and len(report.channel) >= _MANY_ENTRIES)
        self._window = window
        surveying = self._count >= self._next_survey
        is_settled = self._count >= 2 * _WINDOW
        period = _SPARING_CLIMB_EVERY if window.has_sure_phases else _CLIMB_EVERY
        climbing = not is_settled or self._count % period == 0
        if fit and (surveying or climbing):  # rivals must meet it on equal terms
            fit = Fit(window, fit.model, window.Y, 2)
            self._fitted = report.time
        elif fit and window.has_sure_phases and fit.model.doppler * (report.time - self._fitted) < _UNFITTED_TURN:
            fit = Fit(window, fit.model, window.Y, 0, fit)
        elif fit:
            fit = Fit(window, fit.model, window.Y, 2, fit)
            self._fitted = report.time
        if surveying:
            fit = survey(window, fit)
            self._last_survey = self._count
            self._next_survey = self._count * 3 // 2 if self._count < _WINDOW else math.inf
        elif fit and climbing:
            fit = self._climb.step(window, fit)
        if fit and self._count >= 8:
            self._record.keep(report.time, fit, self._ahead(window))
        self._fit = fit

    def at(self, time: float, span: float = 0.0) -> tuple[ComplexArray, float]:
        """Return the channel at a time, and each entry's error over the `span` seconds centred on it."""
        newest = self._newest
        window = self._window
        fit = self._fit
        if newest is None:
            raise ValueError("there is no usable report to predict from. Add a finite one first.")
        if window is None:
            return newest.channel, newest.estimate_error
        time = float(time)
        horizon = abs(time - newest.time)
        self._horizon = horizon
        if fit is None:
            drift = _drift(window, math.hypot(horizon, span / math.sqrt(12)))
            return newest.channel, newest.estimate_error + drift * self._gain**2
        tally = self._record.tally(horizon / window.interval)
        channel, error, moved = fit.held_forecast(time, float(span))
        error = min(error * tally.correction, max(error, window.power))
        if tally.share:
            channel = blend(channel, newest.channel.view(np.float64) / self._gain, tally.share)
            error += tally.share * (tally.blended_error - error)
        error = min(error + moved, max(error, window.power))
        if not math.isfinite(error):
            return newest.channel, window.power * self._gain**2
        return (channel * self._gain).view(np.complex128), error * self._gain**2


def _drift(window: Window, horizon: float) -> float:
    """Return how far a channel may move from its newest report, when there are too few to fit a model."""
    if len(window.times) == 1:
        return window.power if horizon > 0 else 0.0
    moved = distance(window.Y[:, 0].copy(), window.Y[:, -1].copy())
    if window.noise_is_known:  # over a band's many entries the noise is near its mean, so it can be told from motion
        moved = max(moved - max(1 - 16 / len(window.Y), 0) * (window.noise.item(0) + window.noise.item(-1)), 0)
    reach = min(horizon / (window.times.item(-1) - window.times.item(0)), 1e9)
    return min(moved * reach**2, window.power)


def predict_channels(
    track: ArrayLike, times: ArrayLike, at: float, *, estimate_error: ArrayLike | None = None
) -> tuple[ComplexArray, RealArray]:
    """Predict every user's channel from its past soundings. The Doppler is learned from them.

    Each sounding of each user may have a common phase of its own, and so has the result.

    Args:
        track: (soundings, K, M) channel estimates, oldest first. Leave out a lost sounding.
        times: The (soundings,) rising times in seconds. They need not be evenly spaced.
        at: The time to predict for, no earlier than the last sounding.
        estimate_error: The variance of each entry's error in the track: one number, or one per user.
            If it is left out, or 0, it is worked out from the track.

    Returns:
        The (K, M) channels at the last sounding's gain, and the (K,) variance of each entry's error with the
        common phase taken out. Pass that to `select_users` and `precode` as `estimate_error`.
    """
    track, times = _checked(track, times)
    at = _checks.number("at", at)
    if at < times[-1]:
        raise ValueError(f"at must not be before the last sounding, at {times[-1]:g} s, but got {at:g}. Cut the track.")
    _, K, M = track.shape
    errors = _checks.per_user("estimate_error", 0.0 if estimate_error is None else estimate_error, K, zero_ok=True)
    H = np.empty((K, M), np.complex128)
    stated = np.empty(K)
    for user in range(K):
        predictor = Predictor(at - times.item(-1))
        for time, channel in zip(times[-_HISTORY:].tolist(), track[-_HISTORY:, user]):
            predictor.add(Report(time, channel, 0.0, errors[user]))
        H[user], stated[user] = predictor.at(at)
    return H, stated


def _checked(track: ArrayLike, times: ArrayLike) -> tuple[ComplexArray, RealArray]:
    track = _checks.numeric("track", track)
    times = _checks.numeric("times", times)
    if track.ndim != 3 or track.size == 0:
        hint = " For one user, pass track[:, None]." if track.ndim == 2 else ""
        raise ValueError(f"track must have shape (soundings, users, antennas), but has shape {track.shape}.{hint}")
    if track.shape[2] > MAX_ANTENNAS:
        raise ValueError(f"track has {track.shape[2]:,} antennas, past the limit of {MAX_ANTENNAS}. Is it transposed?")
    if times.shape != track.shape[:1] or times.dtype.kind == "c":
        raise ValueError(
            f"times must be {len(track)} real numbers, one for each sounding, but got {_checks.shown(times)}."
        )
    track = track.astype(np.complex128)
    times = times.astype(np.float64)
    for name, values, limit in (("track", track, _LARGEST / 10), ("times", times, 1e18)):
        bad = np.argwhere(~(np.abs(values) < limit))
        if len(bad):
            raise ValueError(
                f"{name} must be finite and under {limit:g}, but {name}{bad[0].tolist()} is {values[tuple(bad[0])]}. "
                "Leave that sounding out."
            )
    bad = np.flatnonzero(np.diff(times) <= 0)
    if len(bad):
        raise ValueError(
            f"times must rise, but times[{bad[0] + 1}] is {times[bad[0] + 1]:g}, after {times[bad[0]]:g}. "
            "Sort the soundings by time, and drop repeats."
        )
    return track, times


def warm_up() -> None:
    """Compile every kernel, so that the first reports are not kept waiting."""
    predictor = Predictor()
    for time in range(16):
        predictor.add(Report(time, np.exp([0.1j * time, -0.2j * time]), 0.01, 0.001))
        predictor.at(time + 2.0, 1.0)
    norm(np.ones(2))
    blend(np.ones(2), np.ones(2), 0.5)  # these two are needed only on some tracks
    alike(np.ones(2), np.ones(2), np.ones(2), np.ones(2), 1.0)
