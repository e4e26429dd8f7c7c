"""A byte stream over reliable packets: it resumes after either end restarts, and is verified at its end.

The sender's records travel as packets, and the receiver's `Progress` on the feedback path, where
any of it may be lost. Whenever nothing moves, the sender begins a new attempt, so every fault has
the same cure. docs/delivery.md has the exchange.
"""

import hashlib
import random
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

RECORD_BYTES = 987  # of data, so that a record fills four pieces of the default payload
_WINDOW_BYTES = 64 * RECORD_BYTES
_SKIP_BYTES = 1 << 24  # checked in one step, when a transfer resumes
_RETRY_SECONDS = 1.0
_OFFER, _START, _DATA, _END, _CLOSE = range(5)
_FIELDS = {
    _OFFER: struct.Struct(">BIq"),  # attempt; length, or -1
    _START: struct.Struct(">BIQ8s"),  # attempt; offset; digest of the bytes before it
    _DATA: struct.Struct(">BI"),  # offset modulo 2^32; the bytes follow
    _END: struct.Struct(">BQ32s"),  # length; SHA-256
    _CLOSE: struct.Struct(">BB"),  # the place of the sender's state in STATES
}
STATES = {
    "waiting": "no transfer has begun",
    "moving": "the transfer is under way",
    "whole": "it is whole and verified",
    "different": "the output already holds bytes that the file does not begin with, so one of the two has changed",
    "changed": "the file changed, or could not be read, while it was being sent",
    "forgotten": "the receiver has lost bytes that the sender's input cannot give again",
    "unwritable": "the receiver cannot write its output",
    "corrupt": "the output's hash differs from the file's",
    "abandoned": "the transmitter gave up",
}
_UNDER_WAY = ("waiting", "moving")


class Progress(NamedTuple):
    """A receiver's word on its output."""

    attempt: int
    have: int  # bytes
    limit: int  # the most that it has room for
    digest: bytes  # the first 8 bytes of their SHA-256
    state: str


class Source(Protocol):
    """Where a stream's bytes come from."""

    length: int | None

    def read(self, count: int) -> bytes | None:
        """Return up to `count` bytes: none at the end, and None if more are still to come. It may raise an OSError."""

    def rewind(self) -> bool:
        """Go back to the start, if that can be done."""


class Sink(Protocol):
    """Where they go."""

    def room(self) -> int:
        """Return the number of bytes that it can take now."""

    def write(self, data: bytes) -> None:
        """Take bytes, or raise an OSError having taken some first part of them."""

    def secure(self, length: int) -> None:
        """Raise an OSError unless so many bytes are safely there."""


def _record(kind: int, *fields: int | bytes) -> bytes:
    return _FIELDS[kind].pack(kind, *fields)


def closes(record: bytes) -> bool:
    """Whether a record is the last of its stream."""
    return record[:1] == bytes([_CLOSE])


class StreamSender:
    """Sends one source to one user, no faster than it arrives.

    Attributes:
        state: One of `STATES`.
        confirmed: The number of bytes that the receiver is known to have.
    """

    def __init__(self, source: Source, rng: random.Random) -> None:
        self._source, self._random = source, rng
        self.state, self._offering, self._moved_at = "waiting", False, -_RETRY_SECONDS
        self._attempt, self._moved = 0, False
        self._earlier = 0, 0  # the attempt before, and how far it got
        self._answer: Progress | None = None  # to the offer, until it has been checked
        self._sent: int | None = None  # in this attempt
        self._limit, self._end_sent = 0, False
        self._begin()

    def _begin(self) -> None:
        self.confirmed, self._hash, self._buffer, self._ended = 0, hashlib.sha256(), bytearray(), False

    @property
    def length(self) -> int | None:
        """The stream's length, once it is known."""
        return self.confirmed + len(self._buffer) if self._ended else self._source.length

    @property
    def finished(self) -> bool:
        return self.state not in _UNDER_WAY

    @property
    def _failed(self) -> bool:
        return self.finished and self.state != "whole"

    def on_progress(self, progress: Progress) -> None:
        """Take a receiver's word. One that is of another attempt, or out of date, changes nothing."""
        if progress.attempt == self._earlier[0] and self.confirmed < progress.have <= self._earlier[1]:
            self._confirm(progress.have)  # on a slow link, records from before the offer are still arriving
        if progress.attempt in (self._attempt, self._earlier[0]) and progress.state == "unwritable":
            self.state = self.state if self._failed else progress.state  # it may stop before a newer offer reaches it
        if progress.attempt != self._attempt or self._failed:
            return
        if progress.state == "corrupt" and self._end_sent:
            self.state = progress.state
        elif self._offering:
            self._offering, self._answer = False, progress
        elif self._sent is not None and self.confirmed <= progress.have <= self._sent:
            self._moved |= self.finished or progress.have > self.confirmed or progress.limit > self._limit
            self._limit = max(self._limit, progress.limit)
            self._confirm(progress.have)
            if progress.state == "whole" and self._end_sent and progress.digest == self._hash.digest()[:8]:
                self.state = "whole"

    def _confirm(self, offset: int) -> None:
        self._hash.update(self._buffer[: offset - self.confirmed])
        del self._buffer[: offset - self.confirmed]
        self.confirmed = offset

    def _read_to(self, offset: int) -> None:
        while not self._ended and (wanted := offset - self.confirmed - len(self._buffer)) > 0:
            if (data := self._source.read(wanted)) is None:
                return
            self._buffer += data
            self._ended = not data

    def records(self, now: float) -> list[bytes]:
        """Return the records that are due at a time in seconds.

        That goes on once the stream is whole, in case its receiver restarts before it is let go.
        """
        if self._failed:
            return []
        try:
            records = [*self._resume(), *self._data()]
        except OSError:
            self.state = "changed"
            return []
        if records or self._moved or self._answer:
            self._moved, self._moved_at = False, now
        elif now >= self._moved_at + _RETRY_SECONDS:
            if not self._offering:
                self._earlier = self._attempt, self._sent or 0
                self._attempt = self._random.randrange(1, 2**32)
            self._offering, self._sent, self._end_sent, self._moved_at = True, None, False, now
            records = [_record(_OFFER, self._attempt, -1 if self.length is None else self.length)]
        return records

    def _resume(self) -> Iterator[bytes]:
        """Check the receiver's answer against our own bytes, and start where it ends."""
        if (answer := self._answer) is None:
            return
        if answer.have < self.confirmed:
            if not self._source.rewind():
                self.state = "forgotten"
                return
            self._begin()
            self._earlier = 0, 0
        self._read_to(min(answer.have, self.confirmed + _SKIP_BYTES))
        self._confirm(min(answer.have, self.confirmed + len(self._buffer)))
        if self.confirmed == answer.have and answer.digest == self._hash.digest()[:8]:
            self.state, self._answer, self._sent, self._limit = "moving", None, answer.have, answer.limit
            yield _record(_START, self._attempt, answer.have, answer.digest)
        elif self.confirmed == answer.have or self._ended:
            self.state = "different"

    def _data(self) -> Iterator[bytes]:
        if self._sent is None or self._end_sent:
            return
        self._read_to(self.confirmed + _WINDOW_BYTES + 1)
        held = self.confirmed + len(self._buffer)
        stop = min(held, self.confirmed + _WINDOW_BYTES, self._limit)
        while stop - self._sent >= RECORD_BYTES or self._sent < stop == held:
            data = self._buffer[self._sent - self.confirmed : stop - self.confirmed][:RECORD_BYTES]
            yield _record(_DATA, self._sent % 2**32) + data
            self._sent += len(data)
        if self._ended and self._sent == held:
            (whole := self._hash.copy()).update(self._buffer)
            self._end_sent = True
            yield _record(_END, held, whole.digest())

    def close(self) -> bytes:
        """Return the record that lets the receiver stop. A transfer that is under way is given up."""
        self.state = self.state if self.finished else "abandoned"
        return _record(_CLOSE, list(STATES).index(self.state))


class StreamReceiver:
    """Writes a stream's bytes only where they continue what the sink already has.

    Attributes:
        state: One of `STATES`.
        have: The number of bytes in the sink.
        length: The stream's, once it is known.
        closed: Whether the sender has finished with this receiver.
        error: Why the sink failed.
    """

    def __init__(self, sink: Sink) -> None:
        self._sink, self._hash, self._attempt, self._accepting = sink, hashlib.sha256(), 0, False
        self.state, self.have, self.closed, self.error = "waiting", 0, False, ""
        self.length: int | None = None
        self._verified: int | None = None  # the length at which it was last found whole

    def count_in(self, data: bytes) -> None:
        """Note bytes that reached the sink in some other way, such as in an earlier run."""
        self._hash.update(data)
        self.have += len(data)

    def progress(self) -> Progress:
        return Progress(self._attempt, self.have, self.have + self._sink.room(), self._hash.digest()[:8], self.state)

    def take(self, record: bytes) -> None:
        """Take the next record, or raise a ValueError if it is none."""
        layout = _FIELDS.get(record[0]) if record else None
        if layout is None or len(record) < layout.size:
            raise ValueError("it is not a record of a byte stream.")
        kind, *fields = layout.unpack_from(record)
        if kind == _OFFER:
            self._attempt, self.length = fields[0], fields[1] if fields[1] >= 0 else None
            self._accepting = self.closed = False
            self.state = "unwritable" if self.error else "moving"
        elif kind == _START:
            self._accepting = not self.error and fields == [self._attempt, self.have, self._hash.digest()[:8]]
        elif kind == _DATA and self._accepting:
            self._write(fields[0], record[layout.size :])
        elif kind == _END and self._accepting and fields[0] == self.have:
            self.length, self._accepting = self.have, False
            self.state = "whole" if fields[1] == self._hash.digest() else "corrupt"
            self._guarded(self._sink.secure, self.have)
            self._verified = self.have if self.state == "whole" else None
        elif kind == _CLOSE:
            self._close(list(STATES)[min(fields[0], len(STATES) - 1)])

    def _write(self, offset: int, data: bytes) -> None:
        if offset == self.have % 2**32 and len(data) <= self._sink.room() and self._guarded(self._sink.write, data):
            self.count_in(data)

    def _guarded(self, action: Callable[[Any], None], argument: Any) -> bool:
        try:
            action(argument)
        except OSError as error:
            self.state, self.error, self._accepting = "unwritable", error.strerror or str(error), False
        return not self.error

    def _close(self, theirs: str) -> None:
        if self._attempt:  # otherwise it is the end of a transfer that this receiver had no part in
            self.closed, self._accepting = True, False
            if self.state == "moving":
                unfinished = theirs in _UNDER_WAY or (theirs == "whole" and self._verified != self.have)
                self.state = "abandoned" if unfinished else theirs
