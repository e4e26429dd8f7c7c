"""What a receiver learns from the cells that are not precoded: the header, the channel and the noise."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled
from ...channels.band import delay_responses
from .. import header
from ..coding import convolutional
from ..waveform import Band
from .acquisition import CENTRE
from .cells import combine_header, make_pilots, measure, power
from .delays import delay_profile, line_up
from .frame import OfdmFormat

_SPARE_TAPS = 3  # on each side of the prefix, since a path between two samples spreads over several
_NOISY = 3.0  # times the median noise
_HARMLESS = 0.03  # of the signal. Under it lies what the DC estimate's own error puts on a subcarrier.
_CHANCE = 1.25  # the most that noise alone leaves outside the taps, over its mean


class _Fit(NamedTuple):
    """A ridge regression of a response on its taps."""

    to_taps: ComplexArray
    smooth: ComplexArray  # to the taps' own response
    kept: float  # the share of white noise that passes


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


@compiled
def _centre(
    raw: ComplexArray, last: ComplexArray, weights: RealArray, frequencies: RealArray, size: int, centre: float
) -> float:
    """Take a delay out of a channel, so that its mean delay stays near a centre, and return it."""
    mean, _, _ = delay_profile(raw, weights, size)
    return line_up(raw, last, weights, frequencies, mean - centre)


@compiled
def _assess(raw: ComplexArray, channel: ComplexArray, weights: RealArray, noise: float) -> tuple[float, float, int]:
    """Return the mean power that smoothing took off, that of all that was heard, and the count of noisy subcarriers."""
    width, M = raw.shape
    missed = 0.0
    total = 0.0
    for n in range(width):
        for m in range(M):
            missed += weights[n] * power(raw[n, m] - channel[n, m])
            total += power(raw[n, m])
    heard = total / raw.size + noise
    noisy = 0
    for weight in weights:
        if weight < min(1.0, noise / (_HARMLESS * heard)):
            noisy += 1
    return missed / raw.size, heard, noisy


class Sounder:
    """Reads one frame's head after another. All antennas get the same treatment, which keeps their relation."""

    def __init__(self, layout: OfdmFormat) -> None:
        self._layout = layout
        self.headers = header.HeaderReader(layout.payload_bytes)
        self._frequencies = layout.used / layout.fft_size
        self._even = np.ones(len(layout.used))
        self._taps = delay_responses(self._frequencies, np.arange(-_SPARE_TAPS, layout.prefix + _SPARE_TAPS + 1.0))
        self._to_antennas = np.ascontiguousarray(layout.beams.conj().T)
        self._places = np.full((layout.pilots_start, len(layout.used)), layout.coded_header, np.uint32)
        self._places[layout.header_start :, layout.data] = layout.header_places
        self._sent = np.ones(layout.coded_header + 1, complex)  # the header's symbols, and a pilot's factor
        self._even_fit = functools.lru_cache(maxsize=8)(functools.partial(self._fit, self._even))
        self._last = np.zeros((len(layout.used), layout.antennas), complex)

    def _fit(self, weights: RealArray, octave: int) -> _Fit:
        """Return the fit for an SNR of 2^octave on the subcarriers of full weight."""
        adjoint = self._taps.conj().T * weights
        count = self._taps.shape[1]
        to_taps = np.linalg.solve(adjoint @ self._taps + count * 2.0**-octave * np.eye(count), adjoint)
        smooth = self._taps @ to_taps
        return _Fit(to_taps, smooth, float(smooth.diagonal().real.mean()))

    def _measure(self, cells: ComplexArray) -> tuple[ComplexArray, RealArray, float, _Fit]:
        """Return the (used, beams) gains before smoothing, the weights, the noise, and the fit that suits them."""
        M = self._layout.antennas
        noisy = _NOISY + 20 / (len(cells) - M)  # few cells scatter widely
        gains, weights, noise, usual, is_even = measure(cells, M, noisy)
        octave = max(round(math.log2(usual / noise * len(cells) / M)), -2)
        return gains, weights, noise, self._even_fit(octave) if is_even else self._fit(weights, octave)

    def read(self, cells: ComplexArray) -> tuple[header.Header, Sounding] | None:
        """Read the head's (symbols, used) cells. Once the header is known, all of them serve as pilots."""
        layout = self._layout
        gains, weights, _, fit = self._measure(cells[: layout.header_start])
        soft, matched, drift = combine_header(cells, fit.smooth.dot(gains), weights, self._places, layout.coded_header)
        data = convolutional.decode(soft).tobytes()
        fields = self.headers.read(data)
        if fields is None:
            return None
        self._sent[:-1] = convolutional.encode(data)
        drift = make_pilots(cells, matched, self._places, self._sent, drift)
        return fields, self._sounding(cells, drift)

    def _sounding(self, cells: ComplexArray, drift: float) -> Sounding:
        layout = self._layout
        size = self._layout.fft_size
        gains, weights, noise, fit = self._measure(cells)
        raw = gains.dot(self._to_antennas)
        raw_error = layout.antennas / len(cells)
        later = _centre(raw, self._last, weights, self._frequencies, size, CENTRE * layout.prefix)
        channel = fit.smooth.dot(raw)
        self._last = channel
        missed, heard, noisy = _assess(raw, channel, weights, noise)
        beyond = max(missed - _CHANCE * (1 - fit.kept) * raw_error * noise, 0)
        _, spread, delays = delay_profile(channel, self._even, size)
        band = Band(size, fit.to_taps.dot(raw), spread, beyond / heard, noisy)
        return Sounding(channel, band, noise, weights, fit.kept * raw_error + beyond / noise, delays, later, drift)
