"""The figure of merit for a set of users."""

import numpy as np
from numpy.typing import ArrayLike


def throughput(error_probability: ArrayLike, frame_bits: int, priorities: ArrayLike = 1.0) -> float:
    """Return the bits per channel use that arrive in error-free frames: sum over users of (1 - P)^frame_bits."""
    return float(np.sum(np.multiply(priorities, (1 - np.asarray(error_probability)) ** frame_bits)))
