"""A receiving radio: what lies between a user's antenna and gr-uhd's source."""

import math

import numpy as np

from ..._arrays import ComplexArray
from .._messages import RX_TIME_TAG, encode_time
from .._pmt import encode, symbol
from .._runtime.block import Block

_OVERFLOW_SAMPLES = 2000


class source(Block):
    """Adds phase noise, thermal noise, a DC offset and a gain, and loses samples as an overflow does.

    The stock channel model draws its noise from a pool of 8192 values, too few for the tails that
    an error rate depends on, so the noise is made here.
    """

    def __init__(
        self, sample_rate: float, linewidth: float, dc: complex, gain: float, overflow_rate: float, seed: int
    ) -> None:
        super().__init__([np.complex64], [np.complex64])
        self._rate, self._dc, self._gain = sample_rate, np.complex64(dc), np.float32(gain)
        self._phase_step, self._phase = math.sqrt(2 * math.pi * linewidth / sample_rate), 0.0
        self._rng, self._overflow_rng = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
        self._overflow_rate = overflow_rate
        self._now = self._to_lose = 0
        self._next_overflow = self._after_overflow()
        self._needs_tags = True
        self.noise = 0.0

    def _after_overflow(self) -> float:
        if not self._overflow_rate:
            return math.inf
        return (
            self._now + _OVERFLOW_SAMPLES + math.ceil(self._overflow_rng.exponential(self._rate / self._overflow_rate))
        )

    def overflow(self, samples: int) -> None:
        """Lose the next samples."""
        self._to_lose += samples

    def start(self) -> bool:
        self._needs_tags = True
        return super().start()

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        if self._now >= self._next_overflow:
            self._to_lose += _OVERFLOW_SAMPLES
            self._next_overflow = self._after_overflow()
        losing = self._to_lose
        count = int(min(len(input_items[0]), losing or len(output_items[0]), self._next_overflow - self._now))
        if losing:
            self._to_lose, self._needs_tags = self._to_lose - count, True
        else:
            if self._needs_tags:
                self._needs_tags = False
                self.add_item_tag(0, self.nitems_written(0), RX_TIME_TAG, encode_time(self._now, self._rate))
                self.add_item_tag(0, self.nitems_written(0), symbol("rx_rate"), encode(self._rate))
                self.add_item_tag(0, self.nitems_written(0), symbol("rx_freq"), encode(0.0))
            output_items[0][:count] = self._impaired(input_items[0][:count])
        self._now += count
        self.consume(0, count)
        return 0 if losing else count

    def _impaired(self, samples: ComplexArray) -> ComplexArray:
        draws = self._rng.standard_normal((len(samples), 3), np.float32)
        phases = self._phase + self._phase_step * np.cumsum(draws[:, 2], dtype=float)
        self._phase = float(phases[-1]) % (2 * math.pi)
        result, angles = np.empty_like(samples), phases.astype(np.float32)
        result.real, result.imag = np.cos(angles), np.sin(angles)
        result *= samples
        deviation = np.float32(math.sqrt(self.noise / 2))
        result.real += deviation * draws[:, 0]
        result.imag += deviation * draws[:, 1]
        return (result + self._dc) * self._gain
