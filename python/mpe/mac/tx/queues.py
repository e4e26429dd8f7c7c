"""The transmitter's packet queues."""

import random
import threading
from collections import deque

from ..arq.selective_repeat import WIDE_WINDOW, WINDOW, Acknowledgement, ReliableOutbox
from ..network.outbox import TimedOutbox
from ..packets import OVERHEAD, STREAM_INDEX, Packet, cut, pad, piece_bytes, recut, seal
from ..transfer.protocol import closes
from ..transfer.window import MOST_RECORDS
from .sizes import largest_retransmitted

_STREAM_ROOM = 2 * MOST_RECORDS  # records, which is more than a stream leaves unconfirmed


class Outbox:
    """One user's packets, each sent once.

    Attributes:
        queue: The packets that have not begun to go out.
    """

    def __init__(self, piece_size: int) -> None:
        self.queue: deque[Packet] = deque()
        self._size = piece_size
        self._sent = 0
        self._rest: deque[bytes] = deque()  # the sealed pieces of the packet that is going out

    def has_something_to_send(self) -> bool:
        return bool(self.queue or self._rest)

    def payload(self, size: int, frame: int, pieces: bool) -> bytes:
        """Take one frame's worth."""
        taken = []
        room = size
        while self.has_something_to_send():
            if not self._rest:
                packet = self.queue[0]
                parts = cut(packet, self._size, self._sent) if pieces else [seal(Packet(self._sent, packet.data))]
                if len(parts[0]) > room and not pieces:
                    break
                self.queue.popleft()
                self._rest.extend(parts)
                self._sent += 1
            if len(self._rest[0]) > room:
                self._rest = deque(recut(self._rest, self._size, room))
            if len(self._rest[0]) > room:
                break
            taken.append(self._rest.popleft())
            room -= len(taken[-1])
        return pad(taken, size)

    def counts(self) -> dict[str, int]:
        unfinished = 1 if self._rest else 0
        return {"queued": len(self.queue) + unfinished, "sent": self._sent - unfinished}


class PacketQueues:
    """One bounded queue for each user. Any thread may use it.

    Args:
        frame_seconds: From one frame to the next. With it, timeouts last long enough however short frames are.

    Attributes:
        largest_packet: In bytes.
        is_timed: Set it before the first packet, to use `push`. It needs `retransmit` and `frame_seconds`.
    """

    def __init__(
        self,
        capacity: int,
        payload_bytes: int,
        retransmit: bool,
        seed: int | None = None,
        *,
        frame_seconds: float | None = None,
    ) -> None:
        self._frame_seconds = frame_seconds
        self._capacity = capacity
        self._piece_size = piece_bytes(payload_bytes)
        self.retransmit = retransmit
        self.largest_packet = largest_retransmitted(payload_bytes) if retransmit else payload_bytes - OVERHEAD
        self.is_timed = False
        self._outboxes: dict[int, Outbox | ReliableOutbox] = {}
        self._streaming: set[int] = set()  # the users whose queues may hold records
        self._random = random.Random(seed)
        self._lock = threading.Lock()

    def _outbox(self, user: int) -> Outbox | ReliableOutbox:
        if user not in self._outboxes:
            if self.is_timed:
                self._outboxes[user] = TimedOutbox(self._piece_size, self._random, self._frame_seconds or 0.0)
            elif self.retransmit:
                self._outboxes[user] = ReliableOutbox(self._piece_size, self._random, self._frame_seconds)
            else:
                self._outboxes[user] = Outbox(self._piece_size)
        return self._outboxes[user]

    def offer(self, user: int, data: bytes, stream: bool = False) -> bool:
        """Queue a packet, or a record of a byte stream. Return False if the user's queue is full."""
        if stream and not self.retransmit:
            raise ValueError("a byte stream needs retransmission, so turn on the transmitter's retransmit.")
        packet = Packet(0, data, STREAM_INDEX if stream else 0)
        with self._lock:
            queue = self._outbox(user).queue
            if stream and queue and queue[-1] == packet:  # a stream repeats its call while nobody answers
                return True
            if stream and closes(data):  # it need not wait behind records that nobody wants now
                others = [waiting for waiting in queue if waiting.part != STREAM_INDEX]
                queue.clear()
                queue.extend(others)
            if stream:
                self._streaming.add(user)
            has_room = self._has_room(user, stream)
            if has_room:
                queue.append(packet)
            return has_room

    def push(self, user: int, data: bytes, flow: int) -> bool:
        """Queue a packet of some flow, which is dropped if it waits too long. Return whether the user was idle."""
        with self._lock:
            outbox = self._outbox(user)
            assert isinstance(outbox, TimedOutbox)
            return outbox.push(data, flow)

    def _has_room(self, user: int, stream: bool) -> bool:
        """Packets and records have room of their own, so a stream's window does not shut packets out."""
        queue = self._outboxes[user].queue
        capacity = _STREAM_ROOM if stream else self._capacity
        if len(queue) < capacity or user not in self._streaming:
            return len(queue) < capacity
        records = [packet.part for packet in queue].count(STREAM_INDEX)
        if not records and not stream:
            self._streaming.remove(user)
        return (records if stream else len(queue) - records) < capacity

    def payload(self, user: int, size: int, frame: int, pieces: bool, wide_window: bool = False) -> bytes:
        """Take one frame's worth of a user's packets. `wide_window` says that whoever reads the frame has one."""
        with self._lock:
            outbox = self._outbox(user)
            if isinstance(outbox, ReliableOutbox):
                outbox.limit = WIDE_WINDOW if wide_window else WINDOW
            return outbox.payload(size, frame, pieces)

    def acknowledge(self, user: int, frame: int, acknowledgement: Acknowledgement) -> None:
        """Take what a user had received before a frame. Raise a ValueError if that cannot be."""
        with self._lock:
            outbox = self._outbox(user)
            if isinstance(outbox, ReliableOutbox):
                outbox.acknowledge(frame, acknowledgement)

    def on_air(self) -> dict[int, Acknowledgement]:
        """Return what each user's receiver would acknowledge if it had missed nothing. It must have reported before."""
        with self._lock:
            held = {user: box.on_air() for user, box in self._outboxes.items() if isinstance(box, ReliableOutbox)}
        return {user: acknowledgement for user, acknowledgement in held.items() if acknowledgement is not None}

    def waiting(self) -> list[int]:
        """Return the users that have something to be sent now, in order."""
        with self._lock:
            return sorted(user for user, outbox in self._outboxes.items() if outbox.has_something_to_send())

    def counts(self) -> dict[int, dict[str, int]]:
        """Return each user's counts of packets."""
        with self._lock:
            return {user: outbox.counts() for user, outbox in sorted(self._outboxes.items())}
