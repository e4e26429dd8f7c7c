"""What is done to samples before any frame is looked for. On a clean band it only looks at some of them."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled, in_place
from .. import fft
from ..samples import copy_finite, finite
from .channel_filter import ChannelFilter
from .tones import MOST_TONES, ToneCanceller, strongest_line

_FIRST_LOOK = 1024  # samples, which are held back for it. The search needs more than that to decide anything.
_LOOK = 4096
_LONGEST_PAUSE = 15 * _LOOK  # between looks
_LOOKS_REMEMBERED = 8
_FADING = 0.8  # what one look leaves of the clipping that earlier ones saw


@functools.cache
def _hann(size: int) -> RealArray:
    return np.hanning(size + 1)[:-1].astype(np.float32)


@compiled
def _periodogram(samples: ComplexArray, window: RealArray, plan: IntArray) -> RealArray:
    """Return the power in each bin, without the DC. The bins add up to the samples' variance."""
    size = len(samples)
    mean = np.complex64(samples.sum() / size)
    scale = np.float32(math.sqrt(8 / 3) / size)
    windowed = np.empty(size, np.complex64)
    for n in range(size):
        windowed[n] = (samples[n] - mean) * (window[n] * scale)
    bins = np.empty(size, np.complex64)
    fft.transform(plan, windowed, bins)
    spectrum = np.empty(size, np.float32)
    for n in range(size):
        spectrum[n] = bins[n].real * bins[n].real + bins[n].imag * bins[n].imag
    return spectrum


@in_place
def clipped_share(parts: RealArray) -> float:
    """Return the share of I and Q values that lie at the largest size, unless that is one of a few coarse steps."""
    largest = np.float32(0)
    for n in range(len(parts)):
        largest = max(largest, abs(parts[n]))
    at_top = 0
    near_top = 0
    for n in range(len(parts)):
        at_top += abs(parts[n]) >= np.float32(0.9999) * largest
        near_top += abs(parts[n]) >= np.float32(0.8) * largest
    return (at_top - 1) / len(parts) if near_top > at_top else 0.0


class FrontEnd:
    """Looks at the spectrum now and then, and takes out the tones and the neighbours that it finds.

    Args:
        step: The samples in one symbol of the preamble.
        edge: Where the wanted signal ends, in cycles a sample from its carrier.

    Attributes:
        carrier: The wanted signal's offset in cycles a sample, which the receiver keeps up to date.
        bad_samples: The samples that it has replaced with zeros.
    """

    def __init__(self, step: int, edge: float) -> None:
        self.carrier = 0.0
        self.bad_samples = 0
        self._block = 32 * step
        self._filter = ChannelFilter(edge)
        self._raw = np.empty(_LOOK, np.complex64)
        self._seen = np.empty(_LOOK, np.complex64)  # after the tones are cancelled
        self._clipped = 0.0
        self._found: dict[str, tuple[int, float]] = {}  # each figure, after the number of its look
        self._looks = 0
        self.restart()

    def restart(self) -> None:
        """Forget all that depends on the samples following on."""
        self._tones = ToneCanceller(self._block)
        self._filter.restart()
        self._is_first = True
        self._pause = 0
        self._to_look = _FIRST_LOOK  # samples, until the next look is complete

    def findings(self) -> dict[str, float]:
        """Return what the recent looks have found. Frequencies are in cycles a sample."""
        recent = {key: value for key, (look, value) in self._found.items() if self._looks - look < _LOOKS_REMEMBERED}
        return {"clipped_share": self._clipped, **recent}

    def clean(self, samples: ComplexArray) -> Iterator[ComplexArray]:
        """Take the next complex64 samples, and yield them in pieces. How they are cut up changes nothing."""
        while len(samples):
            piece = samples[: self._to_look]
            samples = samples[len(piece) :]
            self._to_look -= len(piece)
            self._keep(piece, self._raw)
            if self._is_first or self._tones or self._filter.is_on:
                piece, bad = finite(piece)
                self.bad_samples += bad
                self._tones.cancel(piece)
            self._keep(piece, self._seen)
            if not self._is_first:
                yield self._filter.filter(piece) if self._filter.is_on else piece
            if not self._to_look:
                yield self._first_look() if self._is_first else self._look()
                self._to_look = _LOOK + self._pause
                self._pause = min(2 * self._pause + _LOOK, _LONGEST_PAUSE)

    def _keep(self, piece: ComplexArray, kept: ComplexArray) -> None:
        end = _LOOK - self._to_look
        if end > 0:
            count = min(end, len(piece))
            copy_finite(piece[-count:], kept[end - count :])

    def _first_look(self) -> ComplexArray:
        """Return the samples that were held back, with the first look's findings applied to them."""
        self._is_first = False
        held = self._seen[-_FIRST_LOOK:]
        self._filter.look(self._follow_tones(held), self.carrier, np.zeros_like(held))
        return self._filter.filter(held) if self._filter.is_on else held

    def _look(self) -> ComplexArray:
        seen = self._seen
        self._tones.forget_faded()
        released = self._filter.look(self._follow_tones(seen), self.carrier, seen)
        if self._filter.is_on:
            self._found["neighbour_db"] = self._looks, 10 * math.log10(self._filter.outside + 1e-6)
        return released

    def _follow_tones(self, seen: ComplexArray) -> RealArray:
        """Take any new tones out of the latest samples, and return the periodogram of what is left."""
        size = len(seen)
        self._looks += 1
        self._clipped = max(clipped_share(self._raw[-size:].view(np.float32)), _FADING * self._clipped)
        spectrum = _periodogram(seen, _hann(size), fft.plan(size))
        for _ in range(MOST_TONES):
            peak = strongest_line(spectrum)
            if not peak:
                break
            self._tones.follow(seen, spectrum, peak)
            spectrum = _periodogram(seen, _hann(size), fft.plan(size))
        if self._tones and spectrum.any():
            power, frequency = self._tones.strongest()
            self._found["tone_db"] = self._looks, 10 * math.log10(power / spectrum.sum() + 1e-6)
            self._found["tone_frequency"] = self._looks, frequency
        return spectrum
