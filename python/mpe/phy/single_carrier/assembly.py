"""From a header, a precoder and the users' payloads to one frame of samples for each antenna."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import ByteArray, ComplexArray
from ..._jit import in_place
from ...precoding import peak_amplitude
from ...precoding.symbols import Modulator
from ...streams import MAX_BITS
from .. import header, mapping
from ..coding import convolutional
from ..payloads import payload_layers
from ..waveform import DEFAULT_PEAK, FULL_SCALE, Clipping, frame_rows
from .frame import GROUP, PILOT, FrameFormat
from .pulse import HALF_SPAN, polyphase, shape, worst_gain

# A byte's bits, most significant first, each in a byte of its own from the lowest up.
_SPREAD = np.unpackbits(np.arange(256, dtype=np.uint8)).view("<u8").astype(np.uint64)


@in_place
def _place_data(layers: ByteArray, groups: ByteArray) -> None:
    """Write each group's two bytes on either side of its pilot, most significant bit first."""
    for k in range(len(layers)):
        row = groups[k]
        for n in range(layers.shape[1]):
            word = _SPREAD[layers[k, n]]
            first = np.uint64(GROUP * (n >> 1) + (PILOT + 1) * (n & 1))
            for bit in range(PILOT):
                row[first + np.uint64(bit)] = word >> np.uint64(8 * bit)


@in_place
def _place_header(
    coded: ComplexArray, repeats: int, broadcast: ComplexArray, first: int, symbols: ComplexArray
) -> None:
    """From symbol `first` on, write each antenna's `broadcast` chips times the repeats of the coded symbols."""
    for m in range(len(broadcast)):
        for n in range(len(coded)):
            for repeat in range(repeats):
                place = np.uint64(first + n * repeats + repeat)
                symbols[m, place] = broadcast[m, place] * coded[n]


class _Tables(NamedTuple):
    """What is kept of the last precoder, since most serve many frames."""

    key: tuple[bytes, list[int]]
    back_off: float
    modulator: Modulator


class FrameAssembler:
    """Builds frames. One fixed back-off covers pilots and payload alike, so channel estimates include it."""

    def __init__(self, layout: FrameFormat, peak: float = DEFAULT_PEAK) -> None:
        self._layout = layout
        self._peak = peak
        self.level = FULL_SCALE / (peak * worst_gain(layout.samples_per_symbol))
        self._taps = polyphase(layout.samples_per_symbol) * np.float32(self.level)
        self._padded = np.zeros((layout.antennas, 2 * HALF_SPAN + layout.symbols), np.complex64)
        self._symbols = self._padded[:, 2 * HALF_SPAN :]
        self._symbols[:, : layout.payload_start] = layout.broadcast
        self._groups = np.zeros((MAX_BITS * layout.slots, layout.pilots * GROUP), np.uint8)  # of each layer
        self._groups[: layout.slots, PILOT::GROUP] = layout.pilot_bits
        self._last: _Tables | None = None

    def back_off(self, U: ComplexArray) -> float:
        return self._peak / max(peak_amplitude(U), self._peak)

    def clipping(self, U: ComplexArray) -> Clipping | None:
        return None

    def assemble(
        self,
        fields: header.Header,
        U: ComplexArray,
        payloads: Sequence[bytes],
        out: Sequence[ComplexArray] | None = None,
    ) -> ComplexArray:
        layout = self._layout
        frame, rows = frame_rows(layout.antennas, layout.samples, out)
        self._write_header(fields)
        layers = payload_layers(fields, payloads, layout.payload_bytes)
        _place_data(layers, self._groups)
        layer_bits = self._groups[: len(layers)]
        tables = self._tables(U, fields.bits)
        payload = self._symbols[:, layout.payload_start : layout.payload_end]
        tables.modulator.modulate(list(layer_bits), list(payload), payload.shape[1])
        if len(layers) > len(payloads):  # pilots are BPSK on every stream, so they cannot go in layers
            payload[:, PILOT::GROUP] = tables.back_off * U @ (2.0 * layout.pilot_bits[: len(payloads)] - 1)

        for symbols, samples in zip(self._padded, rows):
            shape(symbols, self._taps, samples)
        return frame

    def _write_header(self, fields: header.Header) -> None:
        layout = self._layout
        coded = convolutional.encode(header.pack(fields, layout.slots, layout.payload_bytes))
        _place_header(coded, layout.repeats, layout.broadcast, layout.header_start, self._symbols)

    def _tables(self, U: ComplexArray, bits: list[int]) -> _Tables:
        key = (U.tobytes(), bits)
        if self._last is None or self._last.key != key:
            beams = mapping.layered(U, bits)
            back_off = self.back_off(beams)
            self._last = _Tables(key, back_off, Modulator(back_off * beams))
        return self._last
