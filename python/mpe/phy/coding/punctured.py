"""The payload's code: 802.11's convolutional code, tail-biting, punctured and interleaved."""

import functools

import numpy as np

from ..._arrays import IntArray, RealArray
from . import checks, encoder, interleaver
from .information import CONVOLUTIONAL, Penalties
from .viterbi import best_path, quantise

_WRAP = 128  # steps that the decoder runs before the start and past the end, since it knows the state at neither
_HOPELESS = 0.3  # an error rate at which no packet arrives, and up to which the fitted curves rise


@functools.lru_cache(maxsize=16)
def _sources(kept: tuple[int, ...], payload_bytes: int) -> IntArray:
    """Return, for each bit of a payload, its index among the outputs before puncturing."""
    checks.payload_size(payload_bytes)
    count = 8 * payload_bytes
    sources = np.empty(count, np.uint32)
    sources[interleaver.positions(count)] = np.flatnonzero(np.tile(kept, count // sum(kept)))
    return sources


class Punctured:
    """One codeword fills a payload.

    `kept` marks the outputs that are sent, over one period. `fit` gives the rate of error events for each data bit,
    as (scale, slope, bend) in  (ber / scale)^slope exp(-bend ber^2). `penalties_db` are as in `Calibration`.
    """

    def __init__(self, kept: tuple[int, ...], fit: tuple[float, float, float], penalties_db: Penalties) -> None:
        self._kept = kept
        self._fit = fit
        self._calibration = CONVOLUTIONAL._replace(penalties_db=penalties_db)
        self.rate = len(kept) / 2 / sum(kept)

    def capacity(self, payload_bytes: int) -> int:
        return int(self.rate * payload_bytes)

    def encode(self, data: bytes, payload_bytes: int) -> bytes:
        sources = _sources(self._kept, payload_bytes)
        checks.data_size(data, self.capacity(payload_bytes), payload_bytes, self.rate)
        return encoder.encode(np.frombuffer(data, np.uint8), sources).tobytes()

    def decode(self, llrs: RealArray) -> bytes:
        checks.llr_shape(llrs)
        sources = _sources(self._kept, len(llrs) // 8)
        edge = 2 * _WRAP
        levels = np.zeros(16 * self.capacity(len(llrs) // 8) + 2 * edge, np.int16)
        quantise(np.ascontiguousarray(llrs, np.float32), sources, levels[edge:-edge])
        levels[:edge] = levels[-2 * edge : -edge]
        levels[-edge:] = levels[edge : 2 * edge]
        return np.packbits(best_path(levels, terminated=False)[_WRAP:-_WRAP]).tobytes()

    def harm(self, ber: RealArray, bits: int = 1) -> RealArray:
        return self._calibration.equivocation(ber, bits)

    def across_band(self, ber: RealArray, bits: int = 1) -> RealArray:
        return self._calibration.equivalent_ber(ber, bits)

    def packet_error_rate(self, ber: RealArray, data_bits: int) -> RealArray:
        scale, slope, bend = self._fit
        ber = np.clip(ber, 0.0, _HOPELESS, dtype=float)
        return -np.expm1(-data_bits * (ber / scale) ** slope * np.exp(-bend * ber**2))
