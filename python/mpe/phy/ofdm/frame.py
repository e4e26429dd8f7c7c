"""The layout of an OFDM frame, and its known sequences. A cell is one subcarrier of one symbol."""

import functools
import math

import numpy as np

from ... import _checks
from ..._arrays import ComplexArray, IntArray, RealArray
from ...channels.band import subcarriers_of
from ...settings import LinkSettings
from .. import header
from ..preamble import PERIOD, PREAMBLE, REPEAT_SIGNS
from ..sequences import pseudo_random, random_chips, walsh_bits
from ..sizes import FrameSizes

VERSION = 1  # part of every known sequence's label
STEP = 2  # samples in a symbol of the preamble
PREAMBLE_SAMPLES = STEP * PREAMBLE
PRECODED_PILOTS = 16  # symbols
_HEADER_REPEATS = 3
_SILENCE = 32  # samples at the end, so that a receiver needs none of the next frame's


class OfdmFormat(FrameSizes):
    """What both ends must agree on. Positions and lengths count symbols, from the first after the preamble."""

    def __init__(self, link: LinkSettings) -> None:
        super().__init__(link)
        M = link.antennas
        self.fft_size = link.subcarriers
        self.used, self.data, self.pilots = subcarriers_of(self.fft_size)
        self.prefix = _checks.integer("prefix", link.prefix, 4, self.fft_size // 2)
        self.period = self.fft_size + self.prefix  # samples
        self.header_start = max(2 * M, 4)
        self.coded_header = header.coded_symbols(self.slots)
        blocks = math.ceil(max(_HEADER_REPEATS, M) * self.coded_header / len(self.data) / M)
        self.pilots_start = self.header_start + M * blocks
        self.payload_start = self.pilots_start + PRECODED_PILOTS
        self.symbols = self.payload_start + math.ceil(8 * self.payload_bytes / len(self.data))
        self.padded_bytes = (self.symbols - self.payload_start) * len(self.data) // 8
        self.samples = PREAMBLE_SAMPLES + self.symbols * self.period + _SILENCE

    def _label(self, name: str) -> str:
        return f"ofdm {VERSION} {self.fft_size} {self.prefix} {name}"

    @functools.cached_property
    def preamble(self) -> ComplexArray:
        """(antennas, samples). A repeat has a symbol's band and power, whatever the sizes."""
        size = STEP * PERIOD
        used = subcarriers_of(size).used
        spectrum = np.zeros((self.antennas, size), complex)
        chips = random_chips(f"ofdm {VERSION} preamble", len(used))
        spectrum[:, used] = self.beams[:, np.arange(len(used)) % self.antennas] * chips
        return np.kron(REPEAT_SIGNS, np.fft.ifft(spectrum, norm="ortho"))

    @functools.cached_property
    def chips(self) -> ComplexArray:
        """(symbols, used): the known factor of every cell that is not precoded."""
        return random_chips(self._label("cells"), self.symbols * len(self.used)).reshape(self.symbols, -1)

    @functools.cached_property
    def unchips(self) -> ComplexArray:
        """(symbols, used): the factors that undo those, as complex128."""
        return self.chips.conj().astype(complex)

    @functools.cached_property
    def turns(self) -> IntArray:
        """(symbols, used): the beam of every such cell."""
        return np.add.outer(np.arange(self.symbols), np.arange(len(self.used))) % self.antennas

    @functools.cached_property
    def header_places(self) -> IntArray:
        """(header symbols, data): which coded symbol each cell repeats.

        A subcarrier keeps its symbol until it has met every beam, since a user may hear one beam alone. Neighbours in
        the code land on subcarriers far apart.
        """
        width = len(self.data)
        M = self.antennas
        stride = next(n for n in range(382 * width // 1000, width) if math.gcd(n, width) == 1)
        firsts = np.arange(self.pilots_start - self.header_start) // M * width
        return np.add.outer(firsts, np.argsort(np.arange(width) * stride % width)) % self.coded_header

    @functools.cached_property
    def pilot_signs(self) -> RealArray:
        """(slots, precoded pilots, data): Walsh sequences in time, with random flips that keep the peaks low."""
        count = len(self.data)
        by_cell = pseudo_random(self._label("pilots"), PRECODED_PILOTS * count).reshape(-1, count)
        by_slot = pseudo_random(self._label("slots"), self.slots * count).reshape(-1, 1, count)
        bits = (walsh_bits(self.slots, PRECODED_PILOTS)[..., None] ^ by_cell ^ by_slot) & 1
        return 2 * bits.astype(np.float32) - 1
