"""The simulated radio's outputs: each user's samples with gr-uhd's tags, and the transmitting radio's reports."""

import numpy as np
import pmt
from gnuradio import gr

from ..._arrays import ComplexArray
from ...blocks._messages.radio import RX_TIME_TAG, encode_sink_event, encode_time
from ...blocks._pmt import encode, symbol
from ...blocks._runtime.block import Block
from .room import Room
from .source import Overflows
from .timeline import Timeline

_SPARE = 16  # of the output's room, for a user whose clock is fast
_MOST_REPORTS = 64  # of one late burst
_FLOOD = 16  # events at once, past which a late burst gets one report


class air(Block):
    """Takes what is due from the timeline, through the room, to the users. Its input carries nothing."""

    def __init__(self, antennas: int, timeline: Timeline, room: Room, overflows: list[Overflows]) -> None:
        super().__init__([np.complex64], [np.complex64] * len(overflows), publishes=("async_msgs",))
        self._antennas = antennas
        self._timeline = timeline
        self._room = room
        self._overflows = overflows
        self._expected = [-1] * len(overflows)  # each user's next sample, unless some are lost
        self._produce = self.produce
        self.set_output_multiple(4 * _SPARE)
        if timeline.real_time:
            self._prepare_for_real_time(1 << 16)

    def start(self) -> bool:
        self._expected = [-1] * len(self._expected)
        self._timeline.start()
        return super().start()

    def stop(self) -> bool:
        self._timeline.close(emptying=True)
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0]

    def _report(self, seconds: float, code: str, packets: int) -> None:
        message = encode_sink_event(code, seconds)
        for index in range(min(packets * self._antennas, _MOST_REPORTS) or 1):
            event = pmt.dict_add(pmt.cdr(message), symbol("channel"), pmt.from_uint64(index % self._antennas))
            self._publish("async_msgs", pmt.cons(pmt.car(message), event))

    def _tag(self, user: int, offset: int, sample: int) -> None:
        rate = self._timeline.rate
        offset = self.nitems_written(user) + offset
        self.add_item_tag(user, offset, RX_TIME_TAG, encode_time(sample, rate))
        self.add_item_tag(user, offset, symbol("rx_rate"), encode(rate))
        self.add_item_tag(user, offset, symbol("rx_freq"), encode(0.0))

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        if self._timeline.finished():
            return int(gr.WORK_DONE)
        start, sent = self._timeline.take(self._antennas, min(len(output_items[0]) - _SPARE, self._room.most_samples()))
        for index, (seconds, code, packets) in enumerate(self._timeline.events()):
            self._report(seconds, code, packets if index < _FLOOD else 0)
        if not sent.size:
            return 0
        for user, (first, samples) in enumerate(self._room.carry(start, sent)):
            made = 0
            for low, high in self._overflows[user].kept(first, first + len(samples)):
                if low != self._expected[user]:
                    self._tag(user, made, low)
                output_items[user][made : made + high - low] = samples[low - first : high - first]
                made = made + high - low
                self._expected[user] = high
            self._produce(user, made)
        return int(gr.WORK_CALLED_PRODUCE)
