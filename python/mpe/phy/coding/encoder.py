"""The payload's convolutional encoder, from bytes to bytes."""

import numpy as np

from ..._arrays import ByteArray, IntArray
from ..._jit import brief
from .packing import pack

_GENERATORS = (0o133, 0o171)  # in the order of their outputs. Bit 6 taps the newest bit.


def _responses() -> np.ndarray:
    """Return (2, 256, 2) words that hold a byte's 16 outputs, each in a byte of its own.

    The code is linear, so the outputs are the XOR of what the byte before leaves (row 0) and what this one gives.
    """
    alone = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    outputs = np.zeros((256, 16, 2), np.uint8)
    for which, generator in enumerate(_GENERATORS):
        for delay in range(7):
            if generator >> (6 - delay) & 1:
                outputs[:, delay : delay + 8, which] ^= alone
    by_byte = outputs.reshape(256, 2, 16)
    return np.stack([by_byte[:, 1], by_byte[:, 0]]).view(np.uint64)


_RESPONSES = _responses()


@brief
def encode(data: ByteArray, sources: IntArray) -> ByteArray:
    """Return the packed bits that `sources` picks from the outputs of the tail-biting code."""
    words = np.empty(2 * len(data), np.uint64)
    before = data[-1]
    for n in range(len(data)):
        byte = data[n]
        words[2 * n] = _RESPONSES[0, before, 0] ^ _RESPONSES[1, byte, 0]
        words[2 * n + 1] = _RESPONSES[0, before, 1] ^ _RESPONSES[1, byte, 1]
        before = byte
    return pack(words.view(np.uint8), sources)
