"""Keeping OFDM within its channel, by a small correction around each join of two symbols.

All that leaves the band comes from the joins. A window would smooth them at the cost of half the prefix, and a filter
would weaken the outer subcarriers. The correction is instead the least-squares trade between what is left in the
stopband and what a receiver's FFT then sees on the used subcarriers. It is linear in the samples around the join.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import in_place
from ...channels.band import subcarriers_of

_STOPBAND = np.linspace(0.447, 0.553, 33)  # cycles a sample. 802.11a's mask is at -20 dB from 0.55, the image of 0.45.
_READ = 16  # samples on each side of a join that its correction is made from
_CHANGED = 12  # those that it changes. With `_READ`, no more than the 32 between the preamble's joins.
_WINDOW_START = 0.6  # of the prefix: where receivers begin their FFT, on the channel's mean delay
_ECHOES = np.linspace(0.05, 3.95, 40)  # delays in units of the rms spread, which may be an eighth of the prefix
_IN_BAND_COST = 3.0  # of energy that reaches a receiver's cells, against energy in the stopband
_SIZE_COST = 0.007  # of the correction's own energy, which adds to the peaks
_RIDGE = 1e-5
_PULSES = 4  # the stopband is so narrow that a fifth would be 60 dB under the first


class Correction(NamedTuple):
    """The samples around a join, times `weights`, give the sizes of the `pulses` that are added there."""

    weights: RealArray  # (pulses, samples read)
    pulses: RealArray  # (pulses, samples changed)


NO_CORRECTION = Correction(np.empty((0, 0), np.float32), np.empty((0, 0), np.float32))


def _waves(frequencies: RealArray, samples: RealArray) -> ComplexArray:
    return np.exp(1j * math.tau * np.outer(frequencies, samples))


def _seen(used: RealArray, fft_size: int, prefix: int, places: RealArray) -> RealArray:
    """Return the quadratic form of a correction's energy in the cells on both sides, over a room's echoes."""
    waves = _waves(used, places)
    in_band = (waves.conj().T @ waves).real / fft_size
    shares = np.exp(-_ECHOES) / np.exp(-_ECHOES).sum()
    starts = _WINDOW_START * prefix - (_ECHOES[:, None] - 1) * prefix / 8
    later = places >= starts - 0.5  # in the window of the symbol after the join
    earlier = places < starts - prefix + 0.5
    return in_band * ((later.T * shares) @ later + (earlier.T * shares) @ earlier)


@functools.cache
def join_correction(fft_size: int, prefix: int) -> Correction:
    """Return the correction for symbols of these sizes."""
    used = subcarriers_of(fft_size).used / fft_size
    places = np.arange(-_CHANGED, _CHANGED, dtype=float)
    stop = _waves(_STOPBAND, places)
    step = _STOPBAND[1] - _STOPBAND[0]
    cost = step * (stop.conj().T @ stop).real
    cost += _IN_BAND_COST * _seen(used, fft_size, prefix, places) + _SIZE_COST * np.eye(len(places))
    onsets = 1 / (1 - np.exp(1j * math.tau * np.subtract.outer(used, _STOPBAND)))  # spectra of tones that begin at 0
    wanted = -np.linalg.solve(cost, step * (onsets @ stop).T).T
    halves = []
    for sign, read in ((-1, np.arange(-_READ, 0.0)), (1, np.arange(0.0, _READ))):  # tones that end, and that begin
        tones = _waves(used, read)
        gram = (tones.conj().T @ tones).real + _RIDGE * len(used) * np.eye(_READ)
        halves.append(sign * np.linalg.solve(gram, (tones.conj().T @ wanted).real))
    inputs, sizes, outputs = np.linalg.svd(np.vstack(halves), full_matrices=False)
    weights = (inputs * sizes).T[:_PULSES]
    return Correction(weights.astype(np.float32, order="C"), outputs[:_PULSES].astype(np.float32, order="C"))


@in_place
def _times(factor: np.floating, value: np.complex64) -> np.complex64:
    return np.complex64(complex(factor * value.real, factor * value.imag))


@in_place
def smooth_joins(samples: ComplexArray, first: int, stop: int, period: int, correction: Correction) -> None:
    """Correct the joins at range(first, stop, period). The pulses are written out, so that both loops vectorise."""
    weights, pulses = correction
    for join in range(first, stop, period):
        read = samples[join - _READ :]
        a = b = c = d = np.complex64(0)
        for n in range(weights.shape[1]):
            a += _times(weights[0, n], read[n])
            b += _times(weights[1, n], read[n])
            c += _times(weights[2, n], read[n])
            d += _times(weights[3, n], read[n])
        changed = samples[join - _CHANGED :]
        for n in range(pulses.shape[1]):
            changed[n] += _times(pulses[0, n], a) + _times(pulses[1, n], b)
            changed[n] += _times(pulses[2, n], c) + _times(pulses[3, n], d)
