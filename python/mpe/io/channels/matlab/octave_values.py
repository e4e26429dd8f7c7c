"""What Octave's text and HDF5 files have that MATLAB's do not."""

import math
import sys

import numpy as np

from ..variables import Variable, Variables


def number_range(base: float, limit: float, step: float) -> Variables:
    """Describe the row `base:step:limit`. With a step of 0, `limit` is its length."""
    steps = (limit - base) / step if step else limit - 1
    if not 0 <= steps < math.inf:
        return {}
    slack = 3 * sys.float_info.epsilon * max(abs(base), abs(limit)) / abs(step) if step else 0  # 0:0.1:0.3 has four
    count = math.floor(steps + min(slack, 0.5)) + 1

    def read() -> np.ndarray:
        row = base + step * np.arange(count, dtype=float)
        if step:
            row[-1] = min(row[-1], limit) if step > 0 else max(row[-1], limit)
        return row[None]

    return {"": Variable((1, count), False, read)}
