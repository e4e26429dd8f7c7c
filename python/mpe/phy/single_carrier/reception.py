"""One user's receiver: samples in, estimates and payloads out."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import ComplexArray
from .. import header
from ..coding import convolutional
from ..payloads import payload_llrs
from ..preamble import PREAMBLE
from ..reception import BufferedReceiver
from ..waveform import BadHeader, Head, Payload
from .clock import LARGEST_OFFSET, PHASES, ClockTracker, timing_drift
from .equaliser import equalise, weigh_residue
from .frame import FrameFormat
from .gains import follow_gains, smooth_curves
from .pulse import HALF_SPAN, filter_bank, matched_filter
from .sounding import Sounder, Sounding
from .tracking import combine_header, track_carrier

_MARGIN = 4 * HALF_SPAN  # symbols kept on each side of what is being read


class FrameReceiver(BufferedReceiver):
    """Finds and decodes frames for one user."""

    def __init__(self, layout: FrameFormat, user: int) -> None:
        self._layout = layout
        step = layout.samples_per_symbol
        self._sounder = Sounder(layout)
        self._clock = ClockTracker()
        self._bank = filter_bank(step)
        self._signs = 2.0 * layout.pilot_bits - 1
        self._curves = smooth_curves(layout.pilots)
        self._sounding: Sounding
        super().__init__(user, layout.samples, step, _MARGIN * step)

    def restart(self) -> None:
        super().restart()
        self._clock.lose_count()
        self._sounder.forget()

    def _move_back(self, shift: int) -> None:
        self._sounding = self._sounding._replace(start=self._sounding.start - shift)

    def _sample_of(self, sounding: Sounding, symbol: float) -> float:
        """Return where one of the frame's symbols lies in the buffer."""
        middle = self._layout.sounding / 2  # where the timing was measured
        return sounding.start + self._step * (symbol - PREAMBLE + self._clock.offset * (symbol - PREAMBLE - middle))

    def _symbols(self, sounding: Sounding, first: float, count: int, dc: complex) -> ComplexArray:
        """Return a run of the frame's symbols, with the carrier's phase counted from the first."""
        samples = self._buffer[: self._size]
        start = self._sample_of(sounding, first)
        return matched_filter(samples, self._bank, start, self._clock.offset, sounding.frequency, dc, count)

    def _measure_clock(self, sounding: Sounding) -> None:
        layout = self._layout
        first = layout.header_start
        count = layout.payload_end - layout.header_start
        symbols = [self._symbols(sounding, first + phase / PHASES, count, self._dc) for phase in range(PHASES)]
        self._clock.correct(*timing_drift(np.array(symbols), layout.sounding / 2))

    def _read_head(self) -> Head | BadHeader | None:
        layout = self._layout
        length = (layout.payload_start + _MARGIN) * self._step
        found = self._next_preamble(length)
        if found is None:
            return None
        position, frequency = found
        samples = self._buffer[: self._size]
        dc, dc_weight = self._dc_with(position, position + length)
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

        self._dc = dc
        self._dc_weight = dc_weight
        self._clock.observe((self._discarded + sounding.start) / self._step)
        self._note_noise(sounding.noise)
        self._pending = fields
        self._sounding = sounding
        stretch = self._clock.offset if self._clock.settled else LARGEST_OFFSET
        self._wanted = position + (layout.payload_end + int(stretch * layout.payload_end) + 2 * HALF_SPAN) * self._step
        error = self._noise * self._sounder.error_per_noise
        frequency = sounding.frequency / self._step
        delays = sounding.delays * self._step
        return Head(fields, sounding.channel, self._noise, error, frequency, self._clock.offset, delays)

    def _read_payload(self, fields: header.Header) -> Iterator[Payload]:
        layout = self._layout
        sounding = self._sounding
        if fields.streams and not self._clock.settled:
            self._measure_clock(sounding)
        self._position = math.floor(self._sample_of(sounding, layout.payload_end + 2 * HALF_SPAN - 2 * _MARGIN))
        slots = fields.slots_of(self.user)
        if not slots:
            return
        signs = self._signs[: len(fields.streams)]
        received = self._symbols(sounding, layout.payload_start, layout.payload_end - layout.payload_start, self._dc)
        undo, pilots, drift = track_carrier(received, signs, layout.pilot_block)
        bits = np.array(fields.bits)
        for slot in slots:
            gain, leakage, gains = follow_gains(pilots, signs, slot, self._curves, self._noise)
            tap = cmath.exp(1j * fields.tap_offsets[slot]) if self.forwarded_tap else 1 + 0j
            residue = weigh_residue(gains, bits, slot, tap, self._noise)
            symbols, variances, turned = equalise(received, undo, gain, leakage, tap, residue)
            llrs = payload_llrs(fields, slot, symbols, variances)
            yield Payload(llrs, turned, (sounding.frequency + drift) / self._step, slot)
