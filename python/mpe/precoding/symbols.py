"""The two ends of the signal model, on streams: x = U s at the transmitter, one tap at a user."""

from collections.abc import Sequence

import numpy as np

from .._arrays import ByteArray, ComplexArray, RealArray
from .._jit import in_place

_GROUP = 8  # users to a look-up table
_SIGNS = (2.0 * ((np.arange(256) >> np.arange(_GROUP)[:, None]) & 1) - 1).astype(np.float32)


@in_place
def _set_bit(index: ByteArray, bits: ByteArray, position: int) -> None:
    mask = np.uint8(1 << position)
    keep = np.uint8(mask - 1)
    for n in range(len(index)):
        index[n] = (index[n] & keep) | (mask if bits[n] & 1 else np.uint8(0))


@in_place
def _look_up(table: ComplexArray, index: ByteArray, add: bool, out: ComplexArray) -> None:
    if add:
        for n in range(len(index)):
            out[n] += table[index[n]]
    else:
        for n in range(len(index)):
            out[n] = table[index[n]]


class Modulator:
    """Maps users' bits to antenna samples through tables of all symbol vectors, eight users at a time."""

    def __init__(self, U: ComplexArray) -> None:
        groups = [U[:, first : first + _GROUP] for first in range(0, U.shape[1], _GROUP)] or [U]
        self._tables = [list((group @ _SIGNS[: group.shape[1]]).astype(np.complex64)) for group in groups]

    def modulate(self, bits: Sequence[ByteArray], antennas: Sequence[ComplexArray], count: int) -> None:
        """Write `count` complex64 samples to each antenna. A byte's lowest bit counts: 0 is -1, and 1 is +1."""
        index = np.zeros(count, np.uint8)
        for group, tables in enumerate(self._tables):
            for position, stream in enumerate(bits[_GROUP * group : _GROUP * (group + 1)]):
                _set_bit(index, stream, position)
            for table, out in zip(tables, antennas):
                _look_up(table, index, group > 0, out)


def detect(received: ComplexArray, tap: complex) -> tuple[ByteArray, RealArray, ComplexArray]:
    """Apply a user's tap. Return the hard bits, the soft values Re(tap r), and tap r itself."""
    turned = received * np.complex64(tap)
    return (turned.real > 0).view(np.uint8), turned.real, turned
