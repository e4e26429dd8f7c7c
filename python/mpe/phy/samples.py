"""The guard against bad samples."""

import numpy as np

from .._arrays import ComplexArray
from .._jit import in_place
from .._limits import MAX_MAGNITUDE


@in_place
def copy_finite(source: ComplexArray, target: ComplexArray) -> int:
    """Copy complex64 samples, with zeros for those that are NaN or absurd. Return how many were."""
    bad = np.int32(0)
    largest = np.float32(MAX_MAGNITUDE)
    for n in range(len(source)):
        real = source[n].real
        imag = source[n].imag
        good = (abs(real) < largest) & (abs(imag) < largest)
        target[n] = complex(real if good else np.float32(0), imag if good else np.float32(0))
        bad = np.int32(bad + np.int32(not good))
    return int(bad)


def finite(samples: ComplexArray) -> tuple[ComplexArray, int]:
    """Return a copy of complex64 samples through `copy_finite`, and the number replaced."""
    result = np.empty(len(samples), np.complex64)
    return result, copy_finite(samples, result)
