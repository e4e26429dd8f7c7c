"""A room with echoes: paths with an exponential profile, each fading on its own."""

import math

import numpy as np

from .._arrays import ComplexArray, RealArray
from .fading import DopplerFading, complex_normal

_SPAN = 8  # delay spreads, after which the profile is 35 dB down
_NARROW = 0.1  # samples of spread, under which coarser paths give the same response across the band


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
        delays: Of the paths, in samples.
    """

    def __init__(self, centre: DopplerFading, spread: float, power: float, rng: np.random.Generator) -> None:
        self.centre = centre
        self.delays, self._powers = exponential_profile(spread)
        self._deviations = np.sqrt(power * self._powers)
        shape = (*centre.after(0).shape, len(self.delays))
        self._echoes = DopplerFading(complex_normal(rng, *shape), 0.0, rng) if spread else None

    def after(self, cycles: float) -> ComplexArray:
        """Return the (users, antennas, paths) gains after so many cycles of the Doppler shift."""
        centre = self.centre.after(cycles)[..., None]
        if self._echoes is None:
            return centre
        echoes = self._deviations * self._echoes.after(cycles)
        return echoes + self._powers * (centre - echoes.sum(axis=-1, keepdims=True))
