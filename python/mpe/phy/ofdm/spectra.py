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

    def places(self, layout: OfdmFormat, first: int, stop: int) -> RealArray:
        """Return where some symbols' windows begin."""
        return self.start + layout.period * (1 + self.clock) * np.arange(first, stop)


@compiled
def _windows(samples: ComplexArray, firsts: IntArray, size: int, frequency: float, dc: complex) -> ComplexArray:
    """Return the windows with the DC and the carrier taken out. One that passes an end of the samples is zero."""
    result, ramp = np.zeros((len(firsts), size), np.complex64), np.empty(size, np.complex64)
    step, turn = complex(math.cos(math.tau * frequency), -math.sin(math.tau * frequency)), 1 + 0j
    for n in range(size):
        ramp[n], turn = turn, turn * step
    offset = np.complex64(dc)
    for t in range(len(firsts)):
        if 0 <= firsts[t] <= len(samples) - size:
            angle, window = math.tau * frequency * (firsts[t] - firsts[0]), samples[firsts[t] :]
            phasor = np.complex64(complex(math.cos(angle), -math.sin(angle)))
            for n in range(size):
                result[t, n] = (window[n] - offset) * (phasor * ramp[n])
    return result


@compiled
def straighten(spectra: ComplexArray, subcarriers: IntArray, turns: ComplexArray, delays: RealArray) -> ComplexArray:
    """Return (symbols, subcarriers) cells, each symbol's times its turn and with its delay in samples undone.

    The subcarriers are signed and rising. Each symbol's phase is carried from one to the next, all symbols at once.
    """
    count, size = spectra.shape
    cells = np.empty((count, len(subcarriers)), np.complex64)
    real, imag, cos, sin = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for t in range(count):
        angle = math.tau * delays[t] / size
        turn = turns[t] * complex(math.cos(angle * subcarriers[0]), math.sin(angle * subcarriers[0]))
        real[t], imag[t], cos[t], sin[t] = turn.real, turn.imag, math.cos(angle), math.sin(angle)
    at = subcarriers[0]
    for n, subcarrier in enumerate(subcarriers):
        for _ in range(subcarrier - at):
            for t in range(count):
                real[t], imag[t] = real[t] * cos[t] - imag[t] * sin[t], real[t] * sin[t] + imag[t] * cos[t]
        at, place = subcarrier, np.uint64(subcarrier % size)
        for t in range(count):
            cells[t, n] = spectra[t, place] * np.complex64(complex(real[t], imag[t]))
    return cells


def transform(
    samples: ComplexArray, layout: OfdmFormat, timing: Timing, first: int, stop: int
) -> tuple[ComplexArray, IntArray]:
    """Return the FFT of each of some symbols, and the whole sample at which its window began."""
    firsts = np.rint(timing.places(layout, first, stop)).astype(np.int64)
    windows = _windows(samples, firsts, layout.fft_size, timing.frequency, timing.dc)
    return scipy.fft.fft(windows, norm="ortho", overwrite_x=True), firsts


def first_cells(samples: ComplexArray, layout: OfdmFormat, timing: Timing, stop: int) -> ComplexArray:
    """Return the (symbols, used) cells up to a symbol, over their chips, as complex128."""
    spectra, firsts = transform(samples, layout, timing, 0, stop)
    cells = straighten(spectra, layout.used, np.ones(stop, complex), timing.places(layout, 0, stop) - firsts)
    return cells.astype(complex) * layout.chips[:stop].conj()
