"""The predictor for reports that come by the clock, however fast."""

import math

import numpy as np

from .._arrays import ComplexArray
from .prediction import Predictor
from .prediction_kernels import blend, distance
from .tracking import Report

_POOLS_TO_A_HORIZON = 8
_LONGEST_POOL = 4e-3  # seconds
_JUMP = 0.05  # a squared change, over the power, that neither noise nor motion within a pool explains


class RealTimePredictor:
    """A tracker like `Predictor`, whose memory follows the horizon and not the rate of reports.

    A `Predictor` looks back over a fixed number of reports, which at a high rate span less time than it must look
    ahead. So reports that come close together are pooled into their mean. A band is also fitted more sparingly.
    """

    def __init__(self) -> None:
        self._predictor = Predictor(sparing=True)
        self._spacing = _LONGEST_POOL
        self._newest: Report | None = None
        self._passed = -math.inf  # the time of the newest report that the predictor has had a share of
        self._pool: Report | None = None
        self._pooled = 0

    def add(self, report: Report) -> None:
        """Take the newest report."""
        if not math.isfinite(report.time) or (self._newest and report.time < self._newest.time):
            return
        self._newest = report
        pool = self._joined(self._pool, report) if self._pool else report
        if pool is not None and report.time - self._passed < self._spacing:
            self._pool = pool
            self._pooled += 1
            return
        self._predictor.add(pool or report)
        self._passed = report.time
        self._pool = None
        self._pooled = 0

    def _joined(self, pool: Report, report: Report) -> Report | None:
        """Return the mean of the pool's reports and one more, or None if that one is not of the same channel."""
        old = np.ascontiguousarray(pool.channel, np.complex128).view(np.float64)
        new = np.ascontiguousarray(report.channel, np.complex128).view(np.float64)
        if len(old) != len(new):
            return None
        power = 2 * float(old @ old) / len(old)
        if not distance(old, new) < _JUMP * power + 4 * (pool.estimate_error + report.estimate_error):
            return None
        share = 1 / (self._pooled + 1)
        return Report(
            time=pool.time + share * (report.time - pool.time),
            channel=blend(old, new, share).view(np.complex128),
            noise=report.noise,
            estimate_error=(1 - share) ** 2 * pool.estimate_error + share**2 * report.estimate_error,
        )

    def at(self, time: float, span: float = 0.0) -> tuple[ComplexArray, float]:
        """Return the channel at a time, and each entry's error over the `span` seconds centred on it."""
        if self._newest:
            self._spacing = min((time - self._newest.time) / _POOLS_TO_A_HORIZON, _LONGEST_POOL)
        return self._predictor.at(time, span)
