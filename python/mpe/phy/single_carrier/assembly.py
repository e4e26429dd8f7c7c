"""From a header, a precoder and the users' payloads to one frame of samples for each antenna."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import ComplexArray
from ...precoding import peak_amplitude
from ...precoding.symbols import Modulator
from .. import header
from ..coding import convolutional
from .frame import GROUP, FrameFormat
from .pulse import HALF_SPAN, polyphase, shape, worst_gain

DEFAULT_PEAK = 1.5  # few precoders of unit power pass it
_FULL_SCALE = 0.98


def transmit_level(samples_per_symbol: int, peak: float) -> float:
    """Return the back-off that keeps every sample under full scale, for symbols of amplitude up to `peak`."""
    return _FULL_SCALE / (peak * worst_gain(samples_per_symbol))


class FrameAssembler:
    """Builds frames. One fixed back-off covers pilots and payload alike, so channel estimates include it."""

    def __init__(self, layout: FrameFormat, peak: float = DEFAULT_PEAK) -> None:
        self._layout, self._peak = layout, peak
        self.level = transmit_level(layout.samples_per_symbol, peak)
        self._taps = polyphase(layout.samples_per_symbol) * np.float32(self.level)
        self._padded = np.zeros((layout.antennas, 2 * HALF_SPAN + layout.symbols), np.complex64)
        self._symbols = self._padded[:, 2 * HALF_SPAN :]
        self._symbols[:, : layout.payload_start] = layout.broadcast
        self._bits = np.zeros((layout.slots, layout.pilots, GROUP), np.uint8)
        self._bits[:, :, 8] = layout.pilot_bits
        self._modulator = Modulator(np.zeros((layout.antennas, 0), complex))

    def set_precoder(self, U: ComplexArray) -> float:
        """Use U from the next frame on. Return the factor, at most 1, that brings it under the peak limit."""
        scale = self._peak / max(peak_amplitude(U), self._peak)
        self._modulator = Modulator(scale * U)
        return scale

    def assemble(self, fields: header.Header, payloads: Sequence[bytes]) -> ComplexArray:
        """Return the (antennas, samples) frame, with one payload for each user of the header."""
        layout = self._layout
        coded = convolutional.encode(header.pack(fields, layout.slots, layout.payload_bytes))
        span = slice(layout.header_start, layout.payload_start)
        np.multiply(layout.broadcast[:, span], coded.repeat(layout.repeats), out=self._symbols[:, span])

        for bits, user, payload in zip(self._bits, fields.users, payloads):
            whitened = np.unpackbits(np.frombuffer(payload, np.uint8) ^ layout.whitening(fields, user))
            bytes_of_bits = whitened.view(np.uint64)  # moves a byte's eight bits as one item
            bits[:, :8].view(np.uint64)[:, 0], bits[:, 9:].view(np.uint64)[:, 0] = (
                bytes_of_bits[::2],
                bytes_of_bits[1::2],
            )
        payload_symbols = self._symbols[:, layout.payload_start : layout.payload_end]
        streams = self._bits.reshape(layout.slots, -1)[: len(fields.users)]
        self._modulator.modulate(list(streams), list(payload_symbols), payload_symbols.shape[1])

        frame = np.empty((layout.antennas, layout.samples), np.complex64)
        for symbols, samples in zip(self._padded, frame):
            shape(symbols, self._taps, samples)
        return frame
