"""The sizes that every waveform's frame has."""

import math

import numpy as np

from .. import _checks
from .._limits import MAX_ANTENNAS_ON_AIR


class FrameSizes:
    """Checked antennas and payload bytes, and what follows from them.

    Attributes:
        slots: The most streams in a frame.
        beams: (antennas, beams), the unitary DFT. Cycling through its columns reaches every user.
    """

    def __init__(self, antennas: int, payload_bytes: int) -> None:
        self.antennas = M = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS_ON_AIR)
        self.payload_bytes = _checks.integer("payload_bytes", payload_bytes, 128, 16384)
        if self.payload_bytes % 32:
            raise ValueError(f"payload_bytes must be a multiple of 32, but got {payload_bytes}.")
        self.slots = 2 * M
        self.beams = np.exp(2j * np.pi * np.outer(np.arange(M), np.arange(M)) / M) / math.sqrt(M)
