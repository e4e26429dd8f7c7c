"""The air between the antennas and the users."""

import numpy as np

from ..._arrays import ComplexArray
from ...channels.fading import DopplerFading, propagate
from .._runtime.block import Block

_HOLD_CYCLES = 0.002  # of the Doppler shift, for which the channel is held still


class air(Block):
    """r = H(t) x, with no noise."""

    def __init__(self, H: ComplexArray, sample_rate: float, doppler: float, rng: np.random.Generator) -> None:
        super().__init__([np.complex64] * H.shape[1], [np.complex64] * len(H))
        self._H, self._rate = H.astype(np.complex64), sample_rate
        self._fading = DopplerFading(H, doppler, rng) if doppler else None
        self._hold = int(np.clip(_HOLD_CYCLES * sample_rate / doppler, 16, 2048)) if doppler else 0
        self._now = 0

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        count = min(map(len, [output_items[0], *input_items]))
        first = 0
        while first < count:
            last = count
            if self._fading is not None:
                step = (self._now + first) // self._hold
                last = min(count, (step + 1) * self._hold - self._now)
                self._H = self._fading.at(step * self._hold / self._rate).astype(np.complex64)
            for out, samples in zip(output_items, propagate(self._H, [x[first:last] for x in input_items])):
                out[first:last] = samples
            first = last
        self._now += count
        self.consume_each(count)
        return count
