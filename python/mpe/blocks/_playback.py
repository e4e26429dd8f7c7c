"""A capture as a stream."""

import itertools

import numpy as np
from gnuradio import gr

from .._arrays import ComplexArray
from ..files.captures import Capture
from ._runtime.block import Block

_TRAILING_SAMPLES = 1 << 14  # of silence, so that a frame at the very end is decoded


class playback(Block):
    """Sends a capture's samples once."""

    def __init__(self, capture: Capture) -> None:
        super().__init__(None, [np.complex64])
        self._chunks = itertools.chain(capture.chunks(), [np.zeros(_TRAILING_SAMPLES, np.complex64)])
        self._unsent = np.empty(0, np.complex64)
        self.total: int | None = None  # the number of samples, once all have been sent

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        if not len(self._unsent):
            self._unsent = next(self._chunks, self._unsent)
        count = min(len(self._unsent), len(output_items[0]))
        output_items[0][:count], self._unsent = self._unsent[:count], self._unsent[count:]
        if not count:
            self.total = self.nitems_written(0)
        return count or gr.WORK_DONE
