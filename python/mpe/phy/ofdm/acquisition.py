"""Confirming a preamble by the sounding after it, which also settles the timing and the carrier offset."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..._arrays import ComplexArray
from ...channels.band import mean_delay
from ..preamble import LARGEST_CARRIER_OFFSET, PERIOD
from .cells import smoothness
from .frame import PREAMBLE_SAMPLES, STEP, OfdmFormat
from .spectra import Timing, first_cells

CENTRE = 0.4  # of the prefix: where the channel's mean delay is put, since echoes trail behind it
_REPEAT = STEP * PERIOD
_REACH = round(LARGEST_CARRIER_OFFSET * _REPEAT)  # aliases on each side
_LEAST_LIKENESS = 0.35  # of neighbouring subcarriers. Noise gives 0.14 rms on one antenna and 64 subcarriers.
_TIMING_ERROR = 10  # samples, of a weak preamble's place
_CFO_ERROR = 1e-4  # cycles a sample, of its carrier offset


class _Match(NamedTuple):
    likeness: float
    timing: Timing


class Acquirer:
    """Tries the carrier offsets that a preamble allows. Only the right one makes the channel smooth across the band."""

    def __init__(self, layout: OfdmFormat) -> None:
        self._layout = layout
        self._guesses = (0,) if layout.fft_size > _REPEAT else (0, -12, 12)  # a delay is seen modulo the FFT's size
        self.forget()

    def forget(self) -> None:
        """Search every carrier offset again."""
        self._frequency: float | None = None

    def _likeliest(self, later: float, drift: float) -> tuple[float, float]:
        """Return the delay and the drift that stray least from what the preamble gave.

        The beams take turns, so a drift of 1/M of a cycle a symbol looks like a delay of 1/M of the FFT. A delay
        is known only modulo the FFT's size, so it is taken within half of that of the window that was tried.
        """
        size = self._layout.fft_size
        M = self._layout.antennas
        delay_error = _TIMING_ERROR + self._layout.prefix / 8
        drift_error = math.tau * self._layout.period * _CFO_ERROR
        pairs = ((math.remainder(later - k * size / M, size), drift + math.tau * k / M) for k in (0, -1, 1, -2, 2))
        return min(pairs, key=lambda pair: math.hypot(pair[0] / delay_error, pair[1] / drift_error))

    def _match(self, samples: ComplexArray, timing: Timing) -> _Match:
        layout = self._layout
        likeness, drift = smoothness(first_cells(samples, layout, timing, layout.header_start), layout.antennas)
        later, drift = self._likeliest(mean_delay(likeness, 1 / layout.fft_size) - CENTRE * layout.prefix, drift)
        start = timing.start + later
        frequency = timing.frequency + drift / (math.tau * layout.period)
        return _Match(abs(likeness), Timing(start, frequency, timing.clock, timing.dc))

    def find(self, samples: ComplexArray, preamble: int, frequency: float, clock: float, dc: complex) -> Timing | None:
        """Return the timing of a frame whose preamble seems to be at a sample, or None if there is no frame.

        `frequency` is in cycles a sample, modulo one cycle for each of the preamble's repeats.
        """
        start = preamble + PREAMBLE_SAMPLES + (1 - CENTRE) * self._layout.prefix
        searches: list[Iterable[int]] = [range(-_REACH, _REACH + 1)]
        if self._frequency is not None:
            searches.insert(0, [round((self._frequency - frequency) * _REPEAT)])
        for aliases in searches:
            offsets = [frequency + alias / _REPEAT for alias in aliases]
            tried = (Timing(start + guess, offset, clock, dc) for offset in offsets for guess in self._guesses)
            best = max((self._match(samples, timing) for timing in tried), key=lambda match: match.likeness)
            if best.likeness > _LEAST_LIKENESS:
                self._frequency = best.timing.frequency
                return best.timing
        return None
