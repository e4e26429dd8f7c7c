"""The back-off and the clipping of OFDM, whose samples are nearly Gaussian."""

import math

import numpy as np
from scipy.special import erfc

from ..._arrays import ComplexArray, RealArray
from ..waveform import FULL_SCALE, Clipping
from .frame import OfdmFormat

_CREST_PER_PEAK = 5 / 3  # so the default `peak` cuts the strongest antenna at 2.5 times its rms
_STRONGEST = 2.0  # the most that an antenna's power may be, over an even share


class Peaks:
    """One level for every antenna, with room for one of them to carry twice its share."""

    def __init__(self, layout: OfdmFormat, peak: float) -> None:
        self._layout = layout
        self._room = _STRONGEST * len(layout.used) / layout.fft_size / layout.antennas
        self.level = FULL_SCALE / (_CREST_PER_PEAK * peak * math.sqrt(self._room))

    def _powers(self, U: ComplexArray) -> tuple[RealArray, float]:
        """Return each antenna's mean power in the precoded cells, and in the pilots, at a level of 1."""
        layout = self._layout
        per_cell = np.square(np.abs(U)).sum(axis=-1).reshape(-1, layout.antennas).mean(axis=0)
        return per_cell * len(layout.data) / layout.fft_size, len(layout.pilots) / layout.fft_size / layout.antennas

    def back_off(self, U: ComplexArray) -> float:
        """Return the factor, at most 1, that brings the strongest antenna within its room."""
        precoded, pilots = self._powers(U)
        return math.sqrt((self._room - pilots) / max(precoded.max(), self._room - pilots))

    def clipping(self, U: ComplexArray) -> Clipping:
        """Return what is cut from Rayleigh amplitudes: how often, and the mean square of the excess."""
        precoded, pilots = self._powers(U)
        power = precoded * self.back_off(U) ** 2 + pilots
        crest = FULL_SCALE / self.level / np.sqrt(power)
        rates = np.exp(-(crest**2))
        return Clipping(float(rates.mean()), power * np.maximum(rates - math.sqrt(math.pi) * crest * erfc(crest), 0))
