"""The guard against bad samples."""

import numpy as np

from .._arrays import ComplexArray
from .._limits import MAX_MAGNITUDE

_LARGEST = np.float32(MAX_MAGNITUDE)


def finite(samples: ComplexArray) -> tuple[ComplexArray, int]:
    """Return complex64 samples with zeros for those that are NaN or absurd, and the number replaced."""
    parts = samples.view(np.float32)
    if not len(parts) or (parts.max() < _LARGEST and parts.min() > -_LARGEST):
        return samples, 0
    good = (np.abs(parts) < _LARGEST).reshape(-1, 2).all(axis=1)
    return np.where(good, samples, np.complex64(0)), int((~good).sum())
