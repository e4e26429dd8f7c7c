"""One user's OFDM receiver: samples in, estimates and payloads out."""

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled
from ..header import Header
from ..interference.bursts import Blanked, discount_blanked, discount_outliers
from ..interference.unread import is_clear
from ..payloads import payload_llrs
from ..preamble import Preamble
from ..reception import BufferedReceiver, Geometry
from ..waveform import BadHeader, Head, Payload
from .acquisition import Acquirer
from .cells import power
from .equaliser import equalise
from .frame import PREAMBLE_SAMPLES, STEP, OfdmFormat
from .pam_equaliser import equalise_pam
from .sounding import Sounder, Sounding
from .spectra import Timing, first_cells, straighten, transform
from .tracking import LARGEST_CLOCK_OFFSET, PilotTracker

_MARGIN = 64  # samples, by which a frame may be earlier or later than its preamble seemed
_LARGEST_LLR = 30.0  # so that beside strong subcarriers the decoder's few levels still resolve the weak ones


@compiled
def _match(
    cells: ComplexArray,
    pilots: IntArray,
    unchips: ComplexArray,
    turns: IntArray,
    beams: ComplexArray,
    channel: ComplexArray,
    weights: RealArray,
    noise: float,
) -> tuple[ComplexArray, RealArray, float]:
    """Return each pilot cell times the conjugate of what it should be, over its noise, and each pilot's SNR.

    `turns` gives each cell's beam. The third result is the rms gain of the whole band, noise included.
    """
    width, M = channel.shape
    matched = np.empty(cells.shape, np.complex128)
    snrs = np.empty(len(pilots))
    factors = np.empty(M, np.complex128)
    for p, pilot in enumerate(pilots):
        precision = weights[pilot] / noise
        snrs[p] = 0
        for beam in range(M):
            gain = 0j
            for m in range(M):
                gain += channel[pilot, m] * beams[m, beam]
            snrs[p] += precision * power(gain) / M
            factors[beam] = gain.conjugate() * precision
        for t in range(len(cells)):
            matched[t, p] = cells[t, p] * unchips[t, p] * factors[turns[t, p]]
    energy = 0.0
    for n in range(width):
        for m in range(M):
            energy += power(channel[n, m])
    return matched, snrs, math.sqrt(energy / width + noise)


class OfdmReceiver(BufferedReceiver):
    """Finds and decodes frames for one user."""

    def __init__(self, layout: OfdmFormat, user: int) -> None:
        self._layout = layout
        self._acquirer = Acquirer(layout)
        self._sounder = Sounder(layout)
        self._pilots = layout.used[layout.pilots]
        self._data = layout.used[layout.data]
        self._tracker = PilotTracker(math.tau * layout.period / layout.fft_size * self._pilots)
        self._unchips = np.ascontiguousarray(layout.unchips[layout.pilots_start :, layout.pilots])
        self._pilot_beams = np.ascontiguousarray(layout.turns[layout.pilots_start :, layout.pilots], np.uint32)
        self._no_turns = np.ones(len(self._unchips), complex)
        self._elapsed = layout.period * np.arange(float(len(self._unchips)))  # samples, at each precoded symbol
        self._timing: Timing
        self._sounding: Sounding
        head = PREAMBLE_SAMPLES + layout.pilots_start * layout.period + _MARGIN
        edge = (layout.used[-1] + 0.5) / layout.fft_size
        jitter = 4 + layout.prefix / 4
        super().__init__(user, Geometry(layout.samples, head, STEP, _MARGIN + layout.period, jitter, edge))

    def restart(self) -> None:
        super().restart()
        self._acquirer.forget()

    def findings(self) -> dict[str, float]:
        return {**super().findings(), **self._sounder.headers.findings}

    def _move_back(self, shift: int) -> None:
        self._timing = self._timing._replace(start=self._timing.start - shift)

    def _twin(self) -> BufferedReceiver:
        return OfdmReceiver(self._layout, self.user)

    def _read_head(self, heard: Blanked, preamble: Preamble, dc: complex) -> Head | BadHeader | None:
        layout = self._layout
        samples = heard.samples
        timing = self._acquirer.find(samples, preamble.position, preamble.frequency / STEP, self._tracker.clock, dc)
        read = self._sounder.read(first_cells(samples, layout, timing, layout.pilots_start)) if timing else None
        if not (timing and read):
            self._acquirer.forget()
            return BadHeader() if is_clear(preamble) else None

        fields, sounding = read
        frequency = timing.frequency + sounding.drift / (math.tau * layout.period)
        self._timing = Timing(timing.start + sounding.later, frequency, timing.clock, timing.dc)
        self._sounding = sounding
        stretch = timing.clock if self._tracker.settled else LARGEST_CLOCK_OFFSET
        payload = math.floor(self._timing.place(layout, layout.pilots_start))
        self._expect(fields, self._timing.start, payload, math.ceil(self._end(stretch)) + 2)
        is_spoilt = bool(len(heard.spans)) and heard.spans[-1, 1] > timing.start and heard.spans[0, 0] < payload
        self._note_noise(sounding.noise, is_spoilt)
        channel = sounding.channel.take(layout.data, axis=0)
        error = self._noise * sounding.error_per_noise
        band = sounding.band
        return Head(fields, channel, self._noise, error, frequency, timing.clock, sounding.delays, band, is_spoilt)

    def _timing_at(self, clock: float) -> Timing:
        """Return the present frame's timing, for a clock offset and with the latest DC."""
        return Timing(self._timing.start, self._timing.frequency, clock, self._dc)

    def _end(self, clock: float) -> float:
        """Return where the frame's last window ends."""
        layout = self._layout
        return self._timing_at(clock).place(layout, layout.symbols - 1) + layout.fft_size

    def _cells(self, samples: ComplexArray) -> tuple[ComplexArray, float]:
        """Return the precoded cells at unit mean gain, free of the carrier and the clock, and the carrier's offset."""
        layout = self._layout
        sounding = self._sounding
        tracker = self._tracker
        known = layout.pilots, self._unchips, self._pilot_beams, layout.beams
        for _ in range(2):  # again, if the windows themselves turn out to be misplaced
            timing = self._timing_at(tracker.clock)
            spectra, delays = transform(samples, layout, timing, layout.pilots_start, layout.symbols)
            pilots = straighten(spectra, self._pilots, self._no_turns, delays)
            matched, snrs, gain = _match(pilots, *known, sounding.channel, sounding.weights, self._noise)
            turns, drift = tracker.follow(matched, snrs)
            if abs(tracker.clock - timing.clock) * layout.samples < 1:
                break
        delays += (tracker.clock - timing.clock) * self._elapsed
        turns *= 1 / gain
        cells = straighten(spectra, self._data, turns, delays)
        return cells, timing.frequency + drift / (math.tau * layout.period)

    def _blanked_shares(self, heard: Blanked, first: int) -> RealArray:
        """Return the share that was blanked of each symbol's window, from one symbol on."""
        layout = self._layout
        if not len(heard.spans):
            return np.zeros(layout.symbols - first)
        timing = self._timing_at(self._tracker.clock)
        starts = np.array([timing.place(layout, symbol) for symbol in range(first, layout.symbols)])
        return heard.shares(starts, layout.fft_size)

    def _read_payload(self, heard: Blanked, fields: Header) -> Iterator[Payload]:
        layout = self._layout
        count = 8 * layout.payload_bytes  # symbols, without the padding
        slots = fields.slots_of(self.user)
        if slots or (fields.streams and not self._tracker.settled):
            cells, frequency = self._cells(heard.samples)
        for slot in slots:
            bits = fields.streams[slot].bits
            signs = layout.pilot_signs[slot]
            ml = not self.forwarded_tap
            if bits == 1:
                symbols, variances, turned = equalise(cells, signs, max(fields.bits) == 1, ml)
            else:
                is_whole = self._blanked_shares(heard, layout.pilots_start) == 0
                noise = 1 / self._sounding.weights[layout.data]
                symbols, variances, turned = equalise_pam(cells, signs, bits, noise, is_whole, ml)
            if len(heard.spans):
                shares = self._blanked_shares(heard, layout.payload_start)
                discount_blanked(symbols, variances, turned, np.repeat(shares, len(layout.data)))
            discount_outliers(symbols, variances, bits, len(layout.data))
            llrs = payload_llrs(fields, slot, symbols[:count], variances[:count], _LARGEST_LLR)
            yield Payload(llrs, turned[:count], frequency, slot)
