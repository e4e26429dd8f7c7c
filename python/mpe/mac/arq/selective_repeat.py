"""Selective repeat. docs/reference/delivery.md describes it.

It needs no timer. An acknowledgement names the frame before which it holds, so a piece that went
out earlier and is not in it was lost.
"""

import math
import random
import struct
from collections import deque
from typing import NamedTuple

from ..packets import STREAM_INDEX, SYNC_INDEX, Packet, cut, fill, pad, recut, seal, unseal
from ..transfer.protocol import closes

WINDOW = 1024  # pieces that may be under way
WIDE_WINDOW = 4096  # the same, to a receiver that reads version 3 of the header
# The silence after which another receiver with the same id takes a receiver's place: the longer of these.
_TAKEOVER_FRAMES = 25
_TAKEOVER_SECONDS = 0.5
_ACKNOWLEDGEMENT = struct.Struct(">IIH")
_CALL = struct.Struct(">II")  # the session, and the receiver that it is for


class Acknowledgement(NamedTuple):
    """What one receiver holds."""

    receiver: int  # drawn when it starts
    session: int  # 0 before the first
    expected: int  # the first piece that it lacks, modulo 2^16
    later: int  # bit n says that it has the piece n places after that

    def pack(self) -> bytes:
        return _ACKNOWLEDGEMENT.pack(*self[:3]) + self.later.to_bytes(math.ceil(self.later.bit_length() / 8), "little")

    @classmethod
    def unpack(cls, data: bytes) -> "Acknowledgement":
        size = _ACKNOWLEDGEMENT.size
        if not size <= len(data) <= size + WIDE_WINDOW // 8:
            raise ValueError(f"an acknowledgement has {size} to {size + WIDE_WINDOW // 8} bytes, but got {len(data)}.")
        receiver, session, expected = _ACKNOWLEDGEMENT.unpack_from(data)
        return cls(receiver, session, expected, int.from_bytes(data[size:], "little"))


class _Flight(NamedTuple):
    """The pieces that went out in one payload."""

    frame: int
    first: int  # the number of the piece that bit 0 stands for
    pieces: int


def _lowest(count: int) -> int:
    """Return a mask of the lowest bits."""
    return (1 << count) - 1


class ReliableOutbox:
    """One user's packets, each sent until its receiver has it.

    A session is one receiver's view of the numbering. A new receiver gets a new one, which begins
    with the oldest packet that had not wholly arrived.

    Pieces are sealed once. Sets of them are masks, in which bit n is the window's piece n, so neither a frame nor an
    acknowledgement goes through the window.

    Attributes:
        queue: The packets that have not begun to go out.
        limit: The pieces that may be under way.
    """

    def __init__(self, piece_size: int, rng: random.Random, frame_seconds: float | None = None) -> None:
        self.queue: deque[Packet] = deque()
        self.limit = WINDOW
        self._size = piece_size
        self._random = rng
        self._takeover = max(_TAKEOVER_FRAMES, math.ceil(_TAKEOVER_SECONDS / (frame_seconds or math.inf)))
        self._window: list[bytes] = []  # from the first piece of a packet
        self._first = rng.randrange(2**16)  # the number of that piece
        self._gone = 0  # how many of them have gone out in this session. They first go in order.
        self._ends = 0  # the mask of those that end a packet
        self._arrived = 0
        self._lost = 0  # and have yet to go again
        self._flights: deque[_Flight] = deque()  # that no acknowledgement has covered
        self._receiver: int | None = None
        self._session = 0
        self._called = 0  # the session of the last call that went out
        self._joined = False
        self._heard = -1  # the frame of the receiver's latest acknowledgement
        self._rival_heard: int | None = None  # and of another receiver's
        self._counts = {"sent": 0, "retransmitted": 0, "rivals": 0}

    @property
    def has_receiver(self) -> bool:
        """Whether one has reported."""
        return self._receiver is not None

    @property
    def unacknowledged(self) -> int:
        """The packets that are queued or under way."""
        return len(self.queue) + self._ends.bit_count()

    @property
    def unsent_bytes(self) -> int:
        """The bytes that have yet to go out for the first time."""
        return sum(map(len, self._window[self._gone :])) + sum(len(packet.data) for packet in self.queue)

    def give_up(self) -> None:
        """Drop every packet. A new session tells the receiver not to wait for them."""
        self.queue.clear()
        self._window = []
        self._begin_again(drop_records=False)
        if self.has_receiver:
            self._session = self._random.randrange(1, 2**32)
            self._joined = False

    def _can_take_more(self) -> bool:
        return bool(self.queue) and len(self._window) + math.ceil(len(self.queue[0].data) / self._size) < self.limit

    def has_something_to_send(self) -> bool:
        if self._receiver is None:
            return False
        return bool(self._lost) or self._gone < len(self._window) or self._can_take_more()

    def payload(self, size: int, frame: int, pieces: bool = True) -> bytes:
        """Take one frame's worth: lost pieces first, then new ones."""
        if not self._joined:
            self._called = self._session
            call = [Packet(self._first, _CALL.pack(self._session, self._receiver), SYNC_INDEX)] if self._session else []
            return fill(call, size)
        lost = self._lost
        gone = self._gone
        taken = self._take_lost(size)
        taken += self._take_new(size - sum(map(len, taken)))
        if taken:
            again = lost ^ self._lost
            new = _lowest(self._gone) ^ _lowest(gone)
            self._flights.append(_Flight(frame, self._first, again | new))
        return pad(taken, size)

    def _take_lost(self, room: int) -> list[bytes]:
        taken = []
        while self._lost:
            oldest = self._lost & -self._lost
            piece = self._window[oldest.bit_length() - 1]
            room -= len(piece)
            if room < 0:
                break
            self._lost ^= oldest
            taken.append(piece)
        self._counts["retransmitted"] += len(taken)
        return taken

    def _take_new(self, room: int) -> list[bytes]:
        window = self._window
        start = self._gone
        stop = start
        while stop < len(window) or self._can_take_more():
            if stop == len(window):
                window += cut(self.queue.popleft(), self._size, self._first + stop, 1, room, self._session)
                self._ends |= 1 << len(window) - 1
            elif len(window[stop]) > room and self._may_recut(stop):
                self._ends ^= 1 << len(window) - 1
                window[stop:] = recut(window[stop:], self._size, room, 1, self._session)
                self._ends |= 1 << len(window) - 1
            room -= len(window[stop])
            if room < 0:
                break
            stop += 1
        self._gone = stop
        return window[start:stop]

    def _may_recut(self, place: int) -> bool:
        """Whether the pieces from a place on are of one packet, and the window has room for another."""
        return (self._ends >> place).bit_count() == 1 and len(self._window) < self.limit

    def on_air(self) -> Acknowledgement | None:
        """Return what the receiver would acknowledge if it had missed nothing, or None before one has reported."""
        if self._receiver is None:
            return None
        return Acknowledgement(self._receiver, self._called, (self._first + self._gone) % 2**16, 0)

    def acknowledge(self, frame: int, acknowledgement: Acknowledgement) -> None:
        """Take what a receiver held before a frame. Raise a ValueError, and change nothing, if that cannot be."""
        receiver, session, expected, later = acknowledgement
        if receiver != self._receiver or (self._joined and session != self._session):
            self._meet(frame, receiver)
        elif frame > self._heard:
            if session == self._session:
                self._mark(frame, (expected - self._first) % 2**16, later)
                self._joined = True
            if self._rival_heard is not None and frame > self._rival_heard:  # both are alive
                self._rival_heard = None
                self._counts["rivals"] += 1
            self._heard = frame

    def _meet(self, frame: int, receiver: int) -> None:
        if self._receiver is None or frame > self._heard + self._takeover:
            self._session = self._random.randrange(1, 2**32)
            self._begin_again(drop_records=self._receiver not in (None, receiver))
            self._receiver = receiver
            self._heard = frame
            self._rival_heard = None
            self._joined = False
        elif frame > self._heard - self._takeover // 2 and receiver != self._receiver:
            self._rival_heard = frame if self._rival_heard is None else self._rival_heard

    def _begin_again(self, drop_records: bool) -> None:
        """Make every piece due. A stream's records are of no use to a new receiver, and would hold up its offer."""

        def wanted(packet: Packet) -> bool:
            return not drop_records or packet.part != STREAM_INDEX or closes(packet.data)

        kept = []
        keeping = True
        begins = True
        for packet in map(unseal, self._window):
            keeping = wanted(packet) if begins else keeping
            begins = not packet.more
            if keeping:
                kept.append(packet)
        numbered = enumerate(kept, self._first)
        self._window = [seal(packet._replace(sequence=number), self._session) for number, packet in numbered]
        self._ends = sum(1 << place for place, packet in enumerate(kept) if not packet.more)
        self._gone = 0
        self._arrived = 0
        self._lost = 0
        self._flights.clear()
        self.queue = deque(filter(wanted, self.queue))

    def _mark(self, frame: int, whole: int, later: int) -> None:
        if later & 1 or whole + later.bit_length() > self._gone:
            raise ValueError("an acknowledgement names pieces that were never sent.")
        self._arrived |= _lowest(whole) | later << whole
        while self._flights and self._flights[0].frame < frame:
            flight = self._flights.popleft()
            self._lost |= flight.pieces >> self._first - flight.first
        self._lost &= ~self._arrived
        ended = self._ends & _lowest(whole)
        self._counts["sent"] += ended.bit_count()
        self._slide(ended.bit_length())

    def _slide(self, count: int) -> None:
        """Let the window's first pieces go."""
        del self._window[:count]
        self._first += count
        self._gone -= count
        self._ends >>= count
        self._arrived >>= count
        self._lost >>= count

    def counts(self) -> dict[str, int]:
        return {"queued": self.unacknowledged, **self._counts}


class ReliableInbox:
    """Gives one user's packets in order, once each.

    Attributes:
        session: The one that it has joined, or 0.
        overhears: Whether it joins sessions that are for other receivers, as it must to decode a capture.
        rivals: The number of calls that were for another receiver with this id.
    """

    def __init__(self, rng: random.Random) -> None:
        self._id = rng.randrange(2**32)
        self.session = 0
        self.rivals = 0
        self._expected = 0
        self._delivered = 0
        self.overhears = False
        self._held: dict[int, Packet] = {}  # by number, which here does not wrap
        self._later = 0  # the same as a mask, from the expected piece on
        self._parts: list[Packet] = []

    def acknowledgement(self) -> Acknowledgement:
        return Acknowledgement(self._id, self.session, self._expected % 2**16, self._later)

    def _answer(self, call: Packet) -> None:
        session, receiver = _CALL.unpack(call.data) if len(call.data) == _CALL.size else (self.session, self._id)
        if receiver != self._id and not self.overhears:
            self.rivals += 1
        elif session != self.session:
            self.session = session
            self._expected = call.sequence
            self._held = {}
            self._later = 0
            self._parts = []

    def take(self, pieces: list[Packet | None]) -> list[Packet]:
        """Take one frame's pieces, and return the packets that they complete, numbered from this receiver's start."""
        for piece in filter(None, pieces):
            ahead = (piece.sequence - self._expected) % 2**16
            if piece.part == SYNC_INDEX:
                self._answer(piece)
            elif self.session and ahead < WIDE_WINDOW:
                self._held[self._expected + ahead] = piece
                self._later |= 1 << ahead
        whole = []
        while self._expected in self._held:
            self._parts.append(self._held.pop(self._expected))
            self._expected += 1
            self._later >>= 1
            if not self._parts[-1].more or len(self._parts) > STREAM_INDEX:
                data = b"".join([part.data for part in self._parts])
                index = self._parts[0].part
                whole.append(Packet(self._delivered % 2**16, data, index))
                self._parts = []
                self._delivered += 1
        return whole
