"""From samples to cells, with the offsets of a receiver's carrier and clock taken out."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled
from .frame import OfdmFormat


class Timing(NamedTuple):
    """Where a frame lies in the samples, and how they are to be corrected."""

    start: float  # the first sample of the first symbol's window
    frequency: float  # cycles a sample
    clock: float  # the relative excess of the receiver's clock rate
    dc: complex

    def place(self, layout: OfdmFormat, symbol: int) -> float:
        """Return where a symbol's window begins."""
        return self.start + layout.period * (1 + self.clock) * symbol


@compiled
def _windows(
    samples: ComplexArray, start: float, period: float, count: int, size: int, frequency: float, dc: complex
) -> tuple[ComplexArray, RealArray]:
    """Return windows at whole samples with the DC and the carrier taken out, and how much too early each is.

    One that passes an end of the samples is zero.
    """
    result = np.zeros((count, size), np.complex64)
    delays = np.empty(count)
    ramp = np.empty(size, np.complex64)
    step = complex(math.cos(math.tau * frequency), -math.sin(math.tau * frequency))
    turn = 1 + 0j
    for n in range(size):
        ramp[n] = turn
        turn *= step
    offset = np.complex64(dc)
    for t in range(count):
        first = math.floor(start + t * period + 0.5)
        delays[t] = start + t * period - first
        if 0 <= first <= len(samples) - size:
            angle = math.tau * frequency * (first - math.floor(start))
            window = samples[first:]
            phasor = np.complex64(complex(math.cos(angle), -math.sin(angle)))
            for n in range(size):
                result[t, n] = (window[n] - offset) * (phasor * ramp[n])
    return result, delays


@compiled
def straighten(spectra: ComplexArray, subcarriers: IntArray, turns: ComplexArray, delays: RealArray) -> ComplexArray:
    """Return (symbols, subcarriers) cells, each symbol's times its turn and with its delay in samples undone.

    The subcarriers are signed and rising. Each symbol's phase is carried from one to the next, all symbols at once.
    """
    count, size = spectra.shape
    cells = np.empty((count, len(subcarriers)), np.complex64)
    real = np.empty(count)
    imag = np.empty(count)
    cos = np.empty(count)
    sin = np.empty(count)
    for t in range(count):
        angle = math.tau * delays[t] / size
        turn = turns[t] * complex(math.cos(angle * subcarriers[0]), math.sin(angle * subcarriers[0]))
        real[t] = turn.real
        imag[t] = turn.imag
        cos[t] = math.cos(angle)
        sin[t] = math.sin(angle)
    at = subcarriers[0]
    for n, subcarrier in enumerate(subcarriers):
        for _ in range(subcarrier - at):
            for t in range(count):
                real[t], imag[t] = real[t] * cos[t] - imag[t] * sin[t], real[t] * sin[t] + imag[t] * cos[t]
        at = subcarrier
        place = np.uint64(subcarrier % size)
        for t in range(count):
            cells[t, n] = spectra[t, place] * np.complex64(complex(real[t], imag[t]))
    return cells


def transform(
    samples: ComplexArray, layout: OfdmFormat, timing: Timing, first: int, stop: int
) -> tuple[ComplexArray, RealArray]:
    """Return the FFT of each of some symbols, and the fraction of a sample by which each is still delayed."""
    start = timing.place(layout, first)
    period = layout.period * (1 + timing.clock)
    windows, delays = _windows(samples, start, period, stop - first, layout.fft_size, timing.frequency, timing.dc)
    return scipy.fft.fft(windows, norm="ortho", overwrite_x=True), delays


def first_cells(samples: ComplexArray, layout: OfdmFormat, timing: Timing, stop: int) -> ComplexArray:
    """Return the (symbols, used) cells up to a symbol, over their chips, as complex128."""
    spectra, delays = transform(samples, layout, timing, 0, stop)
    cells = straighten(spectra, layout.used, np.ones(stop, complex), delays).astype(complex)
    cells *= layout.unchips[:stop]
    return cells
