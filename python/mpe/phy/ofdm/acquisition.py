"""Confirming a preamble by the sounding after it, which also settles the timing and the carrier offset."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ...channels.band import mean_delay
from ..preamble import BARKER, LARGEST_CARRIER_OFFSET, PERIOD
from .frame import PREAMBLE_SAMPLES, STEP, OfdmFormat
from .spectra import Timing, first_cells

CENTRE = 0.4  # of the prefix: where the channel's mean delay is put, since echoes trail behind it
_REPEAT = STEP * PERIOD
_ALIASES = np.arange(-LARGEST_CARRIER_OFFSET, LARGEST_CARRIER_OFFSET + 1e-9, 1 / _REPEAT)
_LEAST_LIKENESS = 0.35  # of neighbouring subcarriers. Noise gives 0.14 rms on one antenna and 64 subcarriers.
_LOUDEST = 3.0  # times the median power, past which a subcarrier is turned down
_CLEAR_PREAMBLE = 0.5


def median(values: RealArray) -> float:
    """Return the middle value, or the upper of two, at a tenth of `np.median`'s cost."""
    return float(np.sort(values)[len(values) // 2])


def is_clear_preamble(samples: ComplexArray, position: int, dc: complex) -> bool:
    """Whether the repeats at a position are too much alike to be a false alarm."""
    repeats = (samples[position : position + PREAMBLE_SAMPLES].astype(complex) - dc).reshape(-1, _REPEAT)
    likeness = abs(np.sum(repeats[1:] * repeats[:-1].conj() * (BARKER - BARKER.mean())[:, None]))
    return bool(likeness > _CLEAR_PREAMBLE * np.vdot(repeats, repeats).real)


class _Match(NamedTuple):
    likeness: float
    timing: Timing


class Acquirer:
    """Tries the carrier offsets that a preamble allows. Only the right one makes the channel smooth across the band."""

    def __init__(self, layout: OfdmFormat) -> None:
        self._layout = layout
        self._adjacent = np.diff(layout.used) == 1
        self._guesses = (0,) if layout.fft_size > _REPEAT else (0, -12, 12)  # a delay is seen modulo the FFT's size
        self.forget()

    def forget(self) -> None:
        """Search every carrier offset again."""
        self._frequency: float | None = None

    def _match(self, samples: ComplexArray, timing: Timing) -> _Match:
        layout, M = self._layout, self._layout.antennas
        cycles = first_cells(samples, layout, timing, layout.header_start).reshape(-1, M, len(layout.used))
        powers = (cycles.real**2 + cycles.imag**2).sum(axis=(0, 1))
        cycles *= np.sqrt(np.minimum(_LOUDEST * median(powers) / (powers + 1e-300), 1))
        turn = cmath.phase(np.vdot(cycles[:-1], cycles[1:]))
        gains = (cycles * np.exp(-1j * turn * np.arange(len(cycles)))[:, None, None]).sum(axis=0)
        gains *= np.exp(-1j * turn / M * np.arange(M))[:, None]
        # A beam moves one subcarrier down with each symbol.
        neighbours = np.vdot(gains[np.arange(1 - M, 1), :-1] * self._adjacent, gains[:, 1:])
        start = timing.start + mean_delay(neighbours, 1 / layout.fft_size) - CENTRE * layout.prefix
        frequency = timing.frequency + turn / (math.tau * M * layout.period)
        return _Match(
            abs(neighbours) / (np.vdot(gains, gains).real + 1e-300), timing._replace(start=start, frequency=frequency)
        )

    def find(self, samples: ComplexArray, preamble: int, frequency: float, clock: float, dc: complex) -> Timing | None:
        """Return the timing of a frame whose preamble seems to be at a sample, or None if there is no frame.

        `frequency` is in cycles a sample, modulo one cycle for each of the preamble's repeats.
        """
        start = preamble + PREAMBLE_SAMPLES + (1 - CENTRE) * self._layout.prefix
        searches = [frequency + _ALIASES]
        if self._frequency is not None:
            searches.insert(0, np.array([frequency + round((self._frequency - frequency) * _REPEAT) / _REPEAT]))
        for offsets in searches:
            tried = (Timing(start + guess, offset, clock, dc) for offset in offsets.tolist() for guess in self._guesses)
            best = max((self._match(samples, timing) for timing in tried), key=lambda match: match.likeness)
            if best.likeness > _LEAST_LIKENESS:
                self._frequency = best.timing.frequency
                return best.timing
        return None
