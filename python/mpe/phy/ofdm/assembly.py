"""From a header, a precoder and the users' payloads to one OFDM frame for each antenna."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import ByteArray, ComplexArray, IntArray
from ..._jit import brief, in_place
from ...streams import MAX_BITS
from .. import fft, header, mapping
from ..coding import convolutional
from ..payloads import payload_layers
from ..preamble import PERIOD
from ..waveform import FULL_SCALE, frame_rows
from .frame import PREAMBLE_SAMPLES, STEP, OfdmFormat
from .peaks import Peaks
from .shaping import NO_CORRECTION, Correction, join_correction, smooth_joins

_LIMIT = np.float32(FULL_SCALE)
_GROUP = 4  # layers to a look-up table
_PATTERNS = 1 << _GROUP
_BATCH_CELLS = 1024  # go from bits to samples together, and stay in the processor's first cache
_SPREAD = np.unpackbits(np.arange(256, dtype=np.uint8)).view(np.uint64)  # a byte's bits, each in a byte of its own


class _Fixed(NamedTuple):
    """What all frames share, and the kernel's room to work in."""

    prefix: int
    preamble: ComplexArray  # (antennas, samples)
    known_head: ComplexArray  # (antennas, symbols before the precoded ones, bins)
    header_places: IntArray  # (those symbols, bins): the factor of each cell, as a place in `factors`
    known_pilots: ComplexArray  # (antennas, precoded symbols, pilot subcarriers)
    data_bins: IntArray
    pilot_bins: IntArray
    pilot_patterns: ByteArray  # (groups, cells of the precoded pilots)
    factors: ComplexArray  # 1 for a pilot, then the header's coded symbols
    words: np.ndarray  # (groups, bytes of a layer): the payload's patterns, eight to a word
    patterns: ByteArray  # (groups, cells of the payload): the same memory
    cells: ComplexArray  # (batch, bins)
    symbols: ComplexArray  # (batch, bins): their transforms
    correction: Correction  # of the joins between symbols


class _Tables(NamedTuple):
    """What a group of layers sends for each pattern of its bits, as (antennas, groups, data, patterns)."""

    key: tuple[bytes, list[int]]  # the precoder and its streams' bits
    pilots: ComplexArray  # which are BPSK on every stream
    payload: ComplexArray


def _groups(layers: int) -> int:
    return math.ceil(layers / _GROUP)


@brief
def _tabulate(U: ComplexArray, scale: float, width: int) -> ComplexArray:
    """Return the tables of a (1 or `width`, antennas, layers) precoder. A pattern's bit k is its layer k."""
    count, M, layers = U.shape
    tables = np.empty((M, (layers + _GROUP - 1) // _GROUP, width, _PATTERNS), np.complex64)
    sums = np.empty(_PATTERNS, np.complex128)
    for m in range(M):
        for group in range(tables.shape[1]):
            for n in range(width):
                sums[0] = 0
                for bit in range(_GROUP):
                    layer = _GROUP * group + bit
                    beam = scale * U[min(n, count - 1), m, layer] if layer < layers else 0j
                    for pattern in range(1 << bit):
                        sums[pattern + (1 << bit)] = sums[pattern] + beam
                        sums[pattern] -= beam
                for pattern in range(_PATTERNS):
                    tables[m, group, n, pattern] = sums[pattern]
    return tables


@in_place
def _index(layers: ByteArray, words: np.ndarray) -> None:
    """Put the bits of (layers, bytes) side by side: a byte of (groups, bytes) uint64 for each cell of a group."""
    for k in range(len(layers)):
        row = words[k // _GROUP]
        shift = np.uint64(k % _GROUP)
        if shift == 0:
            for n in range(layers.shape[1]):
                row[n] = _SPREAD[layers[k, n]]
        else:
            for n in range(layers.shape[1]):
                row[n] |= _SPREAD[layers[k, n]] << shift


@in_place
def _precode(patterns: ByteArray, symbol: int, tables: ComplexArray, bins: IntArray, cells: ComplexArray) -> None:
    """Write one antenna's U s to the `bins` of a symbol's cells. Groups go in pairs, which halves the stores."""
    start = symbol * len(bins)
    first = patterns[0, start:]
    if len(tables) == 1:
        for n in range(len(bins)):
            cells[bins[n]] = tables[0, n, first[n]]
        return
    second = patterns[1, start:]
    for n in range(len(bins)):
        cells[bins[n]] = tables[0, n, first[n]] + tables[1, n, second[n]]
    for group in range(2, len(tables)):
        further = patterns[group, start:]
        for n in range(len(bins)):
            cells[bins[n]] += tables[group, n, further[n]]


@in_place
def _with_prefixes(symbols: ComplexArray, prefix: int, out: ComplexArray) -> None:
    """Write each row after a copy of its last `prefix` samples."""
    size = symbols.shape[1]
    for t in range(len(symbols)):
        source = symbols[t]
        tail = source[size - prefix :]
        before = out[t * (size + prefix) :]
        body = before[prefix:]
        for n in range(len(tail)):
            before[n] = tail[n]
        for n in range(len(source)):
            body[n] = source[n]


@in_place
def _clip(samples: ComplexArray) -> None:
    """Cut each sample's modulus to full scale. Few need it, so each stretch is first searched as a vector."""
    for first in range(0, len(samples), 64):
        stretch = samples[first : first + 64]
        beyond = False
        for n in range(len(stretch)):
            beyond |= stretch[n].real * stretch[n].real + stretch[n].imag * stretch[n].imag > _LIMIT * _LIMIT
        if not beyond:
            continue
        for n in range(len(stretch)):
            power = stretch[n].real * stretch[n].real + stretch[n].imag * stretch[n].imag
            if power > _LIMIT * _LIMIT:
                stretch[n] *= _LIMIT / np.sqrt(power)


@in_place
def _antenna(
    fixed: _Fixed, plan: IntArray, m: int, pilots: ComplexArray, payload: ComplexArray, out: ComplexArray
) -> None:
    """Fill `out` with one antenna's frame, given its tables. Without streams, silence follows the header."""
    pilots_start = len(fixed.header_places)
    payload_start = pilots_start + fixed.pilot_patterns.shape[1] // len(fixed.data_bins)
    sent = pilots_start + fixed.known_pilots.shape[1] if len(payload) else pilots_start
    batch, size = fixed.cells.shape
    is_shaped = len(fixed.correction.pulses) > 0
    for n in range(PREAMBLE_SAMPLES):
        out[n] = fixed.preamble[m, n]
    rest = out[PREAMBLE_SAMPLES:]
    for first in range(0, sent, batch):
        count = min(batch, sent - first)
        for t in range(first, first + count):
            cells = fixed.cells[t - first]
            if t < pilots_start:  # this also leaves the unused bins at zero
                for n in range(size):
                    cells[n] = fixed.known_head[m, t, n] * fixed.factors[fixed.header_places[t, n]]
                continue
            for n in range(len(fixed.pilot_bins)):
                cells[fixed.pilot_bins[n]] = fixed.known_pilots[m, t - pilots_start, n]
            if t < payload_start:
                _precode(fixed.pilot_patterns, t - pilots_start, pilots, fixed.data_bins, cells)
            else:
                _precode(fixed.patterns, t - payload_start, payload, fixed.data_bins, cells)
        symbols = fixed.symbols[:count]
        fft.transform(plan, fixed.cells[:count], symbols)
        if not is_shaped:
            _clip(symbols.reshape(count * size))
        _with_prefixes(symbols, fixed.prefix, rest)
        rest = rest[count * (size + fixed.prefix) :]
    for n in range(len(rest)):
        rest[n] = 0
    if is_shaped:
        end = len(out) - len(rest)
        smooth_joins(out, PREAMBLE_SAMPLES, end + 1, size + fixed.prefix, fixed.correction)
        _clip(out)


@in_place
def _assemble(
    fixed: _Fixed,
    plan: IntArray,
    layers: ByteArray,
    pilots: ComplexArray,
    payload: ComplexArray,
    rows: tuple[ComplexArray, ...],
) -> None:
    _index(layers, fixed.words)
    for m in range(len(rows)):
        _antenna(fixed, plan, m, pilots[m], payload[m], rows[m])


def _fixed(layout: OfdmFormat, level: float, scale: float, spectral_mask: bool) -> _Fixed:
    bins = (layout.used % layout.fft_size).astype(np.uint32)
    preamble = (level * layout.preamble).astype(np.complex64, order="C")
    correction = NO_CORRECTION
    if spectral_mask:
        correction = join_correction(layout.fft_size, layout.prefix)
        repeat = STEP * PERIOD
        for row in preamble:
            smooth_joins(row, repeat, PREAMBLE_SAMPLES, repeat, join_correction(repeat, repeat // 2))
    _clip(preamble.reshape(-1))
    known = (scale * layout.beams[:, layout.turns] * layout.chips).astype(np.complex64)
    known_head = np.zeros((layout.antennas, layout.pilots_start, layout.fft_size), np.complex64)
    known_head[..., bins] = known[:, : layout.pilots_start]
    header_places = np.zeros((layout.pilots_start, layout.fft_size), np.uint32)
    header_places[layout.header_start :, bins[layout.data]] = 1 + layout.header_places
    pilots = np.packbits(layout.pilot_signs > 0).reshape(layout.slots, -1)
    pilot_words = np.zeros((_groups(layout.slots), pilots.shape[1]), np.uint64)
    _index(pilots, pilot_words)
    words = np.zeros((_groups(MAX_BITS * layout.slots), layout.padded_bytes), np.uint64)
    cells = np.zeros((math.ceil(_BATCH_CELLS / layout.fft_size), layout.fft_size), np.complex64)
    return _Fixed(
        prefix=layout.prefix,
        preamble=preamble,
        known_head=known_head,
        header_places=header_places,
        known_pilots=np.ascontiguousarray(known[:, layout.pilots_start :, layout.pilots]),
        data_bins=bins[layout.data],
        pilot_bins=bins[layout.pilots],
        pilot_patterns=pilot_words.view(np.uint8),
        factors=np.ones(1 + layout.coded_header, np.complex64),
        words=words,
        patterns=words.view(np.uint8),
        cells=cells,
        symbols=np.empty_like(cells),
        correction=correction,
    )


class OfdmAssembler(Peaks):
    """Builds frames. The level covers pilots and payload alike, so channel estimates include it."""

    def __init__(self, layout: OfdmFormat, peak: float, spectral_mask: bool = False) -> None:
        super().__init__(layout, peak)
        self._scale = self.level / math.sqrt(layout.fft_size)  # the transform is left unscaled
        self._fixed = _fixed(layout, self.level, self._scale, spectral_mask)
        self._last: _Tables | None = None  # of the last precoder, since most serve several frames

    def assemble(
        self,
        fields: header.Header,
        U: ComplexArray,
        payloads: Sequence[bytes],
        out: Sequence[ComplexArray] | None = None,
    ) -> ComplexArray:
        layout = self._layout
        frame, rows = frame_rows(layout.antennas, layout.samples, out)
        self._fixed.factors[1:] = convolutional.encode(header.pack(fields, layout.slots, layout.payload_bytes))
        layers = payload_layers(fields, payloads, layout.padded_bytes)
        tables = self._tables(U, fields.bits)
        plan = fft.plan(layout.fft_size, inverse=True)
        _assemble(self._fixed, plan, layers, tables.pilots, tables.payload, rows)
        return frame

    def _tables(self, U: ComplexArray, bits: list[int]) -> _Tables:
        key = (U.tobytes(), bits)
        if self._last is None or self._last.key != key:
            width = len(self._layout.data)
            flat = (self._layout.antennas, len(bits))
            if U.shape not in (flat, (1, *flat), (width, *flat)):
                raise ValueError(f"U must have the shape {flat} or {(width, *flat)}, but has {U.shape}.")
            scale = self._scale * self.back_off(U)  # a stream's layers have the power of the stream
            beams = np.array(U, complex, order="C", ndmin=3)
            pilots = _tabulate(beams, scale, width)
            payload = pilots
            if sum(bits) > len(bits):
                payload = _tabulate(np.ascontiguousarray(mapping.layered(beams, bits)), scale, width)
            self._last = _Tables(key, pilots, payload)
        return self._last
