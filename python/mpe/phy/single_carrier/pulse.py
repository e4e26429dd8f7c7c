"""The root-raised-cosine pulse: shaping at the transmitter, matched filtering at any instant at a receiver."""

import functools
import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled

ROLL_OFF = 0.35
HALF_SPAN = 6  # symbols on each side of the peak
_TAPS_PER_PHASE = 2 * HALF_SPAN + 1
_FRACTIONS = 128  # of a sample, in the matched filter's bank
_BLOCK = 128  # symbols that share one fraction


def _root_raised_cosine(t: RealArray) -> RealArray:
    """Return the pulse at times in symbols, written with sincs so that it has no 0 / 0."""
    b = ROLL_OFF
    edges = np.cos(np.pi * (t - 0.25)) * np.sinc(b * t - 0.25) + np.cos(np.pi * (t + 0.25)) * np.sinc(b * t + 0.25)
    return np.where(np.abs(t) <= HALF_SPAN, (1 - b) * np.sinc((1 - b) * t) + b * edges, 0.0)


@functools.cache
def pulse(samples_per_symbol: int) -> RealArray:
    """Return the pulse's samples, at unit energy."""
    half = HALF_SPAN * samples_per_symbol
    return _root_raised_cosine(np.arange(-half, half + 1) / samples_per_symbol) / math.sqrt(samples_per_symbol)


@functools.cache
def polyphase(samples_per_symbol: int) -> RealArray:
    """Return the (samples_per_symbol, 13) taps that make each of a symbol's samples."""
    padded = np.append(pulse(samples_per_symbol), np.zeros(samples_per_symbol - 1))
    return np.ascontiguousarray(padded.reshape(-1, samples_per_symbol).T, np.float32)


def worst_gain(samples_per_symbol: int) -> float:
    """Return the largest sample that symbols of amplitude 1 can add up to."""
    return float(np.abs(polyphase(samples_per_symbol)).sum(axis=1).max())


def timing_slope() -> RealArray:
    """Return the derivative of the pulse after matched filtering, at whole symbols from -6 to 6."""
    n = np.arange(-HALF_SPAN, HALF_SPAN + 1)
    return (-1.0) ** n / np.where(n, n, np.inf) * np.cos(np.pi * ROLL_OFF * n) / (1 - (2 * ROLL_OFF * n) ** 2)


@compiled
def shape(symbols: ComplexArray, taps: RealArray, out: ComplexArray) -> None:
    """Fill `out` with the shaped complex64 symbols, which must begin with 2 HALF_SPAN zeros."""
    count = len(symbols) - 2 * HALF_SPAN
    parts = symbols.view(np.float32)
    row = np.empty(count, np.complex64)
    sums = row.view(np.float32)
    for phase in range(len(taps)):
        weights = taps[phase].copy()
        for i in range(2 * count):
            total = np.float32(0)
            for t in range(_TAPS_PER_PHASE):
                total += weights[_TAPS_PER_PHASE - 1 - t] * parts[i + 2 * t]
            sums[i] = total
        target = out[phase :: len(taps)]
        for n in range(count):
            target[n] = row[n]


@functools.cache
def filter_bank(samples_per_symbol: int) -> RealArray:
    """Return matched filters for each fraction of a sample, centred on tap HALF_SPAN * samples_per_symbol."""
    half = HALF_SPAN * samples_per_symbol
    offsets = np.arange(2 * half + 2) - half - np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    return (_root_raised_cosine(offsets / samples_per_symbol) / math.sqrt(samples_per_symbol)).astype(np.float32)


@compiled
def matched_filter(
    samples: ComplexArray, bank: RealArray, start: float, clock: float, frequency: float, dc: complex, count: int
) -> ComplexArray:
    """Return `count` symbols from sample `start` on, with the DC and carrier offsets removed first.

    `clock` is the relative excess of samples per symbol. `frequency` is in cycles per symbol, and
    the carrier's phase counts from `start`. Samples outside the array are taken as silence.
    """
    length = bank.shape[1]
    step = (length - 2) // (2 * HALF_SPAN)
    rows = min(_BLOCK, count) + _TAPS_PER_PHASE
    turn = -2 * math.pi * frequency / step
    carrier = np.empty(rows * step, np.complex64)
    phasor = 1 + 0j
    advance = complex(math.cos(turn), math.sin(turn))
    for i in range(len(carrier)):
        carrier[i] = phasor
        phasor *= advance
    # A block's samples are dealt into one row per phase, so that the filter runs along the symbols.
    mixed = np.empty(rows * step, np.complex64)
    phases = np.empty((step, rows), np.complex64)
    parts = phases.view(np.float32)
    offset = np.complex64(dc)
    result = np.zeros(count, np.complex64)
    weights = np.empty(_TAPS_PER_PHASE, np.float32)
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        position = start + step * (first + clock * (first + size / 2))
        low = math.floor(position) - HALF_SPAN * step
        taps = bank[int((position - math.floor(position)) * _FRACTIONS + 0.5)]
        begin = min(max(-low, 0), len(mixed))
        end = max(min(len(samples) - low, len(mixed)), begin)
        mixed[:begin] = 0
        mixed[end:] = 0
        source = samples[max(low, 0) :]
        target = mixed[begin:end]
        wave = carrier[begin:end]
        for i in range(len(target)):
            target[i] = (source[i] - offset) * wave[i]
        block = result[first : first + size]
        sums = block.view(np.float32)
        for phase in range(step):
            dealt = mixed[phase::step]
            row = phases[phase]
            for n in range(rows):
                row[n] = dealt[n]
            for t in range(_TAPS_PER_PHASE):
                weights[t] = taps[t * step + phase] if t * step + phase < length else 0
            values = parts[phase]
            for i in range(2 * size):
                total = np.float32(0)
                for t in range(_TAPS_PER_PHASE):
                    total += weights[t] * values[i + 2 * t]
                sums[i] += total
        angle = turn * (low - start)
        rotation = np.complex64(complex(math.cos(angle), math.sin(angle)))
        for n in range(size):
            block[n] *= rotation
    return result
