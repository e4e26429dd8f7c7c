"""Selective repeat. docs/reference/delivery.md describes it.

It needs no timer. An acknowledgement names the frame before which it holds, so a piece that went
out earlier and is not in it was lost.
"""

import math
import random
import struct
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from ..packets import STREAM_INDEX, SYNC_INDEX, Packet, cut, fill
from ..transfer.protocol import closes

WINDOW = 1024  # pieces that may be under way
_TAKEOVER_FRAMES = 25  # of silence, after which another receiver with the same id takes a receiver's place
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
        if not size <= len(data) <= size + WINDOW // 8:
            raise ValueError(f"an acknowledgement has {size} to {size + WINDOW // 8} bytes, but got {len(data)}.")
        receiver, session, expected = _ACKNOWLEDGEMENT.unpack_from(data)
        return cls(receiver, session, expected, int.from_bytes(data[size:], "little"))


@dataclass(slots=True)
class _Piece:
    packet: Packet
    frame: int | None = None  # in which it last went out, in this session
    due: bool = True
    arrived: bool = False


class ReliableOutbox:
    """One user's packets, each sent until its receiver has it.

    A session is one receiver's view of the numbering. A new receiver gets a new one, which begins
    with the oldest packet that had not wholly arrived.

    Attributes:
        queue: The packets that have not begun to go out.
    """

    def __init__(self, piece_size: int, rng: random.Random) -> None:
        self.queue: deque[Packet] = deque()
        self._size = piece_size
        self._random = rng
        self._window: deque[_Piece] = deque()  # from the first piece of a packet
        self._first = rng.randrange(2**16)  # the number of that piece
        self._receiver: int | None = None
        self._session = 0
        self._joined = False
        self._heard = -1  # the frame of the receiver's latest acknowledgement
        self._rival_heard: int | None = None  # and of another receiver's
        self._counts = {"sent": 0, "retransmitted": 0, "rivals": 0}

    def _can_take_more(self) -> bool:
        return bool(self.queue) and len(self._window) + math.ceil(len(self.queue[0].data) / self._size) < WINDOW

    def has_something_to_send(self) -> bool:
        return self._receiver is not None and (any(piece.due for piece in self._window) or self._can_take_more())

    def payload(self, size: int, frame: int, pieces: bool = True) -> bytes:
        """Take one frame's worth: lost pieces first, then new ones."""
        if not self._joined:
            call = [Packet(self._first, _CALL.pack(self._session, self._receiver), SYNC_INDEX)] if self._session else []
            return fill(call, size)
        due = deque(piece for piece in self._window if piece.due)
        taken = []
        room = size
        while due or self._can_take_more():
            if not due:
                due.extend(self._take_packet(room))
            if due[0].packet.size > room:
                break
            piece = due.popleft()
            if piece.frame is not None:
                self._counts["retransmitted"] += 1
            piece.frame = frame
            piece.due = False
            room -= piece.packet.size
            taken.append(piece.packet)
        return fill(taken, size, self._session)

    def _take_packet(self, room: int) -> list[_Piece]:
        parts = enumerate(cut(self.queue.popleft(), self._size, room), self._first + len(self._window))
        new = [_Piece(part._replace(sequence=number)) for number, part in parts]
        self._window.extend(new)
        return new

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
        if self._receiver is None or frame > self._heard + _TAKEOVER_FRAMES:
            self._begin_again(drop_records=self._receiver not in (None, receiver))
            self._receiver = receiver
            self._heard = frame
            self._rival_heard = None
            self._session = self._random.randrange(1, 2**32)
            self._joined = False
        elif frame > self._heard - _TAKEOVER_FRAMES // 2 and receiver != self._receiver:
            self._rival_heard = frame if self._rival_heard is None else self._rival_heard

    def _begin_again(self, drop_records: bool) -> None:
        """Make every piece due. A stream's records are of no use to a new receiver, and would hold up its offer."""

        def wanted(packet: Packet) -> bool:
            return not drop_records or packet.part != STREAM_INDEX or closes(packet.data)

        kept = []
        keeping = True
        begins = True
        for packet in (piece.packet for piece in self._window):
            keeping = wanted(packet) if begins else keeping
            begins = not packet.more
            if keeping:
                kept.append(packet)
        self._window = deque(
            _Piece(packet._replace(sequence=number)) for number, packet in enumerate(kept, self._first)
        )
        self.queue = deque(filter(wanted, self.queue))

    def _mark(self, frame: int, whole: int, later: int) -> None:
        held = ((1 << min(whole, WINDOW + 1)) - 1) | later << min(whole, WINDOW + 1)
        claims = [(piece, bool(held >> place & 1)) for place, piece in enumerate(self._window)]
        if later & 1 or held >> len(claims) or any(has and piece.frame is None for piece, has in claims):
            raise ValueError("an acknowledgement names pieces that were never sent.")
        for piece, has in claims:
            piece.arrived |= has
            piece.due = not piece.arrived and (piece.frame is None or piece.frame < frame)
        ends = [place + 1 for place, (piece, _) in enumerate(claims[:whole]) if not piece.packet.more]
        for _ in range(ends[-1] if ends else 0):
            self._window.popleft()
            self._first += 1
        self._counts["sent"] += len(ends)

    def counts(self) -> dict[str, int]:
        unfinished = sum(not piece.packet.more for piece in self._window)
        return {"queued": len(self.queue) + unfinished, **self._counts}


class ReliableInbox:
    """Gives one user's packets in order, once each.

    Attributes:
        session: The one that it has joined, or 0.
        overhears: Whether it joins sessions that are for other receivers, as it must to decode a capture.
        rivals: The number of calls that were for another receiver with this id.
    """

    def __init__(self, rng: random.Random) -> None:
        self._id = rng.randrange(2**32)
        self.session = self._expected = self._delivered = self.rivals = 0
        self.overhears = False
        self._held: dict[int, Packet] = {}  # by number, which here does not wrap
        self._parts: list[Packet] = []

    def acknowledgement(self) -> Acknowledgement:
        later = sum(1 << (number - self._expected) for number in self._held)
        return Acknowledgement(self._id, self.session, self._expected % 2**16, later)

    def _answer(self, call: Packet) -> None:
        session, receiver = _CALL.unpack(call.data) if len(call.data) == _CALL.size else (self.session, self._id)
        if receiver != self._id and not self.overhears:
            self.rivals += 1
        elif session != self.session:
            self.session = session
            self._expected = call.sequence
            self._held = {}
            self._parts = []

    def take(self, pieces: list[Packet | None]) -> list[Packet]:
        """Take one frame's pieces, and return the packets that they complete, numbered from this receiver's start."""
        for piece in filter(None, pieces):
            ahead = (piece.sequence - self._expected) % 2**16
            if piece.part == SYNC_INDEX:
                self._answer(piece)
            elif self.session and ahead < WINDOW:
                self._held[self._expected + ahead] = piece
        whole = []
        while self._expected in self._held:
            self._parts.append(self._held.pop(self._expected))
            self._expected += 1
            if not self._parts[-1].more or len(self._parts) > STREAM_INDEX:
                data = b"".join(part.data for part in self._parts)
                index = self._parts[0].part
                whole.append(Packet(self._delivered % 2**16, data, index))
                self._parts = []
                self._delivered += 1
        return whole
