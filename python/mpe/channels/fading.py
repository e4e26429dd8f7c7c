"""Random channels of unit mean entry power."""

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import ComplexArray


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Return independent circular Gaussian entries of variance 1: Rayleigh fading, or noise."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * math.sqrt(0.5)


def unit_power(H: ComplexArray) -> ComplexArray:
    """Scale channels together to unit mean entry power, so that power / noise is their SNR."""
    largest = np.abs(H).max()
    if not largest:
        raise ValueError("every channel is zero, so no SNR can be set. Check that this is the right variable.")
    H = H / largest
    return H / math.sqrt(np.mean(np.abs(H) ** 2))


def noisy_estimate(H: ComplexArray, error: float, rng: np.random.Generator) -> ComplexArray:
    """Return an MMSE estimate of channels of unit mean entry power, with the given error variance.

    For Rayleigh fading, H minus the estimate is independent of the estimate, as `precode` assumes.
    """
    return (1 - error) * H + math.sqrt(error * (1 - error)) * complex_normal(rng, *H.shape)


class BlockFading:
    """Successive snapshots: a fixed line of sight plus scatter that follows a first-order Gauss-Markov process."""

    def __init__(self, users: int, antennas: int, rng: np.random.Generator) -> None:
        self._rng = rng
        bearings, phases = rng.uniform(-np.pi, np.pi, (2, users, 1))
        self._direct = np.exp(1j * (phases + np.pi * np.sin(bearings) * np.arange(antennas)))  # half-wave array
        self._scatter = complex_normal(rng, users, antennas)

    def draw(self, k_factor: float = 0.0, correlation: float = 0.0) -> ComplexArray:
        """Return the next (users, antennas) snapshot. `k_factor` is direct over scattered power."""
        fresh = complex_normal(self._rng, *self._scatter.shape)
        self._scatter = correlation * self._scatter + math.sqrt(1 - correlation**2) * fresh
        return (math.sqrt(k_factor) * self._direct + self._scatter) / math.sqrt(k_factor + 1)


class DopplerFading:
    """Clarke's model in continuous time, as a sum of paths that starts from a given channel."""

    _PATHS = 16

    def __init__(self, start: ComplexArray, doppler: float, rng: np.random.Generator) -> None:
        paths = complex_normal(rng, *start.shape, self._PATHS) * math.sqrt(np.mean(np.abs(start) ** 2) / self._PATHS)
        self._paths = paths + (start - paths.sum(axis=-1))[..., None] / self._PATHS
        self._rates = 2 * np.pi * doppler * np.cos(rng.uniform(0, np.pi, paths.shape))

    def at(self, seconds: float) -> ComplexArray:
        """Return the (users, antennas) channel at a time."""
        return (self._paths * np.exp(1j * self._rates * seconds)).sum(axis=-1)


def propagate(H: ComplexArray, antennas: Sequence[ComplexArray]) -> ComplexArray:
    """Return the (users, samples) signal H x. It stays clear of BLAS, whose threads fight the scheduler's."""
    received = H[:, :1] * antennas[0]
    for column, samples in zip(H.T[1:], antennas[1:]):
        received += column[:, None] * samples
    return received
