"""The payload's stronger code: 802.11n's LDPC codes, shortened, punctured and interleaved."""

from fractions import Fraction

import numpy as np
from scipy.special import log_ndtr, ndtri

from ..._arrays import RealArray
from . import checks, ldpc_kernels
from .information import Calibration
from .ldpc_layout import Layout, capacity, layout
from .viterbi import quantise

ROUNDS = 12  # at most, over all the checks


def encode(data: bytes, shape: Layout) -> bytes:
    """Return the payload for data that fills a layout."""
    octets = np.frombuffer(bytes(data), np.uint8)
    graph = shape.side, shape.starts, shape.columns, shape.shifts
    return ldpc_kernels.encode(octets, *graph, shape.bounds, shape.sources).tobytes()


def decode(llrs: RealArray, shape: Layout, rounds: int = ROUNDS) -> bytes:
    """Return the data, given an LLR for each bit of a layout. A codeword that fails gives its best guess."""
    levels = shape.blank.copy()
    quantise(np.ascontiguousarray(llrs, np.float32), shape.places, levels.ravel())
    graph = shape.side, shape.starts, shape.columns, shape.shifts
    return ldpc_kernels.decode(levels, *graph, shape.data_places, rounds).tobytes()


class Ldpc:
    """Several codewords fill a payload.

    `fit` is (centre, width, power). Where uncoded BPSK has the error rate Q(margin), a packet of 1,024 bits is lost
    with probability Q((margin - centre) / width). One of n bits counts as (n / 1024)^power of those.
    """

    def __init__(self, rate: str, fit: tuple[float, float, float], calibration: Calibration) -> None:
        self._name = rate
        self._fraction = Fraction(rate)
        self._fit = fit
        self._calibration = calibration
        self.rate = float(self._fraction)

    def capacity(self, payload_bytes: int) -> int:
        return capacity(self._fraction, payload_bytes)

    def encode(self, data: bytes, payload_bytes: int) -> bytes:
        shape = layout(self._name, payload_bytes)
        checks.data_size(data, self.capacity(payload_bytes), payload_bytes, self.rate)
        return encode(data, shape)

    def decode(self, llrs: RealArray) -> bytes:
        checks.llr_shape(llrs)
        return decode(llrs, layout(self._name, len(llrs) // 8))

    def harm(self, ber: RealArray, bits: int = 1) -> RealArray:
        return self._calibration.equivocation(ber, bits)

    def across_band(self, ber: RealArray, bits: int = 1) -> RealArray:
        return self._calibration.equivalent_ber(ber, bits)

    def packet_error_rate(self, ber: RealArray, data_bits: int) -> RealArray:
        centre, width, power = self._fit
        margin = -ndtri(np.clip(ber, 0.0, 0.5, dtype=float))
        return -np.expm1((data_bits / 1024) ** power * log_ndtr((margin - centre) / width))
