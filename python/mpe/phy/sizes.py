"""The sizes that every waveform's frame has."""

import math

import numpy as np

from ..settings import LinkSettings


class FrameSizes:
    """The antennas and payload bytes, and what follows from them.

    Attributes:
        slots: The most streams in a frame.
        beams: (antennas, beams), the unitary DFT. Cycling through its columns reaches every user.
    """

    def __init__(self, link: LinkSettings) -> None:
        self.antennas = M = link.antennas
        self.payload_bytes = link.payload_bytes
        self.slots = 2 * M
        self.beams = np.exp(2j * np.pi * np.outer(np.arange(M), np.arange(M)) / M) / math.sqrt(M)
