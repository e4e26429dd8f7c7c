"""How samples get from a station to the air's process: a ring in shared memory, and a pipe that says when each is due.

The station's side decides by the clock alone what is late and how full the queue is, so it never waits for the air.
"""

import contextlib
import mmap
import os
import struct
import tempfile
from collections import deque
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray
from .timeline import Piece, Timeline

GRACE_SECONDS = 0.001  # by which the air keeps behind the clock, for a notice that is on its way
_NOTICE = struct.Struct("dqqq")  # the clock's origin, and a piece's time, place in the ring and length
_NOTICES_AT_ONCE = 4096  # more than a pipe holds


class Handover(NamedTuple):
    """What the air's process needs to read the samples."""

    memory: int  # a file descriptor, as is the next
    notices: int
    antennas: int
    longest_lag: int  # in samples, after which the ring may have been written over


def _nameless_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("gr-mpe air")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def _ring(memory: int, antennas: int) -> ComplexArray:
    return np.frombuffer(mmap.mmap(memory, 0), np.complex64).reshape(antennas, -1)


class SharedTimeline(Timeline):
    """The station's side: a queue whose samples lie in the ring.

    Attributes:
        handover: For the air's process. Whoever starts that closes these descriptors here.
    """

    def __init__(self, antennas: int, sample_rate: float, depth: int) -> None:
        super().__init__(sample_rate, depth, real_time=True)
        memory = _nameless_file()
        os.ftruncate(memory, antennas * (self._depth + 2 * self._longest_lag) * np.dtype(np.complex64).itemsize)
        self._ring = _ring(memory, antennas)
        self._ring.fill(0)  # takes the page faults before the clock runs
        self._head = 0
        reading, writing = os.pipe()
        os.set_blocking(reading, False)
        os.set_blocking(writing, False)
        self._notices = os.fdopen(writing, "wb", buffering=0)
        self.handover = Handover(memory, reading, antennas, self._longest_lag)

    def _tell(self, first: int, count: int) -> None:
        # A full pipe takes nothing: the air is then so far behind that it skips these samples anyway.
        with contextlib.suppress(BrokenPipeError):
            if not self._notices.closed:
                self._notices.write(_NOTICE.pack(self._origin, first, self._head, count))

    def hang_up(self) -> None:
        """Tell the air nothing further."""
        with self._changed:
            self._notices.close()

    def start(self) -> None:
        with self._changed:
            super().start()
            self._tell(0, 0)

    def room(self) -> int:
        return min(super().room(), self._ring.shape[1] - self._head)

    def space(self, antennas: int, count: int) -> ComplexArray:
        return self._ring[:, self._head : self._head + count]

    def put(self, samples: ComplexArray, last: bool) -> None:
        with self._changed:
            super().put(samples, last)
            count = samples.shape[1]
            first = self._end - count
            self._tell(first, count)
            self._head = (self._head + count) % self._ring.shape[1]
            if self.seconds() > first / self.rate + GRACE_SECONDS:
                self._events.append((first, "underflow", 0))

    def report(self, code: str, packets: int = 0) -> None:
        if code != "burst_ack":  # which a driver makes without the GIL, and no station reads
            super().report(code, packets)

    def events(self) -> list[tuple[float, str, int]]:
        self.position = self._end  # nothing here waits for the air
        return super().events()


class Arrivals:
    """The air's side.

    Attributes:
        origin: The monotonic clock's reading at the radio's time 0, or None until the station has started.
        pieces: What the station has queued, in order of time.
    """

    def __init__(self, handover: Handover) -> None:
        self._notices = handover.notices
        self._ring = _ring(handover.memory, handover.antennas)
        self.origin: float | None = None
        self.pieces: deque[Piece] = deque()

    def read(self) -> None:
        """Take the notices that have come."""
        try:
            notices = os.read(self._notices, _NOTICES_AT_ONCE * _NOTICE.size)
        except BlockingIOError:
            return
        for origin, first, place, count in _NOTICE.iter_unpack(notices):
            self.origin = origin
            if count:
                self.pieces.append((first, self._ring[:, place : place + count]))
