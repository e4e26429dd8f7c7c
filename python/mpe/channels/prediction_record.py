"""How a user's past predictions turned out."""

import math
from collections import deque

from .._arrays import RealArray
from .prediction_kernels import distance
from .prediction_model import Fit

_FORGETTING = 0.97  # for each prediction scored
_PRIOR = 3.0  # the number of predictions that the model's own word is worth
_CAUTION = 1.3  # true over expected error, before any is scored: the model was fitted to the same reports


class Tally:
    """Fading sums of errors, for one band of horizons."""

    def __init__(self) -> None:
        self._count = self._missed = self._expected = self._held = self._noise = 0.0

    def add(self, missed: float, expected: float, held: float, noise: float) -> None:
        """Take a prediction's distance from a noisy report, the model's figure, and the then newest report's."""
        self._count = _FORGETTING * self._count + 1
        self._missed = _FORGETTING * self._missed + missed
        self._expected = _FORGETTING * self._expected + expected
        self._held = _FORGETTING * self._held + held
        self._noise = _FORGETTING * self._noise + noise

    @property
    def correction(self) -> float:
        """True over expected error. It stays near the prior while the reports' noise hides the error."""
        if not self._count:
            return _CAUTION
        prior = (_PRIOR * self._expected + 2 * self._noise) / self._count
        return max((self._missed - self._noise + _CAUTION * prior) / (self._expected + prior), 0.3)

    @property
    def newest_error(self) -> float | None:
        """The error of holding the newest report, if that has done better than predicting."""
        if self._count < _PRIOR or self._held * (1 + 1 / self._count) >= self._missed:
            return None
        return max(self._held - self._noise, self._held / 2) / self._count


class Record:
    """Keeps a few old fits, and scores each on the report that comes one horizon later."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, Fit]] = deque(maxlen=5)
        self._tallies: dict[int, Tally] = {}

    def tally(self, intervals: float) -> Tally:
        """Return the tally for a horizon of about so many report intervals: 1, 4, 16, 64, or 256 and more."""
        band = round(math.log(min(max(intervals, 1), 256), 4))
        return self._tallies.get(band) or self._tallies.setdefault(band, Tally())

    def keep(self, time: float, fit: Fit, horizon: float) -> None:
        """Take the fit made at a time, unless the one before is too recent to be worth another score."""
        if not self._waiting or time - self._waiting[-1][0] > horizon / 3:
            self._waiting.append((time, fit))

    def score(self, time: float, y: RealArray, noise: float, interval: float, horizon: float) -> None:
        """Score the fits that are due on a new report."""
        while self._waiting and time - self._waiting[0][0] > horizon - 0.6 * interval:
            made, fit = self._waiting.popleft()
            predicted, expected = fit.forecast(time)
            self.tally((time - made) / interval).add(
                distance(predicted, y), expected, distance(fit.Y[:, -1].copy(), y), noise * (1 - 1 / len(y))
            )
