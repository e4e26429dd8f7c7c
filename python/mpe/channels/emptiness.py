"""Telling measured channels from the noise that a capture holds on its unused subcarriers."""

import numpy as np

from .._arrays import ComplexArray

FAINT_DB = 20
_FEW_ENTRIES = 4
_FEW_FAINT_DB = 60  # fading alone takes a matrix of under four entries far down


def empty_matrices(H: ComplexArray) -> np.ndarray:
    """Return which matrices of (..., users, antennas) are zero, or far below the upper quartile of the rest."""
    parts = H.reshape(-1, H.shape[-2] * H.shape[-1]).view(float)
    sizes = np.maximum(parts.max(axis=1), -parts.min(axis=1))  # no square, so no scale overflows
    if not sizes.any():
        return np.ones(H.shape[:-2], bool)
    largest = sizes.max()
    step = max((1 << 20) // parts.shape[1], 1)
    for first in range(0, len(parts), step):
        sizes[first : first + step] = np.square(parts[first : first + step] / largest).sum(axis=1)
    decibels = FAINT_DB if parts.shape[1] >= 2 * _FEW_ENTRIES else _FEW_FAINT_DB
    usual = np.quantile(sizes[sizes > 0], 0.75, overwrite_input=True)
    return (sizes < usual * 10 ** (-decibels / 10)).reshape(H.shape[:-2])
