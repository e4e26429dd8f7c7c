"""The known sequences that every waveform draws on."""

import hashlib

import numpy as np

from .._arrays import ByteArray, ComplexArray


def pseudo_random(label: str, count: int) -> ByteArray:
    """Return bytes that any implementation can make again: SHAKE-128 of a label."""
    return np.frombuffer(hashlib.shake_128(f"gr-mpe/1 {label}".encode()).digest(count), np.uint8)


def random_chips(label: str, count: int) -> ComplexArray:
    """Return i to the power of each such byte's two lowest bits."""
    return np.array([1, 1j, -1, -1j], np.complex64)[pseudo_random(label, count) & 3]


def walsh_bits(slots: int, length: int) -> ByteArray:
    """Return (slots, length): the parity of the slot AND the place. As signs, the rows are orthogonal."""
    both = np.arange(slots)[:, None] & np.arange(length)
    return np.unpackbits(both.astype(np.uint8)[..., None], axis=-1).sum(axis=-1, dtype=np.uint8) & 1
