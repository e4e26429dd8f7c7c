"""One user's queue, bounded in time: CoDel (RFC 8289) on each flow, and flows in turn, the sparse first (RFC 8290).

Every call is given the time.
"""

import math
from collections import deque
from typing import NamedTuple

from .ip import USUAL_MTU

_FLOWS = 64
_MOST_PACKETS = 1024
_SMOOTHING = 0.1  # of the reported delay, for each packet


class Limits(NamedTuple):
    """In seconds."""

    target: float  # the delay that may stand in a queue
    interval: float  # for which it may be passed before a drop
    max_age: float

    @classmethod
    def for_frames(cls, seconds: float) -> "Limits":
        """Return the limits that Linux has for Wi-Fi, or longer ones where frames make round trips longer."""
        return cls(max(0.02, 4 * seconds), max(0.1, 10 * seconds), max(2.0, 30 * seconds))


class Waiting(NamedTuple):
    """A packet in a queue."""

    data: bytes
    since: float


class _Flow:
    def __init__(self) -> None:
        self.packets: deque[Waiting] = deque()
        self.credit = 0  # bytes
        self.is_listed = False
        self._above_until: float | None = None  # from when a delay over the target has lasted too long
        self._is_dropping = False
        self._next_drop = -math.inf
        self._drops = 0
        self._drops_before = 0  # when dropping last began

    def must_drop(self, packet: Waiting, now: float, limits: Limits) -> bool:
        """Apply CoDel's rule to a packet that has just been taken."""
        if now - packet.since < limits.target or not self.packets:
            self._above_until = None
            self._is_dropping = False
            return False
        if self._above_until is None:
            self._above_until = now + limits.interval
        if now < self._above_until or (self._is_dropping and now < self._next_drop):
            return False
        if self._is_dropping:
            self._drops += 1
        else:
            is_recent = now < self._next_drop + 16 * limits.interval
            self._drops = max(self._drops - self._drops_before, 1) if is_recent else 1
            self._drops_before = self._drops
            self._is_dropping = True
            self._next_drop = now
        self._next_drop += limits.interval / math.sqrt(self._drops)
        return True


class TimedQueue:
    """Takes every packet, and drops those that would wait too long.

    Attributes:
        dropped: Counts of the packets that met a `full` queue, that CoDel took for their `delay`, or that grew `old`.
        delay: The seconds for which packets have lately waited.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._flows = [_Flow() for _ in range(_FLOWS)]
        self._new: deque[_Flow] = deque()
        self._old: deque[_Flow] = deque()
        self._count = 0
        self.dropped = {"full": 0, "delay": 0, "old": 0}
        self.delay = 0.0

    def __len__(self) -> int:
        return self._count

    def push(self, data: bytes, flow_id: int, now: float) -> None:
        """Add a packet. If there is no room, the longest flow loses its oldest."""
        flow = self._flows[flow_id % _FLOWS]
        flow.packets.append(Waiting(data, now))
        self._count += 1
        if not flow.is_listed:
            flow.is_listed = True
            flow.credit = USUAL_MTU
            self._new.append(flow)
        if self._count > _MOST_PACKETS:
            self._take(max(self._new + self._old, key=lambda each: len(each.packets)))
            self.dropped["full"] += 1

    def _take(self, flow: _Flow) -> Waiting:
        self._count -= 1
        return flow.packets.popleft()

    def expire(self, now: float) -> None:
        """Drop the packets that have used up half their age, since they need the rest to arrive."""
        for flow in self._new + self._old:
            while flow.packets and now - flow.packets[0].since > self._limits.max_age / 2:
                self._take(flow)
                self.dropped["old"] += 1

    def pop(self, now: float) -> Waiting | None:
        """Return the next packet to send, if there is one."""
        while turns := self._new or self._old:
            flow = turns[0]
            if flow.credit <= 0:
                flow.credit += USUAL_MTU
                self._old.append(turns.popleft())
            elif flow.packets:
                packet = self._take(flow)
                if not flow.must_drop(packet, now, self._limits):
                    flow.credit -= len(packet.data)
                    self.delay += _SMOOTHING * (now - packet.since - self.delay)
                    return packet
                self.dropped["delay"] += 1
            elif turns is self._new:  # it queues once behind the others, or it could stay new for ever
                self._old.append(turns.popleft())
            else:
                turns.popleft().is_listed = False
        return None
