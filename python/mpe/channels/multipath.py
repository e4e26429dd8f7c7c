"""A room with echoes: paths that each fade on their own, drawn at random or fitted to a measured band."""

import math

import numpy as np

from .._arrays import ComplexArray, RealArray
from .band import EDGE, delay_responses, mean_delay
from .fading import DopplerFading, complex_normal

_SPAN = 8  # delay spreads, after which the profile is 35 dB down
_NARROW = 0.1  # samples of spread, under which coarser paths give the same response across the band
_REACH = 12  # samples either way, of the paths that are fitted to a band
_DECAY = 2.0  # samples, of those paths' prior power
_FLOOR = 1e-4  # the relative power that the fit takes for noise


def exponential_profile(spread: float) -> tuple[RealArray, RealArray]:
    """Return the delays and powers of paths with unit total power and the given rms spread, in samples."""
    if not spread:
        return np.zeros(1), np.ones(1)
    step = 1.0 if spread < _NARROW else min(0.5, 1 / spread)  # in spreads; never over a sample
    delays = step * np.arange(math.ceil(_SPAN / step) + 1)
    powers = np.exp(-delays) / np.exp(-delays).sum()
    return delays * spread / math.sqrt(powers @ delays**2 - (powers @ delays) ** 2), powers


class Multipath:
    """The gains of every path between every antenna and every user.

    The paths sum to `centre`, the response at the band's centre. Around that they follow the Gaussian
    law given their sum, so for a Rayleigh `centre` of mean entry power `power` they are independent.

    Attributes:
        fading: What keeps the paths' time.
        delays: Of the paths, in samples.
    """

    def __init__(self, centre: DopplerFading, spread: float, power: float, rng: np.random.Generator) -> None:
        self.fading = centre
        self.delays, self._powers = exponential_profile(spread)
        self._deviations = np.sqrt(power * self._powers)
        shape = (*centre.after(0).shape, len(self.delays))
        self._echoes = DopplerFading(complex_normal(rng, *shape), 0.0, rng) if spread else None

    def after(self, cycles: float) -> ComplexArray:
        """Return the (users, antennas, paths) gains after so many cycles of the Doppler shift."""
        centre = self.fading.after(cycles)[..., None]
        if self._echoes is None:
            return centre
        echoes = self._deviations * self._echoes.after(cycles)
        return echoes + self._powers * (centre - echoes.sum(axis=-1, keepdims=True))


class MeasuredPaths:
    """Paths a sample apart that give a (subcarriers, users, antennas) response, spread evenly over OFDM's band.

    Each user's mean delay is taken out first, since a measuring receiver's timing is no part of the room. Subcarriers
    that are all zero count as unknown. Under a Doppler shift, each delay keeps its mean power.

    Attributes:
        fading, delays: As of `Multipath`.
        misfit: The share of the response's power that the paths miss.
    """

    def __init__(self, response: ComplexArray, doppler: float, rng: np.random.Generator) -> None:
        frequencies, spacing = np.linspace(-EDGE, EDGE, len(response), retstep=True)
        lags = [mean_delay(np.vdot(own[:-1], own[1:]), float(spacing)) for own in response.swapaxes(0, 1)]
        known = response.any(axis=(1, 2))
        wanted = (response * delay_responses(frequencies, np.array(lags)).conj()[..., None])[known]
        offsets = np.arange(-_REACH, _REACH + 1.0)
        basis = delay_responses(frequencies[known], offsets)
        prior = np.exp(-np.abs(offsets) / _DECAY)
        fit = np.linalg.solve(basis.conj().T @ basis + np.diag(_FLOOR * prior.sum() / prior), basis.conj().T)
        gains = np.einsum("pn,nkm->kmp", fit, wanted)
        missed = np.einsum("np,kmp->nkm", basis, gains) - wanted
        self.misfit = float(np.vdot(missed, missed).real / (np.vdot(wanted, wanted).real or 1))
        self.delays = offsets + _REACH
        self._deviations = np.sqrt(np.mean(np.abs(gains) ** 2, axis=(0, 1))) + 1e-150
        self.fading = DopplerFading(gains / self._deviations, doppler, rng)

    def after(self, cycles: float) -> ComplexArray:
        """Return the (users, antennas, paths) gains after so many cycles of the Doppler shift."""
        return self._deviations * self.fading.after(cycles)
