"""From a header, a precoder and the users' payloads to one OFDM frame for each antenna."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from ..._arrays import ByteArray, ComplexArray, IntArray, RealArray
from ..._jit import in_place
from .. import header
from ..coding import convolutional
from ..waveform import FULL_SCALE
from .frame import PREAMBLE_SAMPLES, OfdmFormat
from .peaks import Peaks

_LIMIT = np.float32(FULL_SCALE)
_GROUP = 4  # streams to a look-up table
_SIGNS = 2.0 * ((np.arange(1 << _GROUP) >> np.arange(_GROUP)[:, None]) & 1) - 1
_SPREAD = np.unpackbits(np.arange(256, dtype=np.uint8)).view(np.uint64)  # a byte's bits, each in a byte of its own


def _groups(streams: int) -> int:
    """Return how many tables these streams take: an even number."""
    return 2 * -(-streams // (2 * _GROUP))


@in_place
def _index(data: ByteArray, indices: np.ndarray) -> None:
    """Put the bits of (streams, bytes) side by side: a byte of (groups, bytes) uint64 for each cell of a group."""
    for k in range(len(data)):
        row, shift, kept = indices[k // _GROUP], np.uint64(k % _GROUP), np.uint64(k % _GROUP > 0)
        for n in range(data.shape[1]):
            row[n] = row[n] * kept | _SPREAD[data[k, n]] << shift


@in_place
def _head(known: ComplexArray, coded: ComplexArray, places: IntArray, cells: ComplexArray) -> None:
    """Fill the cells that are not precoded: the `known` ones, each times its symbol of the `coded` header."""
    for t in range(len(known)):
        for n in range(known.shape[1]):
            cells[t, n] = known[t, n] * coded[places[t, n]]


@in_place
def _precode(
    indices: ByteArray, tables: ComplexArray, data: IntArray, known: ComplexArray, pilots: IntArray, cells: ComplexArray
) -> None:
    """Fill (symbols, bins) `cells` with one antenna's U s and its `known` pilots. `tables` is (groups, data, 16)."""
    for t in range(len(cells)):
        row = cells[t]
        for n in range(len(row)):
            row[n] = 0
        for n in range(len(pilots)):
            row[pilots[n]] = known[t, n]
        for group in range(0, len(tables), 2):  # in pairs, which halves the stores
            first, second = indices[group, t * len(data) :], indices[group + 1, t * len(data) :]
            for n in range(len(data)):
                row[data[n]] += tables[group, n, first[n]] + tables[group + 1, n, second[n]]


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
        bins = (layout.used % layout.fft_size).astype(np.uint32)
        self._bins, self._pilot_bins = bins[layout.data], bins[layout.pilots]
        self._preamble = (self.level * layout.preamble).astype(np.complex64)
        self._scale = self.level / math.sqrt(layout.fft_size)  # the transform is left unscaled
        known = (self._scale * layout.beams[:, layout.turns] * layout.chips).astype(np.complex64)
        self._known_head = np.zeros((layout.antennas, layout.pilots_start, layout.fft_size), np.complex64)
        self._known_head[..., bins] = known[:, : layout.pilots_start]
        self._known_pilots = np.ascontiguousarray(known[:, layout.pilots_start :, layout.pilots])
        self._cells = np.empty((layout.symbols, layout.fft_size), np.complex64)  # one antenna's, to stay in the cache
        self._header_places = np.zeros((layout.pilots_start, layout.fft_size), np.uint32)
        self._header_places[layout.header_start :, self._bins] = 1 + layout.header_places
        self._header = np.ones(1 + layout.coded_header, np.complex64)  # a pilot's factor, then the coded symbols
        pilots = np.packbits(layout.pilot_signs > 0).reshape(layout.slots, -1)
        self._data = np.pad(pilots, ((0, 0), (0, layout.padded_bytes)))
        self._indices = np.zeros((_groups(layout.slots), self._data.shape[1]), np.uint64)
        self._last: tuple[bytes, ComplexArray] | None = None  # the last precoder's tables, since most serve many frames

    def assemble(self, fields: header.Header, U: ComplexArray, payloads: Sequence[bytes]) -> ComplexArray:
        layout, count, size = self._layout, len(payloads), self._layout.padded_bytes
        self._header[1:] = convolutional.encode(header.pack(fields, layout.slots, layout.payload_bytes))
        for slot, payload in enumerate(payloads):
            padded = np.frombuffer(payload.ljust(size, b"\0"), np.uint8)
            np.bitwise_xor(padded, fields.whitening(slot, size), out=self._data[slot, -size:])
        _index(self._data[:count], self._indices)

        frame, sent = (
            np.empty((layout.antennas, layout.samples), np.complex64),
            layout.symbols if count else layout.pilots_start,
        )
        frame[:, :PREAMBLE_SAMPLES], frame[:, PREAMBLE_SAMPLES + sent * layout.period :] = self._preamble, 0
        cells, indices = self._cells[:sent], self._indices.view(np.uint8)
        for head, pilots, tables, samples in zip(self._known_head, self._known_pilots, self._tables(U), frame):
            _head(head, self._header, self._header_places, cells)
            _precode(indices, tables, self._bins, pilots, self._pilot_bins, cells[layout.pilots_start :])
            symbols = scipy.fft.ifft(cells, norm="forward", overwrite_x=True)
            _with_prefixes(symbols.view(np.float32), 2 * layout.prefix, samples[PREAMBLE_SAMPLES:].view(np.float32))
            _clip(samples)
        return frame

    def _tables(self, U: ComplexArray) -> ComplexArray:
        """Return (antennas, groups, data, indices): what each group of streams sends for each pattern of its bits."""
        if self._last is None or self._last[0] != U.tobytes():
            M, K = U.shape[-2:]
            beams = np.zeros((len(self._bins), M, _groups(K), _GROUP), complex)
            beams.reshape(len(beams), M, -1)[..., :K] = self._scale * self.back_off(U) * U
            self._last = U.tobytes(), (beams @ _SIGNS).transpose(1, 2, 0, 3).astype(np.complex64, order="C")
        return self._last[1]
