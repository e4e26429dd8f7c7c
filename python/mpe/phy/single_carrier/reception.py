"""One user's receiver: samples in, estimates and payloads out. How the samples are cut up changes nothing."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import ComplexArray
from ..._jit import in_place
from .. import header
from ..coding import convolutional
from ..samples import copy_finite
from ..waveform import BadHeader, Head, Payload
from .clock import LARGEST_OFFSET, PHASES, ClockTracker, timing_drift
from .detection import detect, weigh_residue
from .frame import PREAMBLE, FrameFormat
from .gains import follow_gains, smooth_curves
from .preamble import HOP, WINDOW, find_preamble
from .pulse import HALF_SPAN, filter_bank, matched_filter
from .sounding import Sounder, Sounding
from .tracking import combine_header, track_carrier

_NOISE_MEMORY = 8  # frames
_DC_MEMORY = 100_000  # samples
_MARGIN = 4 * HALF_SPAN  # symbols kept on each side of what is being read


@in_place
def _total(samples: ComplexArray) -> complex:
    real = imag = 0.0
    for n in range(len(samples)):
        real += samples[n].real
        imag += samples[n].imag
    return complex(real, imag)


class FrameReceiver:
    """Finds and decodes frames for one user."""

    def __init__(self, layout: FrameFormat, user: int, forwarded_tap: bool = True) -> None:
        self.user, self.forwarded_tap, self.bad_samples = user, forwarded_tap, 0
        self._layout, self._step = layout, layout.samples_per_symbol
        self._sounder, self._clock, self._bank = Sounder(layout), ClockTracker(), filter_bank(self._step)
        self._signs = 2.0 * layout.pilot_bits - 1
        self._curves = smooth_curves(layout.pilots)
        self._buffer = np.zeros(4 * layout.samples, np.complex64)
        self._size = self._discarded = 0
        self.restart()

    def restart(self) -> None:
        """Forget the frame in progress: samples were lost, or the radio was retuned."""
        self._discarded += self._size
        self._size = self._position = 0  # the search goes on from `_position`
        self._pending: tuple[header.Header, Sounding] | None = None
        self._wanted = 0  # the buffer's size at which there is something to do
        self._dc, self._dc_weight = 0j, 0
        self._noise, self._noise_weight = 0.0, 0
        self._clock.lose_count()
        self._sounder.forget()

    def push(self, samples: ComplexArray) -> Iterator[Head | Payload | BadHeader]:
        """Take the next complex64 samples, and yield what they complete."""
        while len(samples):
            if self._size == len(self._buffer):
                self._compact()
            piece = samples[: len(self._buffer) - self._size]
            self.bad_samples += copy_finite(piece, self._buffer[self._size :])
            self._size += len(piece)
            samples = samples[len(piece) :]
            while self._size >= self._wanted:
                if self._pending:
                    yield from self._read_payload(*self._pending)
                elif (event := self._read_head()) is not None:
                    yield event

    def _compact(self) -> None:
        shift = min(self._position, self._size) - _MARGIN * self._step
        self._buffer[: self._size - shift] = self._buffer[shift : self._size]
        self._size, self._position, self._wanted = self._size - shift, self._position - shift, self._wanted - shift
        self._discarded += shift
        if self._pending:
            fields, sounding = self._pending
            self._pending = fields, sounding._replace(start=sounding.start - shift)

    def _dc_with(self, first: int, last: int) -> tuple[complex, int]:
        """Return the running mean of the samples, and its weight, with one more stretch counted in."""
        weight = self._dc_weight + last - first
        return (self._dc * self._dc_weight + _total(self._buffer[first:last])) / weight, min(weight, _DC_MEMORY)

    def _sample_of(self, sounding: Sounding, symbol: float) -> float:
        """Return where one of the frame's symbols lies in the buffer."""
        middle = self._layout.sounding / 2  # where the timing was measured
        return sounding.start + self._step * (symbol - PREAMBLE + self._clock.offset * (symbol - PREAMBLE - middle))

    def _symbols(self, sounding: Sounding, first: float, count: int, dc: complex) -> ComplexArray:
        """Return a run of the frame's symbols, with the carrier's phase counted from the first."""
        samples, start = self._buffer[: self._size], self._sample_of(sounding, first)
        return matched_filter(samples, self._bank, start, self._clock.offset, sounding.frequency, dc, count)

    def _measure_clock(self, sounding: Sounding) -> None:
        layout = self._layout
        first, count = layout.header_start, layout.payload_end - layout.header_start
        symbols = [self._symbols(sounding, first + phase / PHASES, count, self._dc) for phase in range(PHASES)]
        self._clock.correct(*timing_drift(np.array(symbols), layout.sounding / 2))

    def _read_head(self) -> Head | BadHeader | None:
        layout, samples = self._layout, self._buffer[: self._size]
        found, position, frequency = find_preamble(samples, self._position, self._step)
        end = position + (layout.payload_start + _MARGIN) * self._step
        if not found:
            self._position, self._wanted = position, self._size + 1
            return None
        if end > self._size:
            self._wanted = end
            self._position += (position - self._position) // (WINDOW * HOP * self._step) * (WINDOW * HOP * self._step)
            return None
        self._position = position + HOP * self._step
        dc, dc_weight = self._dc_with(position, end)
        sounding = self._sounder.measure(samples, position, frequency, dc)
        if sounding is None:
            return None

        symbols = self._symbols(sounding, PREAMBLE, layout.payload_start - PREAMBLE, dc)[layout.sounding :]
        gains = sounding.channel @ layout.beams
        coded = combine_header(
            symbols, layout.chips[layout.header_start :], gains / np.vdot(gains, gains), layout.repeats
        )
        fields = header.unpack(convolutional.decode(coded).tobytes(), layout.payload_bytes)
        self._position = position + layout.header_start * self._step
        if fields is None:
            self._sounder.forget()
            return BadHeader()

        self._dc, self._dc_weight = dc, dc_weight
        self._clock.observe((self._discarded + sounding.start) / self._step)
        steady = 0.5 * self._noise < sounding.noise < 2 * self._noise  # otherwise a gain has changed
        self._noise_weight = min(self._noise_weight + 1, _NOISE_MEMORY) if steady else 1
        self._noise += (sounding.noise - self._noise) / self._noise_weight
        self._pending = fields, sounding
        stretch = self._clock.offset if self._clock.settled else LARGEST_OFFSET
        self._wanted = position + (layout.payload_end + int(stretch * layout.payload_end) + 2 * HALF_SPAN) * self._step
        error = self._noise * self._sounder.error_per_noise
        frequency, delays = sounding.frequency / self._step, sounding.delays * self._step
        return Head(fields, sounding.channel, self._noise, error, frequency, self._clock.offset, delays)

    def _read_payload(self, fields: header.Header, sounding: Sounding) -> Iterator[Payload]:
        layout = self._layout
        self._dc, self._dc_weight = self._dc_with(self._position, self._wanted)
        if fields.users and not self._clock.settled:
            self._measure_clock(sounding)
        self._pending = None
        self._position = math.floor(self._sample_of(sounding, layout.payload_end + 2 * HALF_SPAN - 2 * _MARGIN))
        if self.user not in fields.users:
            return
        signs = self._signs[: len(fields.users)]
        symbols = self._symbols(sounding, layout.payload_start, layout.payload_end - layout.payload_start, self._dc)
        undo, pilots, drift = track_carrier(symbols, signs, layout.pilot_block)
        for slot in fields.slots_of(self.user):
            gain, leakage, gains = follow_gains(pilots, signs, slot, self._curves, self._noise)
            tap = cmath.exp(1j * fields.tap_offsets[slot] * self.forwarded_tap)
            discount, trust = weigh_residue(gains, slot, tap, self._noise)
            whitening = fields.whitening(slot, layout.payload_bytes)
            soft, data = detect(symbols, undo, gain, leakage, tap, whitening, discount, trust)
            yield Payload(soft, data, (sounding.frequency + drift) / self._step, slot)
