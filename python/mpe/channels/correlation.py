"""How a half-wavelength linear array sees a direction, and a cluster of directions."""

import functools
import math

import numpy as np

from .._arrays import ComplexArray, RealArray

_SPARE_ORDERS = 20  # past 1.2 times its argument, where a Bessel function has died away


def steering(bearings: RealArray, antennas: int) -> ComplexArray:
    """Return the response of each antenna, on a new last axis, to bearings in radians from broadside."""
    return np.exp(1j * np.pi * np.multiply.outer(np.sin(bearings), np.arange(antennas)))


@functools.cache
def _harmonics(antennas: int) -> tuple[RealArray, RealArray]:
    """Return the orders of `steering`'s Fourier series in the bearing, and its (orders, antennas) coefficients."""
    count = 2 * (math.ceil(1.2 * np.pi * (antennas - 1)) + _SPARE_ORDERS) + 1
    coefficients = np.fft.fft(steering(2 * np.pi * np.arange(count) / count, antennas), axis=0) / count
    return np.fft.ifftshift(np.arange(float(count)) - count // 2), coefficients.real


def laplacian_correlation(means: RealArray, spreads: RealArray, antennas: int) -> ComplexArray:
    """Return E[h_m conj(h_0)], with m on a new last axis, for clusters of these mean bearings and spreads.

    A cluster's power falls as exp(-sqrt(2) |offset| / spread), out to half a turn either way. Angles are in radians.
    """
    orders, coefficients = _harmonics(antennas)
    scale = spreads[..., None] / math.sqrt(2)
    tail = np.exp(-np.pi / scale)
    moments = (1 - (-1) ** orders * tail) / ((1 + (orders * scale) ** 2) * (1 - tail))
    return np.einsum("...n,nm->...m", moments * np.exp(1j * orders * means[..., None]), coefficients)


def toeplitz_root(correlation: ComplexArray) -> ComplexArray:
    """Return the Cholesky factors of the Hermitian Toeplitz matrices whose first columns lie on the last axis."""
    antennas = np.arange(correlation.shape[-1])
    lower = correlation[..., np.abs(np.subtract.outer(antennas, antennas))]  # the only half that is read
    loaded = lower + 1e-10 * np.eye(len(antennas))  # a long array's matrix is all but singular
    return np.asarray(np.linalg.cholesky(loaded), complex)
