"""The layout of a frame and its known sequences. docs/reference/frame.md is the specification."""

import functools
import math

import numpy as np

from ..._arrays import ByteArray, ComplexArray
from ...settings import LinkSettings
from .. import header
from ..preamble import PERIOD, PREAMBLE, REPEAT_SIGNS
from ..sequences import pseudo_random, random_chips, walsh_bits
from ..sizes import FrameSizes
from .pulse import HALF_SPAN

PILOT = 8  # its place in a group of payload symbols: a byte, a pilot, a byte
GROUP_DATA = 2 * PILOT
GROUP = GROUP_DATA + 1
GRID = 16  # frames start a multiple of this many symbols apart, which lets a receiver measure its clock


class FrameFormat(FrameSizes):
    """What both ends must agree on. Positions and lengths count symbols."""

    def __init__(self, link: LinkSettings) -> None:
        super().__init__(link)
        M = link.antennas
        self.samples_per_symbol = link.samples_per_symbol
        self.repeats = M if M > 2 else 4  # of each header symbol: every beam gets as many
        self.sounding = 64 * self.repeats
        self.header_start = PREAMBLE + self.sounding
        self.payload_start = self.header_start + self.repeats * header.coded_symbols(self.slots)
        self.pilots = 8 * self.payload_bytes // GROUP_DATA
        self.payload_end = self.payload_start + GROUP * self.pilots
        self.symbols = GRID * math.ceil((self.payload_end + 2 * HALF_SPAN) / GRID)
        self.samples = self.symbols * self.samples_per_symbol

    @functools.cached_property
    def chips(self) -> ComplexArray:
        """The known factor of each symbol before the payload."""
        preamble = np.outer(REPEAT_SIGNS, random_chips("preamble", PERIOD)).ravel()
        scrambler = random_chips("header", self.payload_start - self.header_start)
        return np.concatenate([preamble, random_chips("sounding", self.sounding), scrambler]).astype(np.complex64)

    @functools.cached_property
    def broadcast(self) -> ComplexArray:
        """(antennas, payload_start): the chips on their beams, before the header's symbols multiply them."""
        turns = np.concatenate([np.arange(PREAMBLE) % PERIOD, np.arange(self.payload_start - PREAMBLE)])
        return np.ascontiguousarray(self.beams[:, turns % self.antennas] * self.chips, np.complex64)

    @functools.cached_property
    def pilot_block(self) -> int:
        """The number of precoded pilots over which the slots' sequences are orthogonal."""
        return 1 << (self.slots - 1).bit_length()

    @functools.cached_property
    def pilot_bits(self) -> ByteArray:
        """(slots, pilots): Walsh sequences, flipped by one bit per pilot and one per slot."""
        walsh = walsh_bits(self.slots, self.pilots)
        by_pilot = pseudo_random("pilots", self.pilots)
        by_slot = pseudo_random("slots", self.slots)[:, None]
        return (walsh ^ by_pilot ^ by_slot) & np.uint8(1)
