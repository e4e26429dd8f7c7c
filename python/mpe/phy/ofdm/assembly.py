"""From a header, a precoder and the users' payloads to one OFDM frame for each antenna."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._arrays import ByteArray, ComplexArray, IntArray, RealArray
from ..._jit import in_place
from .. import header, mapping
from ..coding import convolutional
from ..payloads import payload_layers
from ..waveform import FULL_SCALE
from .frame import PREAMBLE_SAMPLES, PRECODED_PILOTS, OfdmFormat
from .peaks import Peaks

_LIMIT = np.float32(FULL_SCALE)
_GROUP = 4  # layers to a look-up table
_SIGNS = 2.0 * ((np.arange(1 << _GROUP) >> np.arange(_GROUP)[:, None]) & 1) - 1
_SPREAD = np.unpackbits(np.arange(256, dtype=np.uint8)).view(np.uint64)  # a byte's bits, each in a byte of its own


class _Tables(NamedTuple):
    """What follows from a precoder and its streams' bits."""

    key: tuple[bytes, list[int]]
    pilot_cells: ComplexArray  # (antennas, precoded pilots, bins). Pilots are BPSK on every stream.
    payload: ComplexArray  # (antennas, groups, data, patterns): what a group of layers sends for a pattern of bits


def _groups(layers: int) -> int:
    """Return how many tables these layers take: an even number."""
    return 2 * math.ceil(layers / (2 * _GROUP))


@in_place
def _index(data: ByteArray, indices: np.ndarray) -> None:
    """Put the bits of (layers, bytes) side by side: a byte of (groups, bytes) uint64 for each cell of a group."""
    for k in range(len(data)):
        row = indices[k // _GROUP]
        shift = np.uint64(k % _GROUP)
        kept = np.uint64(k % _GROUP > 0)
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
            first = indices[group, t * len(data) :]
            second = indices[group + 1, t * len(data) :]
            if group:
                for n in range(len(data)):
                    row[data[n]] += tables[group, n, first[n]] + tables[group + 1, n, second[n]]
            else:
                for n in range(len(data)):
                    row[data[n]] = tables[0, n, first[n]] + tables[1, n, second[n]]


@in_place
def _with_prefixes(symbols: RealArray, prefix: int, out: RealArray) -> None:
    """Write each row of interleaved I and Q after a copy of its last `prefix` values."""
    size = symbols.shape[1]
    for t in range(len(symbols)):
        source = symbols[t]
        target = out[t * (size + prefix) :]
        for n in range(np.uint64(prefix)):
            target[n] = source[n + np.uint64(size - prefix)]
        for n in range(np.uint64(size)):
            target[n + np.uint64(prefix)] = source[n]


@in_place
def _clip(samples: ComplexArray) -> None:
    """Cut each sample's modulus to full scale. Few need it, so each stretch is first searched as a vector."""
    for first in range(0, len(samples), 256):
        stretch = samples[first : first + 256]
        beyond = False
        for n in range(len(stretch)):
            beyond |= stretch[n].real * stretch[n].real + stretch[n].imag * stretch[n].imag > _LIMIT * _LIMIT
        if not beyond:
            continue
        for n in range(len(stretch)):
            power = stretch[n].real * stretch[n].real + stretch[n].imag * stretch[n].imag
            if power > _LIMIT * _LIMIT:
                stretch[n] *= _LIMIT / np.sqrt(power)


class OfdmAssembler(Peaks):
    """Builds frames. The level covers pilots and payload alike, so channel estimates include it."""

    def __init__(self, layout: OfdmFormat, peak: float) -> None:
        super().__init__(layout, peak)
        bins = (layout.used % layout.fft_size).astype(np.uint32)
        self._bins = bins[layout.data]
        self._pilot_bins = bins[layout.pilots]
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
        pilot_indices = np.zeros((_groups(layout.slots), pilots.shape[1]), np.uint64)
        _index(pilots, pilot_indices)
        self._pilot_indices = pilot_indices.view(np.uint8)
        self._indices = np.zeros((_groups(mapping.MAX_BITS * layout.slots), layout.padded_bytes), np.uint64)
        self._last: _Tables | None = None  # of the last precoder, since most serve many frames

    def assemble(self, fields: header.Header, U: ComplexArray, payloads: Sequence[bytes]) -> ComplexArray:
        layout = self._layout
        self._header[1:] = convolutional.encode(header.pack(fields, layout.slots, layout.payload_bytes))
        _index(payload_layers(fields, payloads, layout.padded_bytes), self._indices)
        indices = self._indices.view(np.uint8)
        tables = self._tables(U, fields.bits)

        sent = layout.symbols if payloads else layout.pilots_start
        frame = np.empty((layout.antennas, layout.samples), np.complex64)
        frame[:, :PREAMBLE_SAMPLES] = self._preamble
        frame[:, PREAMBLE_SAMPLES + sent * layout.period :] = 0
        cells = self._cells[:sent]
        for m, samples in enumerate(frame):
            _head(self._known_head[m], self._header, self._header_places, cells)
            if payloads:
                cells[layout.pilots_start : layout.payload_start] = tables.pilot_cells[m]
                known = self._known_pilots[m, PRECODED_PILOTS:]
                _precode(indices, tables.payload[m], self._bins, known, self._pilot_bins, cells[layout.payload_start :])
            symbols = scipy.fft.ifft(cells, norm="forward", overwrite_x=True)
            _with_prefixes(symbols.view(np.float32), 2 * layout.prefix, samples[PREAMBLE_SAMPLES:].view(np.float32))
            _clip(samples)
        return frame

    def _tables(self, U: ComplexArray, bits: list[int]) -> _Tables:
        key = (U.tobytes(), bits)
        if self._last is None or self._last.key != key:
            beams = self._scale * self.back_off(U) * U  # a stream's layers have the power of the stream
            bpsk = self._tabulate(beams)
            pilot_cells = np.empty((len(bpsk), PRECODED_PILOTS, self._layout.fft_size), np.complex64)
            for tables, known, cells in zip(bpsk, self._known_pilots, pilot_cells):
                _precode(self._pilot_indices, tables, self._bins, known, self._pilot_bins, cells)
            payload = self._tabulate(mapping.layered(beams, bits)) if sum(bits) > len(bits) else bpsk
            self._last = _Tables(key, pilot_cells, payload)
        return self._last

    def _tabulate(self, beams: ComplexArray) -> ComplexArray:
        M, K = beams.shape[-2:]
        grouped = np.zeros((len(self._bins), M, _groups(K), _GROUP), complex)
        grouped.reshape(len(grouped), M, -1)[..., :K] = beams
        return (grouped @ _SIGNS).transpose(1, 2, 0, 3).astype(np.complex64, order="C")
