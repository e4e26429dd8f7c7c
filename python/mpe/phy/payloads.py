"""Between a payload's bytes and its symbols, on either waveform: the whitening, and then the mapper."""

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import ByteArray, RealArray
from .._jit import in_place
from . import mapping
from .header import Header


def payload_layers(fields: Header, payloads: Sequence[bytes], size: int) -> ByteArray:
    """Return the (layers, size) bytes of a frame's payloads, each padded with zeros and whitened."""
    bits = fields.bits
    if not bits:
        return np.empty((0, size), np.uint8)
    padded = b"".join([payload.ljust(count * size, b"\0") for payload, count in zip(payloads, bits, strict=True)])
    data = np.concatenate([fields.whitening(slot, count * size) for slot, count in enumerate(bits)])
    data ^= np.frombuffer(padded, np.uint8)
    if max(bits) == 1:  # a BPSK stream is its own layer
        return data.reshape(-1, size)
    by_stream = np.split(data, size * np.cumsum(bits[:-1], dtype=int))
    return np.concatenate([mapping.to_layers(part, count) for part, count in zip(by_stream, bits)])


@in_place
def _dewhiten(llrs: RealArray, flips: ByteArray, limit: float) -> None:
    largest = np.float32(limit)
    for n in range(len(llrs)):
        llr = min(max(llrs[n], -largest), largest)
        llrs[n] = -llr if flips[n] else llr


def payload_llrs(
    fields: Header, slot: int, symbols: RealArray, variances: RealArray, limit: float = math.inf
) -> RealArray:
    """Return the LLRs of one slot's payload, cut to +-`limit`, from its equalised symbols."""
    llrs = mapping.demap(symbols, variances, fields.streams[slot].bits)
    _dewhiten(llrs, np.unpackbits(fields.whitening(slot, len(llrs) // 8)), limit)
    return llrs
