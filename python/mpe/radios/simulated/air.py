"""The simulated radio's outputs: each user's samples with gr-uhd's tags, and the transmitting radio's reports."""

import numpy as np
from gnuradio import gr

from ..._arrays import ComplexArray
from ...blocks._pmt import symbol
from ...blocks._runtime.block import Block
from .room import Room
from .sink import event_messages
from .source import Overflows, break_tags
from .timeline import Timeline

_SPARE = 16  # of the output's room, for a user whose clock is fast


class air(Block):
    """Takes what is due from the timeline, through the room, to the users. Its input carries nothing."""

    def __init__(self, antennas: int, timeline: Timeline, room: Room, overflows: list[Overflows]) -> None:
        super().__init__([np.complex64], [np.complex64] * len(overflows), publishes=("async_msgs",))
        self._antennas = antennas
        self._timeline = timeline
        self._room = room
        self._overflows = overflows
        self._produce = self.produce
        self.set_output_multiple(4 * _SPARE)
        if timeline.real_time:
            self._prepare_for_real_time(1 << 16)

    def start(self) -> bool:
        for overflows in self._overflows:
            overflows.restart()
        self._timeline.start()
        return super().start()

    def stop(self) -> bool:
        self._timeline.close(emptying=True)
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0]

    def _tag(self, user: int, offset: int, sample: int) -> None:
        for key, value in break_tags(sample, self._timeline.rate).items():
            self.add_item_tag(user, self.nitems_written(user) + offset, symbol(key), value)

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        if self._timeline.finished():
            return int(gr.WORK_DONE)
        start, sent = self._timeline.take(self._antennas, min(len(output_items[0]) - _SPARE, self._room.most_samples()))
        for message in event_messages(self._timeline, self._antennas):
            self._publish("async_msgs", message)
        if not sent.size:
            return 0
        for user, heard in enumerate(self._room.carry(start, sent)):
            made = 0
            for first, samples, after_break in self._overflows[user].stretches(*heard):
                if after_break:
                    self._tag(user, made, first)
                output_items[user][made : made + len(samples)] = samples
                made += len(samples)
            self._produce(user, made)
        return int(gr.WORK_CALLED_PRODUCE)
