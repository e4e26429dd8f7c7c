"""Retransmission behind a queue that is bounded in time."""

import random
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from ..arq.selective_repeat import ReliableOutbox
from ..packets import Packet
from .codel import Limits, TimedQueue


class TimedOutbox(ReliableOutbox):
    """Takes packets from its `timed` queue only as a frame needs them, and gives up on those that grow too old."""

    def __init__(
        self, piece_size: int, rng: random.Random, frame_seconds: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__(piece_size, rng, frame_seconds)
        self._limits = Limits.for_frames(frame_seconds)
        self._clock = clock
        self._timed = TimedQueue(self._limits)
        self._arrivals: deque[float] = deque()  # of the packets that have left that queue, and are not acknowledged

    def push(self, data: bytes, flow: int) -> bool:
        """Queue a packet. Return whether it is the only one."""
        self._timed.push(data, flow, self._clock())
        return len(self._timed) == 1 and not super().has_something_to_send()

    def _expire(self) -> None:
        now = self._clock()
        self._timed.expire(now)
        for _ in range(len(self._arrivals) - self.unacknowledged):
            self._arrivals.popleft()
        if self._arrivals and now - self._arrivals[0] > self._limits.max_age:
            self._timed.dropped["old"] += self.unacknowledged
            self._arrivals.clear()
            self.give_up()

    def has_something_to_send(self) -> bool:
        self._expire()
        return super().has_something_to_send() or (self.has_receiver and len(self._timed) > 0)

    def payload(self, size: int, frame: int, pieces: bool = True) -> bytes:
        now = self._clock()
        room = size - self.unsent_bytes
        while room > 0 and (waiting := self._timed.pop(now)):
            self.queue.append(Packet(0, waiting.data))
            self._arrivals.append(waiting.since)
            room -= len(waiting.data)
        return super().payload(size, frame, pieces)

    def counts(self) -> dict[str, Any]:
        counts = super().counts()
        counts["queued"] += len(self._timed)
        dropped = {f"dropped_{reason}": count for reason, count in self._timed.dropped.items()}
        return {**counts, **dropped, "queue_delay": self._timed.delay}
