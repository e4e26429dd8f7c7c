"""A receiver's sample-clock offset, from the symbols within a frame and from the spacing of frames."""

import math

import numpy as np

from ..._arrays import ComplexArray
from .frame import GRID

LARGEST_OFFSET = 200e-6
PHASES = 3  # instants in each symbol: the fewest at which the power's line at the symbol rate has no alias
_UNKNOWN = (LARGEST_OFFSET / 2) ** 2  # the offset's variance before any measurement
_TIMING_ERROR = 0.03  # symbols, rms, of a frame's measured position
_WANDER = 0.02  # the share by which the variance grows with each frame
_LARGEST_INNOVATION = 0.3  # symbols, beyond what the variance explains
_STRETCH = 64  # symbols over which the timing is taken as constant


def timing_drift(symbols: ComplexArray, first: float) -> tuple[float, float]:
    """Return the symbols by which the timing slips in each symbol, and that figure's variance.

    `symbols` is (PHASES, count): the matched filter's output at even steps through each symbol. The timing was right
    `first` symbols before they begin. Whatever the users' symbols are, the power peaks at the right instant
    (Oerder and Meyr), so a slip turns the power's line at the symbol rate.
    """
    stretches = symbols.shape[1] // _STRETCH
    power = np.square(np.abs(symbols[:, : stretches * _STRETCH]), dtype=float).reshape(PHASES, stretches, -1).sum(-1)
    line = (np.exp(2j * np.pi * np.arange(PHASES) / PHASES)[:, None] * power).sum(axis=0)
    times = first + _STRETCH * (np.arange(stretches) + 0.5)
    size = 16 << stretches.bit_length()
    slips = np.fft.fftfreq(size, _STRETCH)
    near = np.abs(slips) <= 2 * LARGEST_OFFSET
    slip = slips[near][np.argmax((np.fft.fft(line, size)[near] * np.exp(-2j * np.pi * slips[near] * times[0])).real)]
    line *= np.exp(-2j * np.pi * slip * times)
    strength = line.real.mean()
    spread = line.imag.std()
    if not strength > 3 * spread / math.sqrt(stretches):  # no line stands out, or the samples overflowed
        return 0.0, math.inf
    scale = 2 * math.pi * strength * np.sum(times**2)
    variance = (spread / scale) ** 2 * np.sum(times**2) + (_TIMING_ERROR / times[-1]) ** 2
    return float(slip + np.sum(line.imag * times) / scale), float(variance)


class ClockTracker:
    """A Kalman filter of the offset: the relative excess of this receiver's clock rate over the transmitter's.

    Frames leave the transmitter on a grid, so their drift off it gives the offset precisely and at no cost, but only
    up to whole steps of the grid. Until that has been borne out, `timing_drift` must say which step it is.
    """

    def __init__(self) -> None:
        self.offset = 0.0
        self._variance = _UNKNOWN
        self._last: float | None = None
        self._agreements = 0

    @property
    def settled(self) -> bool:
        """Whether the last frames came where they were expected."""
        return self._agreements >= 2

    def lose_count(self) -> None:
        """Note that samples have gone missing since the last frame."""
        self._last = None

    def observe(self, position: float) -> None:
        """Note a frame's position, in nominal symbols since the stream began."""
        last = self._last
        self._last = position
        if last is None or position <= last:
            return
        self._variance *= 1 + _WANDER
        span = (position - last) / (1 + self.offset)
        innovation = (span + GRID / 2) % GRID - GRID / 2
        tolerance = 3 * math.sqrt(self._variance) * span
        if tolerance > GRID / 2:
            return
        if abs(innovation) < _LARGEST_INNOVATION + tolerance:
            self._update(innovation / span, 2 * (_TIMING_ERROR / span) ** 2)
            self._agreements += 1
        else:
            self._variance = _UNKNOWN
            self._agreements = 0

    def correct(self, slip: float, variance: float) -> None:
        """Take in the `timing_drift` of symbols that were filtered at the present offset."""
        if slip**2 > 16 * (self._variance + variance):
            self._variance = _UNKNOWN
            self._agreements = 0
        self._update(slip, variance)

    def _update(self, error: float, variance: float) -> None:
        gain = self._variance / (self._variance + variance)
        self.offset = max(-2 * LARGEST_OFFSET, min(self.offset + gain * error, 2 * LARGEST_OFFSET))
        self._variance *= 1 - gain
