"""A byte stream over reliable packets: it resumes after either end restarts, and is verified at its end.

The sender's records travel as packets, and the receiver's `Progress` on the feedback path, where
any of it may be lost. Whenever nothing moves, the sender begins a new attempt, so every fault has
the same cure. Neither end reads a clock or waits for anything.
"""

import hashlib
import math
import random
from collections.abc import Iterator
from typing import Protocol

from . import records
from .records import RECORD_BYTES, SHORT_DIGEST_BYTES, STATES, UNDER_WAY, Progress, closes
from .timeout import Timeout
from .window import Window

__all__ = ["STATES", "Progress", "Sink", "Source", "StreamReceiver", "StreamSender", "closes"]

_SKIP_BYTES = 1 << 24  # checked in one step, when a transfer resumes


class Source(Protocol):
    """Where a stream's bytes come from."""

    length: int | None

    def read(self, count: int) -> bytes | None:
        """Return up to `count` bytes: none at the end, and None if more are still to come. It may raise an OSError."""

    def rewind(self) -> bool:
        """Go back to the start, if that can be done."""

    def holds(self, length: int, digest: bytes) -> bool | None:
        """Whether it still holds the bytes with this SHA-256, or None until that is known. It may raise an OSError."""


class Sink(Protocol):
    """Where they go."""

    def room(self) -> int:
        """Return the number of bytes that it can take now. It may raise an OSError."""

    def write(self, data: bytes) -> None:
        """Take bytes, or raise an OSError having taken some first part of them."""

    def holds(self, length: int, digest: bytes) -> bool | None:
        """Whether the bytes with this SHA-256 are there, or None until that is known. It may raise an OSError."""


class StreamSender:
    """Sends one source to one user, no faster than it arrives.

    Attributes:
        state: One of `STATES`.
        confirmed: The number of bytes that the receiver is known to have.
        timeout: How long an attempt waits for news.
        error: Why the source could not be read.
    """

    def __init__(self, source: Source, rng: random.Random, frame_seconds: float = 0.0) -> None:
        self._source = source
        self._random = rng
        self.state = "waiting"
        self.error = ""
        self.timeout = Timeout(frame_seconds)
        self._window = Window()
        self._attempt = 0
        self._offering = False
        self._answer: Progress | None = None  # to the offer, until it has been checked
        self._sent: int | None = None  # in this attempt
        self._end_sent = False
        self._limit = 0
        self._answered = False  # since the last call of `records`: a record is known to have arrived
        self._moved = False  # likewise: there is no need for a new attempt
        self._moved_at = -math.inf
        self._begin()

    def _begin(self) -> None:
        self.confirmed = 0
        self._hash = hashlib.sha256()  # of the confirmed bytes
        self._buffer = bytearray()  # those that have been read since
        self._digest: bytes | None = None  # of the whole stream, once the source has ended
        self._source_is_quiet = False
        self._source_is_checked = False
        self._earlier_attempt = 0
        self._earlier_sent = 0

    @property
    def _held(self) -> int:
        return self.confirmed + len(self._buffer)

    @property
    def length(self) -> int | None:
        """The stream's length, once it is known."""
        return self._held if self._digest else self._source.length

    @property
    def finished(self) -> bool:
        return self.state not in UNDER_WAY

    @property
    def _failed(self) -> bool:
        return self.finished and self.state != "whole"

    @property
    def waits_for(self) -> str:
        """What holds the stream up: the "input", the "source check", the "output", the "output check" or the "link"."""
        if self._source_is_quiet and not self._buffer:
            return "input"
        if self.state == "waiting":
            return "link"
        if self._digest and not self._buffer:
            return "output check" if self._source_is_checked else "source check"
        return "output" if self._limit < self.confirmed + RECORD_BYTES else "link"

    def on_progress(self, progress: Progress) -> None:
        """Take a receiver's word. One that is of another attempt, or out of date, changes nothing."""
        if self._failed or progress.attempt not in (self._attempt, self._earlier_attempt):
            return
        if progress.attempt == self._earlier_attempt and self.confirmed < progress.have <= self._earlier_sent:
            self._confirm(progress.have)  # on a slow link, records from before the offer are still arriving
            self._answered = True
        if progress.state == "unwritable":  # it may stop before a newer offer reaches it
            self.state = progress.state
        elif progress.attempt == self._attempt:
            self._on_this_attempt(progress)

    def _on_this_attempt(self, progress: Progress) -> None:
        if progress.state == "corrupt" and self._end_sent:
            self.state = progress.state
        elif self._offering:
            self._offering = False
            self._answer = progress
            self._answered = True
        elif self._sent is not None and self.confirmed <= progress.have <= self._sent:
            self._answered |= progress.have > self.confirmed or progress.state == "whole"
            self._moved |= self._answered or progress.limit > self._limit
            self._limit = max(self._limit, progress.limit)
            self._window.on_confirmed(progress.have - self.confirmed)
            self._confirm(progress.have)
            is_vouched_for = progress.state == "whole" and progress.digest == self._short_digest()
            if is_vouched_for and self._end_sent and self._source_is_checked:
                self.state = "whole"

    def _short_digest(self) -> bytes:
        return self._hash.digest()[:SHORT_DIGEST_BYTES]

    def _confirm(self, offset: int) -> None:
        count = offset - self.confirmed
        self._hash.update(self._buffer[:count])
        del self._buffer[:count]
        self.confirmed = offset

    def _read_to(self, offset: int) -> None:
        while not self._digest and self._held < offset:
            data = self._source.read(offset - self._held)
            self._source_is_quiet = data is None
            if data is None:
                return
            self._buffer += data
            if not data:
                whole = self._hash.copy()
                whole.update(self._buffer)
                self._digest = whole.digest()

    def records(self, now: float) -> list[bytes]:
        """Return the records that are due at a time in seconds.

        That goes on once the stream is whole, in case its receiver restarts before it is let go.
        """
        if self._failed:
            return []
        if self._answered:
            self._answered = False
            self.timeout.on_answer(now)
        self._window.update(now, self.timeout.round_trip)
        try:
            due = list(self._resume())
            if self._sent is not None:
                self._read_to(self.confirmed + self._window.size + 1)
            self._check_source()
            due += self._data(now)
        except OSError as error:
            self.state = "changed"
            self.error = error.strerror or str(error)
            return []
        if due or self._moved or self._answer:
            self._moved = False
            self._moved_at = now
        elif now >= self._moved_at + self.timeout.seconds:
            self._moved_at = now
            due = [self._offer()]
        return due

    def _offer(self) -> bytes:
        """Begin a new attempt, unless the last one has had no answer yet."""
        if not self._offering:
            self._earlier_attempt = self._attempt
            self._earlier_sent = self._sent or 0
            self._attempt = self._random.randrange(1, 2**32)
        self._offering = True
        self._sent = None
        self._end_sent = False
        return records.pack(records.OFFER, self._attempt, -1 if self.length is None else self.length)

    def _resume(self) -> Iterator[bytes]:
        """Check the receiver's answer against our own bytes, and start where it ends."""
        answer = self._answer
        if answer is None:
            return
        if answer.have < self.confirmed:
            if not self._source.rewind():
                self.state = "forgotten"
                return
            self._begin()
        self._read_to(min(answer.have, self.confirmed + _SKIP_BYTES))
        self._confirm(min(answer.have, self._held))
        if self.confirmed == answer.have and answer.digest == self._short_digest():
            self.state = "moving"
            self._answer = None
            self._sent = answer.have
            self._limit = answer.limit
            yield records.pack(records.START, self._attempt, answer.have, answer.digest)
        elif self.confirmed == answer.have or self._digest:
            self.state = "different"

    def _data(self, now: float) -> Iterator[bytes]:
        if self._sent is None:
            return
        stop = min(self._held, self.confirmed + self._window.size, self._limit)
        while stop - self._sent >= RECORD_BYTES or self._sent < stop == self._held:
            first = self._sent - self.confirmed
            count = min(RECORD_BYTES, stop - self._sent)
            self._time_if_alone(now)
            yield records.pack(records.DATA, self._sent % 2**32) + self._buffer[first : first + count]
            self._sent += count
        if self._digest and self._source_is_checked and self._sent == self._held and not self._end_sent:
            self._end_sent = True
            self._time_if_alone(now)
            yield records.pack(records.END, self._held, self._digest)

    def _time_if_alone(self, now: float) -> None:
        if self._sent == self.confirmed:
            self.timeout.on_sent(now)

    def _check_source(self) -> None:
        """From its end until the receiver is let go, the source must hold what was read from it."""
        if not self._digest or self._failed:
            return
        verdict = self._source.holds(self._held, self._digest)
        if verdict is False:
            raise OSError("it does not hold what was sent")
        self._source_is_checked = bool(verdict)
        if verdict is None and self.state == "whole":
            self.state = "moving"

    def close(self) -> bytes:
        """Return the record that lets the receiver stop. A transfer that is under way is given up."""
        if not self.finished:
            self.state = "abandoned"
        return records.pack(records.CLOSE, list(STATES).index(self.state))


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
        self._sink = sink
        self.state = "waiting"
        self.have = 0
        self.length: int | None = None
        self.closed = False
        self.error = ""
        self._hash = hashlib.sha256()
        self._attempt = 0
        self._accepting = False
        self._has_ended = False  # in this attempt, with the hash of the bytes that came
        self._verified: int | None = None  # the length at which it was last found whole

    @property
    def is_checking(self) -> bool:
        """Whether every byte has come, and the sink has yet to say that it holds them."""
        return self._has_ended and self.state == "moving"

    def digest(self) -> bytes:
        """Return the SHA-256 of the bytes that the sink was given."""
        return self._hash.digest()

    def count_in(self, data: bytes) -> None:
        """Note bytes that reached the sink in some other way, such as in an earlier run."""
        self._hash.update(data)
        self.have += len(data)

    def progress(self) -> Progress:
        """Look at the sink, and return the word for the sender."""
        room = 0
        try:
            room = self._sink.room()
            self._check_sink()
        except OSError as error:
            self._fail(error)
        return Progress(self._attempt, self.have, self.have + room, self.digest()[:SHORT_DIGEST_BYTES], self.state)

    def take(self, record: bytes) -> None:
        """Take the next record, or raise a ValueError if it is none."""
        kind, fields, data = records.unpack(record)
        try:
            if kind == records.OFFER:
                self._on_offer(*fields)
            elif kind == records.START:
                expected = [self._attempt, self.have, self.digest()[:SHORT_DIGEST_BYTES]]
                self._accepting = not self.error and fields == expected
            elif kind == records.DATA and self._accepting:
                self._on_data(fields[0], data)
            elif kind == records.END and self._accepting:
                self._on_end(*fields)
            elif kind == records.CLOSE:
                self._on_close(list(STATES)[min(fields[0], len(STATES) - 1)])
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.state = "unwritable"
        self.error = error.strerror or str(error)
        self._accepting = False

    def _on_offer(self, attempt: int, length: int) -> None:
        self._attempt = attempt
        self.length = length if length >= 0 else None
        self.state = "unwritable" if self.error else "moving"
        self.closed = False
        self._accepting = False
        self._has_ended = False

    def _on_data(self, offset: int, data: bytes) -> None:
        if offset == self.have % 2**32 and len(data) <= self._sink.room():
            self._sink.write(data)
            self.count_in(data)

    def _on_end(self, length: int, digest: bytes) -> None:
        if length != self.have:
            return
        self.length = length
        self._accepting = False
        self._has_ended = digest == self.digest()
        if not self._has_ended:
            self.state = "corrupt"
        self._check_sink()

    def _check_sink(self) -> None:
        """From the stream's end on, the sink must hold what came."""
        if self._has_ended and self.state in ("moving", "whole"):
            verdict = self._sink.holds(self.have, self.digest())
            self.state = {None: "moving", True: "whole", False: "corrupt"}[verdict]
            if verdict:
                self._verified = self.have

    def _on_close(self, theirs: str) -> None:
        if not self._attempt:  # it is the end of a transfer that this receiver had no part in
            return
        self.closed = True
        self._accepting = False
        if self.state != "moving":
            return
        if theirs == "whole" and self._verified == self.have:
            self._has_ended = True
            self._check_sink()
        elif not self._has_ended:
            self.state = "abandoned" if theirs in (*UNDER_WAY, "whole") else theirs
