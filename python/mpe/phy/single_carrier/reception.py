"""One user's receiver: samples in, estimates and payloads out."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import ComplexArray, RealArray
from .. import header
from ..coding import convolutional
from ..interference.bursts import Blanked, discount_blanked, discount_outliers
from ..payloads import payload_llrs
from ..preamble import PREAMBLE, Preamble
from ..reception import BufferedReceiver, Geometry
from ..waveform import BadHeader, Head, Payload
from .clock import LARGEST_OFFSET, PHASES, ClockTracker, timing_drift
from .equaliser import equalise, weigh_residue
from .frame import GROUP, GROUP_DATA, PILOT, FrameFormat
from .gains import follow_gains, mend_pilots, smooth_curves
from .own_taps import bpsk_tap, equalise_pam
from .pulse import HALF_SPAN, ROLL_OFF, filter_bank, matched_filter
from .sounding import Sounder, Sounding
from .tracking import combine_header, track_carrier

_MARGIN = 4 * HALF_SPAN  # symbols kept on each side of what is being read
_HINT = 0.1  # the weight of the header that is expected, beside the one that is heard


class FrameReceiver(BufferedReceiver):
    """Finds and decodes frames for one user."""

    def __init__(self, layout: FrameFormat, user: int) -> None:
        self._layout = layout
        step = layout.samples_per_symbol
        self._sounder = Sounder(layout)
        self._headers = header.HeaderReader(layout.payload_bytes)
        self._clock = ClockTracker()
        self._bank = filter_bank(step)
        self._signs = 2.0 * layout.pilot_bits - 1
        self._curves = smooth_curves(layout.pilots)
        self._sounding: Sounding
        self._last_fields: header.Header | None = None
        head = (layout.payload_start + _MARGIN) * step
        edge = (1 + ROLL_OFF) / (2 * step)
        super().__init__(user, Geometry(layout.samples, head, step, _MARGIN * step, 2 * step, edge))

    def restart(self) -> None:
        super().restart()
        self._clock.lose_count()
        self._sounder.forget()

    def findings(self) -> dict[str, float]:
        return {**super().findings(), **self._headers.findings}

    def _move_back(self, shift: int) -> None:
        self._sounding = self._sounding._replace(start=self._sounding.start - shift)

    def _sample_of(self, sounding: Sounding, symbol: float) -> float:
        """Return where one of the frame's symbols lies in the buffer."""
        middle = self._layout.sounding / 2  # where the timing was measured
        return sounding.start + self._step * (symbol - PREAMBLE + self._clock.offset * (symbol - PREAMBLE - middle))

    def _twin(self) -> BufferedReceiver:
        return FrameReceiver(self._layout, self.user)

    def _symbols(self, heard: Blanked, sounding: Sounding, first: float, count: int, dc: complex) -> ComplexArray:
        """Return a run of the frame's symbols, with the carrier's phase counted from the first."""
        start = self._sample_of(sounding, first)
        return matched_filter(heard.samples, self._bank, start, self._clock.offset, sounding.frequency, dc, count)

    def _measure_clock(self, heard: Blanked, sounding: Sounding) -> None:
        layout = self._layout
        first = layout.header_start
        count = layout.payload_end - layout.header_start
        symbols = [self._symbols(heard, sounding, first + phase / PHASES, count, self._dc) for phase in range(PHASES)]
        self._clock.correct(*timing_drift(np.array(symbols), layout.sounding / 2))

    def _decode_header(self, coded: ComplexArray, was_hit: bool) -> header.Header | None:
        """Return the header. It has no interleaver, so where a burst has erased some, the last one's stands in."""
        layout = self._layout
        fields = self._headers.read(convolutional.decode(coded).tobytes())
        if fields is None and was_hit and self._last_fields:
            likely = self._last_fields._replace(sequence=self._last_fields.sequence + 1)
            hint = _HINT * convolutional.encode(header.pack(likely, layout.slots, layout.payload_bytes))
            return self._decode_header(coded + hint * np.abs(coded).mean(), was_hit=False)
        return fields

    def _read_head(self, heard: Blanked, preamble: Preamble, dc: complex) -> Head | BadHeader | None:
        layout = self._layout
        position = preamble.position
        sounding = self._sounder.measure(heard.samples, position, preamble.frequency, dc)
        if sounding is None:
            return None

        symbols = self._symbols(heard, sounding, PREAMBLE, layout.payload_start - PREAMBLE, dc)
        gains = sounding.channel @ layout.beams
        chips = layout.chips[layout.header_start :]
        coded = combine_header(symbols[layout.sounding :], chips, gains / np.vdot(gains, gains), layout.repeats)
        was_hit = bool(len(heard.spans))
        fields = self._decode_header(coded, was_hit)
        if fields is None:
            self._sounder.forget()
            return BadHeader()

        is_spoilt = was_hit and heard.shares(np.array([sounding.start]), layout.sounding * self._step)[0] > 0
        self._last_fields = fields
        self._clock.observe((self._discarded + sounding.start) / self._step)
        self._note_noise(sounding.noise, is_spoilt)
        self._sounding = sounding
        stretch = self._clock.offset if self._clock.settled else LARGEST_OFFSET
        end = position + (layout.payload_end + int(stretch * layout.payload_end) + 2 * HALF_SPAN) * self._step
        self._expect(fields, sounding.start, math.floor(self._sample_of(sounding, layout.payload_start)), end)
        return Head(
            fields,
            sounding.channel,
            self._noise,
            self._noise * self._sounder.error_per_noise,
            sounding.frequency / self._step,
            self._clock.offset,
            sounding.delays * self._step,
            is_spoilt=is_spoilt,
            echoes=self._sounder.echoes(symbols[: layout.sounding], sounding),
        )

    def _blanked_shares(self, heard: Blanked) -> RealArray:
        """Return the share that was blanked of each data symbol's pulse."""
        layout = self._layout
        places = np.arange(layout.payload_end - layout.payload_start)
        symbols = layout.payload_start + places[places % GROUP != PILOT]
        starts = self._sample_of(self._sounding, 0) + self._step * (1 + self._clock.offset) * (symbols - 1.5)
        return heard.shares(starts, 3 * self._step)

    def _bpsk_tap(self, fields: header.Header, slot: int, gains: ComplexArray) -> complex:
        """Return the unit factor that follows the ML tap."""
        if not self.forwarded_tap:
            return 1 + 0j
        if fields.forwards_taps:
            return cmath.exp(1j * fields.tap_offsets[slot])
        return bpsk_tap(gains, slot, self._noise, max(fields.bits) == 1)

    def _read_payload(self, heard: Blanked, fields: header.Header) -> Iterator[Payload]:
        layout = self._layout
        sounding = self._sounding
        if fields.streams and not self._clock.settled:
            self._measure_clock(heard, sounding)
        slots = fields.slots_of(self.user)
        if not slots:
            return
        signs = self._signs[: len(fields.streams)]
        count = layout.payload_end - layout.payload_start
        received = self._symbols(heard, sounding, layout.payload_start, count, self._dc)
        undo, pilots, drift = track_carrier(received, signs, layout.pilot_block)
        bits = np.array(fields.bits)
        blanked = self._blanked_shares(heard) if len(heard.spans) else None
        if blanked is not None and bits[slots].max() > 1:
            beside_pilots = blanked.reshape(-1, GROUP_DATA)[:, PILOT - 2 : PILOT + 2]
            pilots = mend_pilots(pilots, signs, beside_pilots.any(axis=1), self._curves, self._noise)
        for slot in slots:
            gain, leakage, gains = follow_gains(pilots, signs, slot, self._curves, self._noise)
            if bits[slot] == 1:
                tap = self._bpsk_tap(fields, slot, gains)
                residue = weigh_residue(gains, bits, slot, tap, self._noise)
                symbols, variances, turned = equalise(received, undo, gain, leakage, tap, residue)
            else:
                tracked = received, undo, pilots, signs, leakage, gains
                ml = not self.forwarded_tap
                symbols, variances, turned = equalise_pam(*tracked, slot, fields.streams[slot].bits, self._noise, ml)
            if blanked is not None:
                discount_blanked(symbols, variances, turned, blanked)
            discount_outliers(symbols, variances, fields.streams[slot].bits, 2 * GROUP_DATA)
            llrs = payload_llrs(fields, slot, symbols, variances)
            yield Payload(llrs, turned, (sounding.frequency + drift) / self._step, slot)
