"""The transmitting radio's clock and queue, which the sink's thread fills and the air's thread empties."""

import threading
import time
from collections import deque
from collections.abc import Iterable

import numpy as np

from ..._arrays import ComplexArray

_FIRST_BURST_SECONDS = 0.002  # of silence, at most: nobody needs the wait for the first burst simulated
STEP_SECONDS = 0.005
_WAIT_SECONDS = 0.02  # at most, so that a block's thread can be stopped
_LONGEST_LAG_SECONDS = 0.25  # behind the clock, after which the air skips to the present
_LONGEST_LAG = 1 << 21  # samples, likewise
_LEAST_DEPTH = 8192  # samples, to hand over from one thread to the other
_LEAST_SECONDS = 0.05  # of queue in real time, or this simulator's own waits would cause underflows
_MOST_EVENTS = 4096

Piece = tuple[int, ComplexArray]  # the time of the first sample, and (antennas, count) samples


def forget_before(pieces: deque[Piece], sample: int) -> None:
    """Drop the pieces that have ended by a time."""
    while pieces and pieces[0][0] + pieces[0][1].shape[1] <= sample:
        pieces.popleft()


def gathered(pieces: Iterable[Piece], antennas: int, start: int, stop: int) -> ComplexArray:
    """Return the (antennas, count) samples on the air between two times, with silence between the pieces."""
    result = np.zeros((antennas, stop - start), np.complex64)
    for first, samples in pieces:
        if first >= stop:
            break
        part = samples[:, max(start - first, 0) : stop - first]
        result[:, max(first - start, 0) :][:, : part.shape[1]] = part
    return result


class Timeline:
    """Says which samples are on the air when. Times are counted in samples.

    In real time the clock alone decides what is late and how full the queue is, however far behind
    the air may be. Otherwise the clock is how far the air has got.

    Attributes:
        position: How far the air has got.
        skipped: The wait for the first burst that was left out. The radio's time includes it.
        filling, emptying: Whether the sink, and the air, still run.
    """

    def __init__(self, sample_rate: float, depth: int, real_time: bool) -> None:
        self.rate = sample_rate
        self.real_time = real_time
        self._depth = max(depth, _LEAST_DEPTH, round(_LEAST_SECONDS * sample_rate) if real_time else 0)
        self._step = max(round(STEP_SECONDS * sample_rate), 1)
        self._longest_lag = min(max(round(_LONGEST_LAG_SECONDS * sample_rate), 2), _LONGEST_LAG)
        self._changed = threading.Condition()
        self._pieces: deque[Piece] = deque()
        self._events: deque[tuple[int, str, int]] = deque(maxlen=_MOST_EVENTS)
        self._origin: float | None = None
        self._end = 0  # the earliest time that the next sample can have
        self._due = self._stalled_until = 0
        self._expecting = False  # inside a burst or a continuous stream
        self.position = self.skipped = 0
        self.filling = self.emptying = True

    def start(self) -> None:
        """Start the clock, unless it runs already."""
        with self._changed:
            self.filling = self.emptying = True
            if self._origin is None:
                self._origin = time.monotonic()

    def close(self, *, filling: bool = False, emptying: bool = False) -> None:
        """Say which side has stopped."""
        with self._changed:
            self.filling = self.filling and not filling
            self.emptying = self.emptying and not emptying
            self._expecting = False
            self._changed.notify_all()

    def seconds(self) -> float:
        """Return the radio's time."""
        if not self.real_time:
            return (self.position + self.skipped) / self.rate
        return 0.0 if self._origin is None else time.monotonic() - self._origin

    def _now(self) -> int:
        """Read the clock, and in real time act on what it has passed."""
        if not self.real_time:
            return self.position
        now = int(self.seconds() * self.rate)
        if now > self._end:
            if self._expecting:
                self.report("underflow")
            self._end = now
            self._expecting = False
        forget_before(self._pieces, now - self._longest_lag)
        return now

    def report(self, code: str, packets: int = 0) -> None:
        """Have an event published once all that is queued has gone: for so many packets, or just once."""
        with self._changed:
            self._events.append((self._end, code, packets))
            self._wake()

    def _wake(self) -> None:
        if not self.real_time:  # where both sides wait on the clock instead
            self._changed.notify_all()

    def stall(self, samples: int) -> None:
        """Leave the radio with nothing to send for a while, after what it holds now."""
        with self._changed:
            self._now()
            if self.real_time:
                self._stalled_until = max(self._stalled_until, self._end) + samples
            elif samples:
                self.report("underflow")
                self._end += samples

    def room(self) -> int:
        """Return how many samples the queue can take. If none, wait a little first."""
        with self._changed:
            now = self._now()
            room = self._depth
            for first, samples in reversed(self._pieces):
                ahead = min(first + samples.shape[1] - now, samples.shape[1])
                if ahead <= 0:
                    break
                room -= ahead
            if now >= self._stalled_until and room >= (min(self._step, self._depth // 4) if self.real_time else 1):
                return room
            self._changed.wait(STEP_SECONDS if self.real_time else _WAIT_SECONDS)
            return 0

    def schedule(self, when: int) -> bool:
        """Have the next sample go out at a time on the radio's clock. Return False if that is too late."""
        with self._changed:
            self._now()
            wait = when - self.skipped - self._end
            if wait < 0:
                self._expecting = False
                return False
            if not (self._end or self.real_time):
                self.skipped += max(wait - round(_FIRST_BURST_SECONDS * self.rate), 0)
            self._end = when - self.skipped
            return True

    def space(self, antennas: int, count: int) -> ComplexArray:
        """Return an array to fill and `put`, for no more samples than there is `room` for."""
        return np.empty((antennas, count), np.complex64)

    def put(self, samples: ComplexArray, last: bool) -> None:
        """Queue (antennas, count) samples. `last` says that they end a burst."""
        with self._changed:
            self._now()
            self._pieces.append((self._end, samples))
            self._end += samples.shape[1]
            self._expecting = not last
            if last:
                self.report("burst_ack")
            self._wake()

    def take(self, antennas: int, most: int) -> tuple[int, ComplexArray]:
        """Wait a little for samples to be due. Return the time of the first, and the (antennas, count) samples."""
        with self._changed:
            if not self.real_time:
                if self.position == self._end and self.filling and not self._events:
                    self._changed.wait(_WAIT_SECONDS)
                self._due = self._end
            else:
                if self.position >= self._due:
                    early = (self._due + self._step) / self.rate - self.seconds()
                    if early > 0:
                        self._changed.wait(min(early, _WAIT_SECONDS))
                    self._due = self._now()
                now = self._now()
                if now - self.position > self._longest_lag:
                    self.position = self._due = now
            start = self.position
            stop = min(self._due, self.position + most)
            result = gathered(self._pieces, antennas, start, stop)
            self.position = stop
            forget_before(self._pieces, stop)
            self._wake()
        return start, result

    def events(self) -> list[tuple[float, str, int]]:
        """Return the events that the air has reached, each once: the radio's time, the code, and the packets."""
        reached = []
        with self._changed:
            while self._events and self._events[0][0] <= self.position:
                when, code, packets = self._events.popleft()
                reached.append(((when + self.skipped) / self.rate, code, packets))
        return reached

    def finished(self) -> bool:
        """Return whether the input has ended, and all of it has gone out."""
        with self._changed:
            return not (self.filling or self._pieces or self._events)
