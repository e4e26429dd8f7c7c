"""From samples to cells, with the offsets of a receiver's carrier and clock taken out."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled, in_place
from .. import fft
from .cells import phasor
from .frame import OfdmFormat

_F = np.float32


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
def _spectra(
    samples: ComplexArray,
    plan: IntArray,
    size: int,
    count: int,
    start: float,
    period: float,
    frequency: float,
    dc: complex,
) -> tuple[ComplexArray, RealArray]:
    """Return the FFTs of windows at whole samples, without the DC and the carrier, and how much too early each is.

    One that passes an end of the samples is zero.
    """
    spectra = np.empty((count, size), np.complex64)
    delays = np.empty(count)
    window = np.empty(size, np.complex64)
    ramp = np.empty(size, np.complex64)
    step = phasor(-math.tau * frequency)
    turn = complex(1 / math.sqrt(size))
    for n in range(size):
        ramp[n] = turn
        turn *= step
    offset = np.complex64(dc)
    for t in range(count):
        first = math.floor(start + t * period + 0.5)
        delays[t] = start + t * period - first
        if 0 <= first <= len(samples) - size:
            undo = np.complex64(phasor(-math.tau * frequency * (first - math.floor(start))))
            for n in range(size):
                window[n] = (samples[np.uint64(first + n)] - offset) * (undo * ramp[n])
        else:
            for n in range(size):
                window[n] = 0
        fft.transform(plan, window, spectra[t])
    return spectra, delays


@in_place
def _cycle(cycles: np.floating) -> np.complexfloating:
    """Return exp(2 pi i cycles) to within 1e-6, from Taylor's series at half the angle, which vectorise."""
    x = _F(math.pi) * (cycles - np.floor(cycles + _F(0.5)))
    s = x * x
    sin = x * (
        _F(1) - s * (_F(1 / 6) - s * (_F(1 / 120) - s * (_F(1 / 5040) - s * (_F(1 / 362880) - s * _F(1 / 39916800)))))
    )
    cos = _F(1) - s * (_F(1 / 2) - s * (_F(1 / 24) - s * (_F(1 / 720) - s * (_F(1 / 40320) - s * _F(1 / 3628800)))))
    return np.complex64(complex(cos * cos - sin * sin, _F(2) * sin * cos))


@compiled
def straighten(spectra: ComplexArray, subcarriers: IntArray, turns: ComplexArray, delays: RealArray) -> ComplexArray:
    """Return (symbols, subcarriers) cells, each symbol's times its turn and with its delay in samples undone.

    The subcarriers are signed.
    """
    count, size = spectra.shape
    width = len(subcarriers)
    cells = np.empty((count, width), np.complex64)
    places = np.empty(width, np.uint32)
    frequencies = np.empty(width, _F)
    for n in range(width):
        places[n] = subcarriers[n] % size
        frequencies[n] = subcarriers[n] / size
    for t in range(count):
        for n in range(width):
            cells[t, n] = spectra[t, places[n]]
        turn = np.complex64(turns[t])
        delay = _F(delays[t])
        for n in range(width):
            cells[t, n] *= turn * _cycle(delay * frequencies[n])
    return cells


@compiled
def _first_cells(
    samples: ComplexArray,
    plan: IntArray,
    size: int,
    count: int,
    start: float,
    period: float,
    frequency: float,
    dc: complex,
    used: IntArray,
    unchips: ComplexArray,
) -> ComplexArray:
    spectra, delays = _spectra(samples, plan, size, count, start, period, frequency, dc)
    turns = np.empty(count, np.complex128)
    for t in range(count):
        turns[t] = 1
    straight = straighten(spectra, used, turns, delays)
    cells = np.empty(straight.shape, np.complex128)
    for t in range(count):
        for n in range(len(used)):
            cells[t, n] = straight[t, n] * unchips[t, n]
    return cells


def transform(
    samples: ComplexArray, layout: OfdmFormat, timing: Timing, first: int, stop: int
) -> tuple[ComplexArray, RealArray]:
    """Return the FFT of each of some symbols, and the fraction of a sample by which each is still delayed."""
    size = layout.fft_size
    start = timing.place(layout, first)
    period = layout.period * (1 + timing.clock)
    return _spectra(samples, fft.plan(size), size, stop - first, start, period, timing.frequency, timing.dc)


def first_cells(samples: ComplexArray, layout: OfdmFormat, timing: Timing, stop: int) -> ComplexArray:
    """Return the (symbols, used) cells up to a symbol, over their chips, as complex128."""
    size = layout.fft_size
    start, frequency, clock, dc = timing
    period = layout.period * (1 + clock)
    return _first_cells(samples, fft.plan(size), size, stop, start, period, frequency, dc, layout.used, layout.unchips)
