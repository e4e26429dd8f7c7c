"""The transmitter's packet queues."""

import threading
from collections import Counter, defaultdict, deque

from .packets import Packet, fill


class PacketQueues:
    """One bounded queue for each user. Any thread may use it."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._queues: defaultdict[int, deque[Packet]] = defaultdict(deque)
        self._accepted: Counter[int] = Counter()
        self._lock = threading.Lock()

    def offer(self, user: int, data: bytes) -> bool:
        """Queue a packet. Return False if the user's queue is full."""
        with self._lock:
            if len(self._queues[user]) >= self._capacity:
                return False
            self._queues[user].append(Packet(self._accepted[user], data))
            self._accepted[user] += 1
            return True

    def payload(self, user: int, size: int) -> bytes:
        """Take one frame's worth of a user's packets."""
        with self._lock:
            return fill(self._queues[user], size)

    def waiting(self) -> list[int]:
        """Return the users that have packets queued, in order."""
        with self._lock:
            return sorted(user for user, queue in self._queues.items() if queue)
