"""How a user's past predictions turned out."""

import math
from collections import deque

from .._arrays import RealArray
from .prediction_kernels import distance
from .prediction_model import Fit

_FORGETTING = 0.97  # for each prediction scored
_PRIOR = 3.0  # the number of predictions that the model's own word is worth
_CAUTION = 1.3  # true over expected error, before any is scored: the model was fitted to the same reports
_LEAST_SHARE = 0.2  # a smaller one is mostly chance


class ErrorCounter:
    """What the scores at one band of horizons say.

    Attributes:
        correction: True over expected error. It stays near the prior while the reports' noise hides the error.
        share: How far towards the newest report a prediction is best moved, from 0 to 1.
        blended_error: The mean error after that move.
    """

    def __init__(self) -> None:
        self._sums = [0.0] * 6
        self.correction = _CAUTION
        self.share = 0.0
        self.blended_error = 0.0

    def add(self, predicted: RealArray, expected: float, newest: RealArray, y: RealArray, noise: float) -> None:
        """Score a prediction, its expected error, and the report that was then the newest, on a noisy report."""
        scores = 1.0, distance(predicted, y), expected, distance(newest, y), distance(predicted, newest), noise
        self._sums = [_FORGETTING * total + score for total, score in zip(self._sums, scores)]
        count, missed, expected, held, apart, noise = self._sums
        prior = (_PRIOR * expected + 2 * noise) / count
        self.correction = max((missed - noise + _CAUTION * prior) / (expected + prior), 0.3)
        # The error along the line from one to the other is a parabola, and the three distances fix it.
        best = (missed - held + apart) / (2 * apart) if apart > 0 else 0.0
        share = min(best * count / (count + 1), 1.0) if count >= _PRIOR and best > _LEAST_SHARE else 0.0
        self.share = share
        blended = (1 - share) * missed + share * held - share * (1 - share) * apart
        self.blended_error = max(blended - noise, abs(blended) / 2) / count


class Record:
    """Keeps a few old fits, and scores each on the report that comes one horizon later."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, Fit]] = deque(maxlen=4)
        self._tallies: dict[int, ErrorCounter] = {}

    def tally(self, intervals: float) -> ErrorCounter:
        """Return the tally for a horizon of about so many report intervals: 1, 4, 16, 64, or 256 and more."""
        band = round(math.log(min(max(intervals, 1), 256), 4))
        return self._tallies.get(band) or self._tallies.setdefault(band, ErrorCounter())

    def keep(self, time: float, fit: Fit, horizon: float) -> None:
        """Take the fit made at a time, unless the one before is too recent to be worth another score."""
        if not self._waiting or time - self._waiting[-1][0] > horizon / 2:
            self._waiting.append((time, fit))

    def score(self, time: float, y: RealArray, noise: float, interval: float, horizon: float) -> None:
        """Score the fits that are due on a new report."""
        while self._waiting and time - self._waiting[0][0] > horizon - 0.6 * interval:
            made, fit = self._waiting.popleft()
            predicted, expected = fit.forecast(time)
            self.tally((time - made) / interval).add(
                predicted, expected, fit.Y[:, -1].copy(), y, noise * (1 - 1 / len(y))
            )
