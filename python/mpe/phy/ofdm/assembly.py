"""From a header, a precoder and the users' payloads to one OFDM frame for each antenna."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from ..._arrays import ByteArray, ComplexArray, IntArray, RealArray
from ..._jit import compiled, in_place
from .. import header
from ..coding import convolutional
from ..waveform import FULL_SCALE
from .frame import PREAMBLE_SAMPLES, OfdmFormat
from .peaks import Peaks

_LIMIT = np.float32(FULL_SCALE)


@compiled
def _precode(bits: ByteArray, beams: RealArray, bins: IntArray, cells: ComplexArray, first: int) -> None:
    """Write U s to the data `bins` of (antennas, symbols, bins) `cells`, from symbol `first` on.

    `bits` is (streams, symbols, data), and `beams` is U as (antennas, streams, real and imaginary part, data).
    """
    K, symbols, count = bits.shape
    signs, real, imag = np.empty((K, count), np.float32), np.empty(count, np.float32), np.empty(count, np.float32)
    for t in range(symbols):
        for k in range(K):
            for n in range(count):
                signs[k, n] = np.float32(2) * np.float32(bits[k, t, n]) - np.float32(1)
        for m in range(len(cells)):
            for n in range(count):
                real[n] = imag[n] = 0
            for k in range(K):
                for n in range(count):
                    real[n] += signs[k, n] * beams[m, k, 0, n]
                    imag[n] += signs[k, n] * beams[m, k, 1, n]
            for n in range(count):
                cells[m, first + t, bins[n]] = complex(real[n], imag[n])


@in_place
def _with_prefixes(symbols: RealArray, prefix: int, out: RealArray) -> None:
    """Write each row of interleaved I and Q after a copy of its last `prefix` values."""
    size = symbols.shape[1]
    for t in range(len(symbols)):
        source, target = symbols[t], out[t * (size + prefix) :]
        for n in range(np.uint64(prefix)):
            target[n] = source[n + np.uint64(size - prefix)]
        for n in range(np.uint64(size)):
            target[n + np.uint64(prefix)] = source[n]


@in_place
def _clip(samples: ComplexArray) -> None:
    """Cut each sample's modulus to full scale. Few need it, so each stretch is first searched as a vector."""
    for first in range(0, len(samples), 256):
        stretch, beyond = samples[first : first + 256], False
        for n in range(len(stretch)):
            beyond |= stretch[n].real * stretch[n].real + stretch[n].imag * stretch[n].imag > _LIMIT * _LIMIT
        for n in range(len(stretch) if beyond else 0):
            power = stretch[n].real * stretch[n].real + stretch[n].imag * stretch[n].imag
            if power > _LIMIT * _LIMIT:
                stretch[n] *= _LIMIT / np.sqrt(power)


class OfdmAssembler(Peaks):
    """Builds frames. The level covers pilots and payload alike, so channel estimates include it."""

    def __init__(self, layout: OfdmFormat, peak: float) -> None:
        super().__init__(layout, peak)
        self._bins = (layout.used[layout.data] % layout.fft_size).astype(np.uint32)
        self._preamble = (self.level * layout.preamble).astype(np.complex64)
        self._cells = np.zeros((layout.antennas, layout.symbols, layout.fft_size), np.complex64)
        self._cells[..., layout.used] = self.level * layout.beams[:, layout.turns] * layout.chips
        self._header_chips = self._cells[:, layout.header_start : layout.pilots_start, self._bins]
        self._bits = np.zeros((layout.slots, layout.symbols - layout.pilots_start, len(layout.data)), np.uint8)
        self._bits[:, : layout.payload_start - layout.pilots_start] = layout.pilot_signs > 0
        self._last: tuple[ComplexArray, RealArray] | None = None  # most precoders serve many frames

    def assemble(self, fields: header.Header, U: ComplexArray, payloads: Sequence[bytes]) -> ComplexArray:
        layout, cells = self._layout, self._cells
        coded = convolutional.encode(header.pack(fields, layout.slots, layout.payload_bytes))
        cells[:, layout.header_start : layout.pilots_start, self._bins] = (
            self._header_chips * coded[layout.header_places]
        )
        for slot, payload in enumerate(payloads):
            data = np.frombuffer(payload.ljust(layout.padded_bytes, b"\0"), np.uint8)
            bits = np.unpackbits(data ^ fields.whitening(slot, layout.padded_bytes))
            self._bits[slot, layout.payload_start - layout.pilots_start :] = bits.reshape(-1, len(layout.data))
        _precode(self._bits[: len(payloads)], self._beams(U), self._bins, cells, layout.pilots_start)

        frame = np.zeros((layout.antennas, layout.samples), np.complex64)
        frame[:, :PREAMBLE_SAMPLES] = self._preamble
        sent = layout.symbols if payloads else layout.pilots_start
        for symbols, samples in zip(scipy.fft.ifft(cells[:, :sent], norm="ortho"), frame):
            _with_prefixes(symbols.view(np.float32), 2 * layout.prefix, samples[PREAMBLE_SAMPLES:].view(np.float32))
            _clip(samples)
        return frame

    def _beams(self, U: ComplexArray) -> RealArray:
        if self._last is None or not np.array_equal(self._last[0], U):
            band = np.broadcast_to(self.level * self.back_off(U) * U, (len(self._bins), *U.shape[-2:]))
            self._last = U.copy(), np.stack([band.real, band.imag]).transpose(2, 3, 0, 1).astype(np.float32, order="C")
        return self._last[1]
