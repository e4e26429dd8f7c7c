"""Moving power from a band's safe subcarriers to those that make its errors."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import RealArray

_LEVELS = np.geomspace(0.25, 4, 17)  # within 6 dB of an even share, so the spectrum stays near flat


def power_shares(error_probability: RealArray, weights: RealArray) -> RealArray:
    """Return a factor on each subcarrier's power, with a mean of 1, that lowers the weighted mean error probability.

    `error_probability` is (subcarriers, streams), at equal power. Each entry is taken to be Q(margin), with a margin
    that grows as the amplitude. That is convex in the power, so the steepest steps up `_LEVELS` are bought first.
    """
    margins = -ndtri(np.clip(error_probability, 1e-30, 0.5))
    costs = (ndtr(-np.sqrt(_LEVELS)[:, None, None] * margins) * weights).sum(axis=-1)
    count = len(margins)
    steps = np.diff(_LEVELS)
    level, subcarrier = np.divmod(np.argsort(np.diff(costs, axis=0) / steps[:, None], axis=None, kind="stable"), count)
    bought = np.cumsum(steps[level]) <= count * (1 - _LEVELS[0])
    shares = _LEVELS[0] + np.bincount(subcarrier[bought], steps[level[bought]], count)
    return shares / shares.mean()
