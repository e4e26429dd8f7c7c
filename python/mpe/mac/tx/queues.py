"""The transmitter's packet queues."""

import random
import threading
from collections import deque

from ..arq.selective_repeat import Acknowledgement, ReliableOutbox
from ..packets import MOST_PIECES, OVERHEAD, STREAM_INDEX, Packet, cut, fill, piece_bytes
from ..transfer.protocol import closes

_STREAM_ROOM = 256  # records, which is more than a stream leaves unconfirmed


class Outbox:
    """One user's packets, each sent once.

    Attributes:
        queue: The packets that have not begun to go out.
    """

    def __init__(self, piece_size: int) -> None:
        self.queue: deque[Packet] = deque()
        self._size = piece_size
        self._sent = 0
        self._rest: deque[Packet] = deque()  # of the packet that is going out

    def has_something_to_send(self) -> bool:
        return bool(self.queue or self._rest)

    def payload(self, size: int, frame: int, pieces: bool) -> bytes:
        """Take one frame's worth."""
        taken = []
        room = size
        while self.has_something_to_send():
            if not self._rest:
                packet = self.queue[0]._replace(sequence=self._sent)
                parts = cut(packet, self._size) if pieces else [packet]
                if parts[0].size > room:
                    break
                self.queue.popleft()
                self._rest.extend(parts)
                self._sent += 1
            if self._rest[0].size > room:
                break
            taken.append(self._rest.popleft())
            room -= taken[-1].size
        return fill(taken, size)

    def counts(self) -> dict[str, int]:
        unfinished = 1 if self._rest else 0
        return {"queued": len(self.queue) + unfinished, "sent": self._sent - unfinished}


class PacketQueues:
    """One bounded queue for each user. Any thread may use it.

    Attributes:
        largest_packet: In bytes.
    """

    def __init__(self, capacity: int, payload_bytes: int, retransmit: bool, seed: int | None = None) -> None:
        self._capacity = capacity
        self._piece_size = piece_bytes(payload_bytes)
        self.retransmit = retransmit
        self.largest_packet = MOST_PIECES * self._piece_size if retransmit else payload_bytes - OVERHEAD
        self._outboxes: dict[int, Outbox | ReliableOutbox] = {}
        self._random = random.Random(seed)
        self._lock = threading.Lock()

    def _outbox(self, user: int) -> Outbox | ReliableOutbox:
        if user not in self._outboxes:
            size = self._piece_size
            self._outboxes[user] = ReliableOutbox(size, self._random) if self.retransmit else Outbox(size)
        return self._outboxes[user]

    def offer(self, user: int, data: bytes, stream: bool = False) -> bool:
        """Queue a packet, or a record of a byte stream. Return False if the user's queue is full."""
        if stream and not self.retransmit:
            raise ValueError("a byte stream needs retransmission, so turn on the transmitter's retransmit.")
        packet = Packet(0, data, STREAM_INDEX if stream else 0)
        capacity = max(self._capacity, _STREAM_ROOM) if stream else self._capacity
        with self._lock:
            queue = self._outbox(user).queue
            if stream and queue and queue[-1] == packet:  # a stream repeats its call while nobody answers
                return True
            if stream and closes(data):  # it need not wait behind records that nobody wants now
                others = [waiting for waiting in queue if waiting.part != STREAM_INDEX]
                queue.clear()
                queue.extend(others)
            has_room = len(queue) < capacity
            if has_room:
                queue.append(packet)
            return has_room

    def payload(self, user: int, size: int, frame: int, pieces: bool) -> bytes:
        """Take one frame's worth of a user's packets."""
        with self._lock:
            return self._outbox(user).payload(size, frame, pieces)

    def acknowledge(self, user: int, frame: int, acknowledgement: Acknowledgement) -> None:
        """Take what a user had received before a frame. Raise a ValueError if that cannot be."""
        with self._lock:
            outbox = self._outbox(user)
            if isinstance(outbox, ReliableOutbox):
                outbox.acknowledge(frame, acknowledgement)

    def waiting(self) -> list[int]:
        """Return the users that have something to be sent now, in order."""
        with self._lock:
            return sorted(user for user, outbox in self._outboxes.items() if outbox.has_something_to_send())

    def counts(self) -> dict[int, dict[str, int]]:
        """Return each user's counts of packets."""
        with self._lock:
            return {user: outbox.counts() for user, outbox in sorted(self._outboxes.items())}
