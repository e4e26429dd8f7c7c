"""A capture as a stream."""

from collections.abc import Iterator

import numpy as np
from gnuradio import gr

from .._arrays import ComplexArray
from ..blocks._messages.radio import RX_TIME_TAG, encode_time
from ..blocks._runtime.block import Block
from ..io.captures import Capture

_TRAILING_SAMPLES = 1 << 14  # of silence, so that a frame at the very end is decoded


class playback(Block):
    """Sends a capture's samples once. As a USRP Source does, it tags `rx_time` at the start and after each gap."""

    def __init__(self, capture: Capture, sample_rate: float) -> None:
        super().__init__(None, [np.complex64])
        self._chunks = self._read(capture)
        self._starts = {0, *capture.gaps}
        self._rate = sample_rate
        self._unsent = np.empty(0, np.complex64)
        self.total: int | None = None  # the number of samples, once all have been sent

    def _read(self, capture: Capture) -> Iterator[ComplexArray]:
        try:
            yield from capture.chunks()
        except (OSError, ValueError) as error:
            self._drop("the rest of the capture", error)
        yield np.zeros(_TRAILING_SAMPLES, np.complex64)

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        if not len(self._unsent):
            self._unsent = next(self._chunks, self._unsent)
            sample = self.nitems_written(0)
            if sample in self._starts:
                self.add_item_tag(0, sample, RX_TIME_TAG, encode_time(sample, self._rate))
        count = min(len(self._unsent), len(output_items[0]))
        output_items[0][:count] = self._unsent[:count]
        self._unsent = self._unsent[count:]
        if not count:
            self.total = self.nitems_written(0)
        return count or gr.WORK_DONE
