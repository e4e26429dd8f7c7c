"""The transmitting radio's input: what gr-uhd's sink and a USRP do with samples and their tags."""

import math
from collections.abc import Iterator

import numpy as np
import pmt
from gnuradio import gr

from ..._arrays import ComplexArray
from ...blocks._messages.radio import LENGTH_TAG, TX_TIME_TAG, decode_time, encode_sink_event
from ...blocks._pmt import Pmt, symbol
from ...blocks._runtime.block import Block
from .kernels import copy_clipped
from .timeline import Timeline

_PACKET_SAMPLES = 2000  # about what a USRP's packet holds
_MOST_REPORTS = 64  # of one late burst
_FLOOD = 16  # events at once, past which a late burst gets one report


def event_messages(timeline: Timeline, antennas: int) -> Iterator[Pmt]:
    """Yield the messages for `async_msgs` that are due. A late burst gets one for each packet and channel."""
    for number, (seconds, code, packets) in enumerate(timeline.events()):
        message = encode_sink_event(code, seconds)
        reports = min(packets * antennas, _MOST_REPORTS) if number < _FLOOD else 1
        for index in range(max(reports, 1)):
            event = pmt.dict_add(pmt.cdr(message), symbol("channel"), pmt.from_uint64(index % antennas))
            yield pmt.cons(pmt.car(message), event)


class sink(Block):
    """Clips at full scale, and in burst mode queues only well-formed bursts, each for its time.

    Its output carries nothing. It tells the scheduler that the sink ends when the air does.
    """

    _OUTPUTS: tuple[type, ...] = (np.complex64,)

    def __init__(self, antennas: int, timeline: Timeline, burst: bool) -> None:
        super().__init__([np.complex64] * antennas, list(self._OUTPUTS))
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
        result = self._timeline.space(len(inputs), count)
        for samples, row in zip(inputs, result):
            self.clipped += copy_clipped(samples[:count], row)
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


class reporting_sink(sink):
    """The sink before an air in another process. It has no output, and publishes on `async_msgs` itself."""

    _OUTPUTS = ()

    def __init__(self, antennas: int, timeline: Timeline, burst: bool) -> None:
        super().__init__(antennas, timeline, burst)
        self.message_port_register_out(symbol("async_msgs"))

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        result = super().general_work(input_items, output_items)
        for message in event_messages(self._timeline, len(input_items)):
            self._publish("async_msgs", message)
        return result
