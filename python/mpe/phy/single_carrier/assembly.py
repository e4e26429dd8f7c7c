"""From a header, a precoder and the users' payloads to one frame of samples for each antenna."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import ByteArray, ComplexArray
from ..._jit import in_place
from ...precoding import peak_amplitude
from ...precoding.symbols import Modulator
from .. import header
from ..coding import convolutional
from ..waveform import DEFAULT_PEAK, FULL_SCALE, Clipping
from .frame import GROUP, PILOT, FrameFormat
from .pulse import HALF_SPAN, polyphase, shape, worst_gain


@in_place
def _place_data(data: ByteArray, groups: ByteArray) -> None:
    """Write each group's two bytes on either side of its pilot, most significant bit first."""
    for n in range(len(groups)):
        first, second = data[2 * n], data[2 * n + 1]
        for bit in range(PILOT):
            groups[n, bit] = (first >> (PILOT - 1 - bit)) & 1
            groups[n, PILOT + 1 + bit] = (second >> (PILOT - 1 - bit)) & 1


class FrameAssembler:
    """Builds frames. One fixed back-off covers pilots and payload alike, so channel estimates include it."""

    def __init__(self, layout: FrameFormat, peak: float = DEFAULT_PEAK) -> None:
        self._layout, self._peak = layout, peak
        self.level = FULL_SCALE / (peak * worst_gain(layout.samples_per_symbol))
        self._taps = polyphase(layout.samples_per_symbol) * np.float32(self.level)
        self._padded = np.zeros((layout.antennas, 2 * HALF_SPAN + layout.symbols), np.complex64)
        self._symbols = self._padded[:, 2 * HALF_SPAN :]
        self._symbols[:, : layout.payload_start] = layout.broadcast
        self._groups = np.zeros((layout.slots, layout.pilots, GROUP), np.uint8)
        self._groups[:, :, PILOT] = layout.pilot_bits
        self._tables: tuple[bytes, Modulator] | None = None  # of the last precoder, since most serve many frames

    def back_off(self, U: ComplexArray) -> float:
        return self._peak / max(peak_amplitude(U), self._peak)

    def clipping(self, U: ComplexArray) -> Clipping | None:
        return None

    def assemble(self, fields: header.Header, U: ComplexArray, payloads: Sequence[bytes]) -> ComplexArray:
        layout = self._layout
        self._write_header(fields)
        for slot, (groups, payload) in enumerate(zip(self._groups, payloads)):
            _place_data(np.frombuffer(payload, np.uint8) ^ fields.whitening(slot, len(payload)), groups)
        streams = self._groups.reshape(layout.slots, -1)[: len(fields.users)]
        payload_symbols = self._symbols[:, layout.payload_start : layout.payload_end]
        self._modulator(U).modulate(list(streams), list(payload_symbols), payload_symbols.shape[1])

        frame = np.empty((layout.antennas, layout.samples), np.complex64)
        for symbols, samples in zip(self._padded, frame):
            shape(symbols, self._taps, samples)
        return frame

    def _write_header(self, fields: header.Header) -> None:
        layout = self._layout
        coded = convolutional.encode(header.pack(fields, layout.slots, layout.payload_bytes))
        span = slice(layout.header_start, layout.payload_start)
        np.multiply(layout.broadcast[:, span], coded.repeat(layout.repeats), out=self._symbols[:, span])

    def _modulator(self, U: ComplexArray) -> Modulator:
        if self._tables is None or self._tables[0] != U.tobytes():
            self._tables = U.tobytes(), Modulator(self.back_off(U) * U)
        return self._tables[1]
