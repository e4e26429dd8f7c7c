"""The transmitting radio's input: what gr-uhd's sink and a USRP do with samples and their tags."""

import math

import numpy as np
import pmt
from gnuradio import gr

from ..._arrays import ComplexArray
from ...blocks._messages.radio import LENGTH_TAG, TX_TIME_TAG, decode_time
from ...blocks._runtime.block import Block
from ...phy.samples import copy_finite
from .kernels import clip
from .timeline import Timeline

_PACKET_SAMPLES = 2000  # about what a USRP's packet holds


class sink(Block):
    """Clips at full scale, and in burst mode queues only well-formed bursts, each for its time.

    Its output carries nothing. It tells the scheduler that the sink ends when the air does.
    """

    def __init__(self, antennas: int, timeline: Timeline, burst: bool) -> None:
        super().__init__([np.complex64] * antennas, [np.complex64])
        self._timeline = timeline
        self._burst = burst
        self._left = 0  # samples of the burst
        self._late = False
        self.clipped = self.rejected = 0
        self._clipped([np.zeros(1, np.complex64)], 1)  # compiles

    def start(self) -> bool:
        self._timeline.start()
        return super().start()

    def stop(self) -> bool:
        self._timeline.close(filling=True)
        return super().stop()

    def _reject(self, reason: str) -> None:
        self.rejected += 1
        self._warn(reason)

    def _read_tags(self, tags: list) -> None:
        values = {pmt.symbol_to_string(tag.key): tag.value for tag in tags if pmt.is_symbol(tag.key)}
        length, time = (values.get(pmt.symbol_to_string(key)) for key in (LENGTH_TAG, TX_TIME_TAG))
        if length is not None:
            if self._left:
                self._reject("tP: a burst began before the last one had ended.")
            self._left = max(pmt.to_long(length), 0) if pmt.is_integer(length) else 0
            self._late = False
        if time is None or not self._left:
            return
        try:
            when = decode_time(time, self._timeline.rate)
        except ValueError as error:
            self._reject(str(error))
            self._late = True
            return
        if not self._timeline.schedule(when):
            self._late = True
            packets = math.ceil(self._left / _PACKET_SAMPLES) if self._timeline.real_time else 0
            self._timeline.report("time_error", packets)

    def _clipped(self, inputs: list[ComplexArray], count: int) -> ComplexArray:
        result = np.empty((len(inputs), count), np.complex64)
        for samples, row in zip(inputs, result):
            copy_finite(samples[:count], row)
        self.clipped += clip(result.reshape(-1).view(np.float32))
        return result

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        if not self._timeline.emptying:
            return int(gr.WORK_DONE)
        count = min(self._timeline.room(), *map(len, input_items))
        if not count:
            return 0
        sending = True
        if self._burst:
            tags, count = self._next_tags(count)
            if tags:
                self._read_tags(tags)
            if self._left:
                count = min(count, self._left)
                sending = not self._late
                self._left -= count
            else:
                self._reject("tG: samples outside any burst. Each needs a packet_len tag that is a long.")
                sending = False
        if sending:
            self._timeline.put(self._clipped(input_items, count), last=self._burst and not self._left)
        self.consume_each(count)
        return 0
