"""A receiving radio's way to the host, on which samples can be lost."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ..._arrays import ComplexArray
from ...blocks._messages.radio import encode_time
from ...blocks._pmt import Pmt, encode

_OVERFLOW_SAMPLES = 2000


def break_tags(sample: int, sample_rate: float) -> dict[str, Pmt]:
    """Return the tags that gr-uhd puts on its first sample, and on the first after an overflow."""
    return {"rx_time": encode_time(sample, sample_rate), "rx_rate": encode(sample_rate), "rx_freq": encode(0.0)}


class Overflows:
    """Says which of one user's samples an overflow takes."""

    def __init__(self, sample_rate: float, overflow_rate: float, seed: int) -> None:
        self._rng = np.random.default_rng(np.random.SeedSequence(seed).spawn(2)[1])
        self._interval = sample_rate / overflow_rate if overflow_rate else math.inf
        self._asked: deque[int] = deque()
        self._lost_until = 0
        self._next = self._after(0)
        self.restart()

    def restart(self) -> None:
        """Count the next sample as the first after a break."""
        self._expected = -1

    def _after(self, sample: int) -> float:
        if self._interval == math.inf:
            return math.inf
        return sample + _OVERFLOW_SAMPLES + math.ceil(self._rng.exponential(self._interval))

    def lose(self, samples: int) -> None:
        """Lose the next samples. Any thread may ask."""
        self._asked.append(samples)

    def stretches(self, first: int, samples: ComplexArray) -> Iterator[tuple[int, ComplexArray, bool]]:
        """Yield what reaches the host: a first sample's number, the samples, and whether a break comes before them."""
        for low, high in self._kept(first, first + len(samples)):
            after_break = low != self._expected
            self._expected = high
            yield low, samples[low - first : high - first], after_break

    def _kept(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Yield the stretches of samples `start` to `stop` that reach the host."""
        while self._asked:
            self._lost_until = max(self._lost_until, start) + self._asked.popleft()
        start = max(start, self._lost_until)
        while start < stop:
            if start >= self._next:
                self._lost_until = start + _OVERFLOW_SAMPLES
                self._next = self._after(start)
                start = self._lost_until
            else:
                end = int(min(stop, self._next))
                yield start, end
                start = max(end, self._lost_until)
