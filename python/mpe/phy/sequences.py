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
