"""A sink that judges timed bursts as a radio would, by the monotonic clock."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np
import pmt

from ..._arrays import ComplexArray
from ...blocks._messages.radio import TX_TIME_TAG, encode_sink_event
from ...blocks._runtime.block import Block


class burst_probe(Block):
    """Takes a transmitter's first output, and looks only at its tags. It reports late bursts on `async_msgs`.

    Args:
        burst_samples: The length of every burst.
        on_bursts: Called in the block's thread whenever bursts have begun to arrive.

    Attributes:
        bursts: The number that have wholly arrived.
        late: The number of those whose last sample came after their `tx_time`.
    """

    def __init__(self, burst_samples: int, on_bursts: Callable[[], None]) -> None:
        super().__init__([np.complex64], publishes=("async_msgs",))
        self._burst_samples = burst_samples
        self._on_bursts = on_bursts
        self._arriving: deque[tuple[int, float]] = deque()  # each burst's end in samples, and its time
        self.bursts = 0
        self.late = 0

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        now = time.monotonic()
        count = len(input_items[0])
        tags = self.get_tags_in_window(0, 0, count, TX_TIME_TAG)
        for tag in tags:
            seconds = pmt.to_uint64(pmt.tuple_ref(tag.value, 0)) + pmt.to_double(pmt.tuple_ref(tag.value, 1))
            self._arriving.append((tag.offset + self._burst_samples, seconds))
        arrived = self.nitems_read(0) + count
        while self._arriving and self._arriving[0][0] <= arrived:
            _, air_time = self._arriving.popleft()
            self.bursts += 1
            if now > air_time:
                self.late += 1
                self._publish("async_msgs", encode_sink_event("time_error", now))
        self.consume(0, count)
        if tags:
            self._guarded("a frame's status", self._on_bursts)
        return count
