"""A low-pass filter that keeps strong neighbours out, and runs only while there are some."""

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled

_HALF = 31  # taps on each side. So many samples are held back, which is less than the silence that ends a frame.
_TRANSITION = 0.04  # cycles a sample
_KAISER = 3.5  # 40 dB down
_LOUD = 0.5  # of the power in the band: so much outside it turns the filter on
_QUIET_LOOKS = 16  # that turn it off


@compiled
def _convolve(samples: ComplexArray, taps: ComplexArray) -> ComplexArray:
    count = len(samples) - 2 * _HALF
    parts = samples.view(np.float32)
    real = np.zeros(2 * count, np.float32)  # through the taps' real parts
    imag = np.zeros(2 * count, np.float32)
    for first in range(0, 2 * count, 1024):
        by_real = real[first : first + 1024]
        by_imag = imag[first : first + 1024]
        for t in range(len(taps)):
            tap = taps[2 * _HALF - t]
            shifted = parts[first + 2 * t :]
            for n in range(len(by_real)):
                by_real[n] += tap.real * shifted[n]
                by_imag[n] += tap.imag * shifted[n]
    result = np.empty(count, np.complex64)
    for n in range(count):
        result[n] = complex(real[2 * n] - imag[2 * n + 1], real[2 * n + 1] + imag[2 * n])
    return result


class ChannelFilter:
    """Passes the band around the carrier. It moves no sample in time, whether it is on, off or switching.

    Args:
        edge: Where the wanted signal ends, in cycles a sample from its carrier.

    Attributes:
        outside: The power outside the band over that inside, at the latest look.
    """

    def __init__(self, edge: float) -> None:
        self._edge = edge
        self.outside = 0.0
        self.restart()

    @property
    def is_on(self) -> bool:
        """Whether samples must go through `filter`."""
        return self._taps is not None

    def restart(self) -> None:
        """Turn the filter off, and drop what it holds."""
        self._taps: ComplexArray | None = None
        self._history = np.zeros(2 * _HALF, np.complex64)
        self._to_skip = 0  # outputs for samples that went by before it was on
        self._quiet_looks = 0

    def filter(self, samples: ComplexArray) -> ComplexArray:
        """Return as many of the filtered samples as are known by now."""
        assert self._taps is not None
        joined = np.concatenate([self._history, samples])
        self._history = joined[-2 * _HALF :]
        skipped = min(self._to_skip, len(samples))
        self._to_skip -= skipped
        return _convolve(joined, self._taps)[skipped:]

    def look(self, spectrum: RealArray, carrier: float, before: ComplexArray) -> ComplexArray:
        """Switch by a periodogram, with the samples that came `before` now. Return any that it no longer holds back."""
        size = len(spectrum)
        reach = round((self._edge + _TRANSITION / 2) * size)
        centred = np.roll(spectrum, reach - round(carrier * size))
        inside = float(centred[: 2 * reach].sum()) + 1e-300
        self.outside = float(centred[2 * reach :].sum()) / inside
        like_noise = 1.5 * (size - 2 * reach) / (2 * reach)
        is_loud = self.outside > max(_LOUD, 2 * like_noise)
        self._quiet_looks = self._quiet_looks + 1 if self.outside < like_noise else 0
        if self.is_on and self._quiet_looks >= _QUIET_LOOKS:
            held = self._history[_HALF:]
            self.restart()
            return held
        if is_loud and not self.is_on:
            self._history = before[-2 * _HALF :].copy()
            self._to_skip = _HALF
        if is_loud or self.is_on:
            n = np.arange(-_HALF, _HALF + 1)
            width = 2 * self._edge + _TRANSITION
            low_pass = width * np.sinc(width * n) * np.kaiser(len(n), _KAISER)
            self._taps = (low_pass * np.exp(2j * np.pi * carrier * n)).astype(np.complex64)
        return before[:0]
