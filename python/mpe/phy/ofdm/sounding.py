"""What a receiver learns from the cells that are not precoded: the header, the channel and the noise."""

import cmath
import functools
import math
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ...channels.band import delay_responses, mean_delay
from .. import header
from ..coding import convolutional
from ..waveform import Band
from .acquisition import CENTRE, median
from .frame import OfdmFormat

_SPARE_TAPS = 3  # on each side of the prefix, since a path between two samples spreads over several
_NOISY = 3.0  # times the median noise
_DRIFTS = np.linspace(-0.12, 0.12, 25)  # radians a symbol, that the carrier offset may still be wrong by
_SAME_ROOM = 0.5  # the likeness of two soundings, under which the later is not lined up with the earlier
_SLACK, _PULL = 1.0, 0.05  # samples that the taps may stray from their centre, and the share then taken back a frame


class Sounding(NamedTuple):
    """One frame's measurements."""

    channel: ComplexArray  # (used, antennas)
    band: Band
    noise: float
    weights: RealArray  # (used,): under 1 on noisy subcarriers
    error_per_noise: float
    delays: RealArray  # (antennas,), in samples about their mean
    later: float  # samples by which the windows are to move, for `channel` to hold
    drift: float  # the carrier's, in radians a symbol


class Sounder:
    """Reads one frame's head after another. All antennas get the same treatment, which keeps their relation."""

    def __init__(self, layout: OfdmFormat) -> None:
        self._layout, M, stop = layout, layout.antennas, layout.pilots_start
        self._frequencies, self._adjacent = layout.used / layout.fft_size, (np.diff(layout.used) == 1)[:, None]
        self._taps = delay_responses(self._frequencies, np.arange(-_SPARE_TAPS, layout.prefix + _SPARE_TAPS + 1.0))
        self._beams = layout.beams.T[layout.turns[:M]]  # (symbols of a cycle, used, antennas)
        self._drifts = np.exp(-1j * np.outer(_DRIFTS, np.arange(stop) - (layout.header_start - 1) / 2))
        self._known = np.ones((stop, len(layout.used)))
        self._known[layout.header_start :, layout.data] = 0
        self._times = np.arange(stop) - (stop - 1) / 2
        self._plain_fit = functools.lru_cache(maxsize=8)(functools.partial(self._fit, np.ones(len(layout.used))))
        self.forget()

    def forget(self) -> None:
        """Line the next sounding up with none before it."""
        self._last: ComplexArray | None = None

    def _fit(self, weights: RealArray, octave: int) -> tuple[ComplexArray, ComplexArray]:
        """Return the ridge regression from a response to its taps, and to its smooth form, at an SNR of 2^octave."""
        adjoint, count = self._taps.conj().T * weights, self._taps.shape[1]
        to_taps = np.linalg.solve(adjoint @ self._taps + count * 2.0**-octave * np.eye(count), adjoint)
        return to_taps, self._taps @ to_taps

    def _measure(self, cells: ComplexArray) -> tuple[ComplexArray, float, RealArray, ComplexArray, ComplexArray]:
        """Return the (used, antennas) channel before smoothing, the noise, the weights and the fit."""
        M = self._layout.antennas
        cycles = cells.reshape(-1, M, cells.shape[1])
        gains = cycles.sum(axis=0) / len(cycles)
        scatter = cycles - gains
        variances = (scatter.real**2 + scatter.imag**2).sum(axis=(0, 1)) / (len(cells) - M)
        power = median((gains.real**2 + gains.imag**2).sum(axis=0)) + 1e-200
        usual = median(variances) + 1e-7 * power
        noisy = variances > usual * (_NOISY + 20 / (len(cells) - M))  # few cells scatter widely
        noise = usual if noisy.all() else float(np.add.reduce(variances, where=~noisy)) / (len(noisy) - noisy.sum())
        noise = max(noise, 1e-7 * power)
        weights = noise / np.where(noisy, variances, noise)
        octave = max(round(math.log2(power / M * len(cycles) / noise)), -2)
        fit = self._fit(weights, octave) if noisy.any() else self._plain_fit(octave)
        return np.einsum("tn,tnm->nm", gains, self._beams.conj()), noise, weights, *fit

    def gains(self, channel: ComplexArray, symbols: int) -> ComplexArray:
        """Return the (symbols, used) gains of cells that are not precoded."""
        cycle = np.einsum("nm,tnm->tn", channel, self._beams)
        return cycle[np.arange(symbols) % len(cycle)]

    def read(self, cells: ComplexArray) -> tuple[header.Header, Sounding] | None:
        """Read the head's (symbols, used) cells. Once the header is known, all of them serve as pilots."""
        layout, first = self._layout, self._layout.header_start
        raw, _, weights, _, smooth = self._measure(cells[:first])
        matched = cells * (self.gains(smooth @ raw, len(cells)) * weights).conj()
        drift = np.argmax(np.abs(self._drifts @ (matched * self._known).sum(axis=1)))
        repeats = (matched[first:, layout.data] * self._drifts[drift, first:, None]).ravel()
        places = layout.header_places.ravel()
        soft = np.bincount(places, repeats.real).astype(complex) + 1j * np.bincount(places, repeats.imag)
        data = convolutional.decode(soft / (np.abs(soft).max() or 1)).tobytes()
        if (fields := header.unpack(data, layout.payload_bytes)) is None:
            return None

        undo = np.ones(cells.shape, complex)
        undo[first:, layout.data] = convolutional.encode(data)[layout.header_places].conj()
        phases = np.angle((matched * undo).sum(axis=1) * self._drifts[drift])
        turns = self._drifts[drift] * np.exp(-1j * phases)
        slope = _DRIFTS[drift] + self._times @ phases / (self._times @ self._times)
        return fields, self._sounding(cells * undo * turns[:, None], float(slope))

    def _neighbours(self, channel: ComplexArray) -> ComplexArray:
        return (channel[1:] * channel[:-1].conj() * self._adjacent).sum(axis=0)

    def _line_up(self, channel: ComplexArray) -> float:
        """Return the delay to take out of a channel, so that it continues the last one or else is centred.

        A tracker can then follow the taps, although every frame is timed afresh.
        """
        spacing = 1 / self._layout.fft_size
        centring = mean_delay(self._neighbours(channel).sum(), spacing) - CENTRE * self._layout.prefix
        if self._last is None:
            return centring
        cross = (channel * self._last.conj()).sum(axis=1)
        delay = mean_delay(np.vdot(cross[:-4], cross[4:]), 4 * spacing)
        cross *= np.exp(2j * np.pi * delay * self._frequencies)
        total = cross.sum()
        if not abs(total) ** 2 > _SAME_ROOM * np.vdot(channel, channel).real * np.vdot(self._last, self._last).real:
            return centring
        sizes = np.abs(cross)
        levers = self._frequencies - sizes @ self._frequencies / sizes.sum()
        delay -= (levers @ cross * cmath.exp(-1j * cmath.phase(total))).imag / (math.tau * (sizes @ levers**2) + 1e-300)
        return delay + _PULL * (centring - delay) * (abs(centring - delay) > _SLACK)

    def _sounding(self, cells: ComplexArray, drift: float) -> Sounding:
        layout, spacing = self._layout, 1 / self._layout.fft_size
        raw, noise, weights, to_taps, smooth = self._measure(cells)
        later = self._line_up(raw * np.sqrt(weights)[:, None])
        raw *= np.exp(2j * np.pi * later * self._frequencies)[:, None]
        self._last = channel = smooth @ raw
        power = float(np.vdot(channel, channel).real) / channel.size + 1e-200
        kept, raw_error = smooth.diagonal().real.mean(), layout.antennas / len(cells)
        missed = (raw - channel) * np.sqrt(weights)[:, None]
        beyond = float(np.vdot(missed, missed).real) / missed.size - 1.25 * (1 - kept) * raw_error * noise
        by_antenna = self._neighbours(channel)
        pairs = (np.abs(channel[1:]) ** 2 + np.abs(channel[:-1]) ** 2) * self._adjacent
        likeness = min(2 * abs(by_antenna.sum()) / (pairs.sum() + 1e-200), 1)
        spread = math.sqrt(-2 * math.log(likeness + 1e-9) + 1e-8) / (math.tau * spacing)
        delays = -np.angle(by_antenna * by_antenna.sum().conjugate()) / (math.tau * spacing)
        band = Band(layout.fft_size, to_taps @ raw, spread, max(beyond, 0) / power, int(np.count_nonzero(weights < 1)))
        return Sounding(channel, band, noise, weights, kept * raw_error + max(beyond, 0) / noise, delays, later, drift)
