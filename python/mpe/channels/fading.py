"""Random channels of unit mean entry power."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, RealArray

_WAVES = 216  # Clarke's quadrature holds for lags under _WAVES / pi cycles
_HOP = 32  # cycles of a spectrum's edge


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Return independent circular Gaussian entries of variance 1: Rayleigh fading, or noise."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * math.sqrt(0.5)


def unit_power(H: ComplexArray, out: ComplexArray | None = None) -> ComplexArray:
    """Scale channels together to unit mean entry power, so that power / noise is their SNR."""
    largest = np.abs(H).max()
    if not largest:
        raise ValueError("every channel is zero, so no SNR can be set. Check that this is the right variable.")
    H = np.divide(H, largest, out=out)
    H /= math.sqrt(np.vdot(H, H).real / H.size)
    return H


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


class Spectrum(NamedTuple):
    """A Doppler spectrum, as the nodes and weights of a quadrature."""

    edge: float  # in Doppler shifts
    shifts: RealArray  # as shares of the edge
    powers: RealArray  # of mean 1


def _bell(edge: float) -> Spectrum:
    """Return TGn's spectrum, 1 / (1 + 9 (f / fd)^2), out to so many times fd."""
    shifts = np.linspace(1 - _WAVES, _WAVES - 1, _WAVES) / _WAVES
    powers = 1 / (1 + 9 * (edge * shifts) ** 2)
    return Spectrum(edge, shifts, powers / powers.mean())


CLARKE = Spectrum(1.0, np.cos(np.pi * (np.arange(_WAVES) + 0.5) / _WAVES), np.ones(_WAVES))
BELL = _bell(5.0)


class DopplerFading:
    """A Gaussian process with a given Doppler spectrum, in continuous time, that starts from a given channel.

    Time is counted in cycles of the Doppler shift. A stretch of 64 cycles of the spectrum's edge is a sum of waves
    with Gaussian weights, at the nodes of a quadrature that gives it the spectrum's autocorrelation from end to
    end. Every 32 cycles an independent stretch fades in, at constant power, so nothing repeats and
    nothing can be learnt for good. Stretches are drawn from their numbers: any time can be asked for,
    in any order. Every entry has the mean power of `start`, unless `power` is given.
    """

    _CHANGES_KEPT = 1024

    def __init__(
        self,
        start: ComplexArray,
        doppler: float,
        rng: np.random.Generator,
        spectrum: Spectrum = CLARKE,
        power: float | None = None,
    ) -> None:
        self._start = start
        self._spectrum = spectrum
        self._hop_back = np.exp(-2j * np.pi * _HOP * spectrum.shifts)
        self._seed = int(rng.integers(2**63))
        self._scale = np.sqrt((power or np.mean(np.abs(start) ** 2)) / _WAVES * spectrum.powers)
        self._stretches: dict[int, ComplexArray] = {}
        self._changes = deque([(0.0, 0.0, doppler)], self._CHANGES_KEPT)

    def set_doppler(self, doppler: float, seconds: float) -> None:
        """Change the Doppler shift from a time on, which is not before the last change. The channel does not jump."""
        self._changes.append((seconds, self.cycles(seconds), doppler))

    def pace(self, seconds: float) -> tuple[float, float, float]:
        """Return the change that is in force at a time: when it came, the cycles by then, and its Doppler shift."""
        return next((change for change in reversed(self._changes) if change[0] <= seconds), self._changes[0])

    def at(self, seconds: float) -> ComplexArray:
        """Return the channel at a time, in the shape of `start`."""
        return self.after(self.cycles(seconds))

    def after(self, cycles: float) -> ComplexArray:
        """Return the channel after so many cycles of the Doppler shift."""
        if not cycles:
            return self._start.astype(complex)
        number, part = divmod(cycles * self._spectrum.edge / _HOP, 1)
        waves = np.exp(2j * np.pi * _HOP * part * self._spectrum.shifts)
        old = np.einsum("...n,n", self._stretch(int(number)), waves)
        new = np.einsum("...n,n", self._stretch(int(number) + 1), waves * self._hop_back)
        return math.cos(np.pi / 2 * part) * old + math.sin(np.pi / 2 * part) * new

    def cycles(self, seconds: float) -> float:
        """Return the cycles of the Doppler shift that have passed by a time."""
        since, cycles, doppler = self.pace(seconds)
        return cycles + doppler * (seconds - since)

    def _stretch(self, number: int) -> ComplexArray:
        if number not in self._stretches:
            rng = np.random.default_rng([self._seed, number % 2**64])
            weights = self._scale * complex_normal(rng, *self._start.shape, _WAVES)
            if number == 0:  # the Gaussian law, given the sum
                weights += (self._start - weights.sum(axis=-1))[..., None] / _WAVES * self._spectrum.powers
            if len(self._stretches) > 2:
                del self._stretches[max(self._stretches, key=lambda kept: abs(kept - number))]
            self._stretches[number] = weights
        return self._stretches[number]


def propagate(H: ComplexArray, antennas: Sequence[ComplexArray]) -> ComplexArray:
    """Return the (users, samples) signal H x. It stays clear of BLAS, whose threads fight the scheduler's."""
    received = H[:, :1] * antennas[0]
    for column, samples in zip(H.T[1:], antennas[1:]):
        received += column[:, None] * samples
    return received
