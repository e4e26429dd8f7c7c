"""The blocks that run the two ends of a byte stream, whatever its source and its sink."""

import math
import random
import time
from typing import Any

from .._limits import MAX_MESSAGE_ITEMS
from ..mac.transfer.protocol import Sink, Source, StreamReceiver, StreamSender
from ..mac.transfer.records import RECORD_BYTES, STATES
from ._messages.delivery import decode_packet, decode_progress, encode_progress, is_progress
from ._pmt import Pmt, pdu
from ._runtime.block import Block

_DOUBT_SECONDS = 10.0
_TICK_SECONDS = 0.05


def _summary(user: int, state: str, done: int, length: int | None) -> dict[str, Any]:
    return {"user": user, "state": state, "bytes": done, "length": length}


class stream_pump(Block):
    """Ports: `progress` in, which may carry other users' and other kinds of feedback; `packets` out.

    With `close_at_once` it lets the receiver go, and ends itself, as soon as the stream has finished.
    """

    def __init__(self, user: int, source: Source, close_at_once: bool, frame_seconds: float = 0.0) -> None:
        super().__init__(publishes=("packets",))
        self._user = user
        self._close_at_once = close_at_once
        self.sender = StreamSender(source, random.Random(), frame_seconds)
        self._closing = False
        self.closed = False
        self._doubt_at: float | None = None  # when to say that no progress has come
        self._listen("progress", self._on_progress)

    def progress(self) -> dict[str, Any]:
        return _summary(self._user, self.sender.state, self.sender.confirmed, self.sender.length)

    def close(self) -> None:
        """Let the receiver go, and give the stream up if it is still under way. Any thread may call it."""
        self._closing = True
        self._wake()

    def _on_progress(self, message: Pmt) -> None:
        if is_progress(message):
            user, progress = decode_progress(message)
            if user == self._user:
                self._doubt_at = math.inf
                self.sender.on_progress(progress)

    def _warn_of_silence(self) -> None:
        if self._doubt_at is None:
            self._doubt_at = time.monotonic() + _DOUBT_SECONDS
        elif time.monotonic() > self._doubt_at:
            self._doubt_at = math.inf
            self._warn(
                f"no progress has come from user {self._user} for {_DOUBT_SECONDS:g} s. Check that its receiver runs, "
                "and that its stream_output's port progress leads to this block's."
            )

    def _settle(self) -> None:
        if self.closed:
            return
        if self._close_at_once:  # otherwise its owner watches it
            self._warn_of_silence()
        records = self.sender.records(time.monotonic())
        closing = self._closing or (self.sender.finished and (self._close_at_once or self.sender.state != "whole"))
        if closing:
            records.append(self.sender.close())
        for record in records:
            self._publish("packets", pdu({"user": self._user, "stream": True}, record))
        self.closed = closing
        if not closing:
            self._wake_in(_TICK_SECONDS)
        elif self._close_at_once:
            if self.sender.state != "whole":
                self._warn(f"the stream to user {self._user} failed: {STATES[self.sender.state]}.")
            self._finish()


class StreamEnd(Block):
    """Ports: `packets` in; `progress` out."""

    def __init__(self, user: int, sink: Sink, out_sig: Any = None) -> None:
        super().__init__(None, out_sig, publishes=("progress",))
        self._user = user
        self._stream = StreamReceiver(sink)
        self._told = self._stream.progress()
        self._told_at = 0.0
        self._listen("packets", self._on_packet)

    def progress(self) -> dict[str, Any]:
        """Return the `user`, the `state`, the `bytes` that have arrived, and the `length` or None."""
        return _summary(self._user, self._stream.state, self._stream.have, self._stream.length)

    def _on_packet(self, message: Pmt) -> None:
        user, data, is_stream = decode_packet(message, MAX_MESSAGE_ITEMS)
        if user != self._user:
            raise ValueError(f"the packet is for user {user}, but this block is for user {self._user}.")
        if is_stream:
            self._stream.take(data)
        else:
            self._on_plain(data)

    def _on_plain(self, data: bytes) -> None:
        """Take a packet that is not part of the stream."""

    def _settle(self) -> None:
        progress = self._stream.progress()
        if not progress.attempt or self._stream.closed:
            return
        now = time.monotonic()
        is_news = (progress.attempt, progress.state) != (self._told.attempt, self._told.state)
        has_more_room = progress.limit > self._told.limit + 8 * RECORD_BYTES
        if is_news or has_more_room or now >= self._told_at + _TICK_SECONDS:
            self._told = progress
            self._told_at = now
            self._publish("progress", encode_progress(self._user, progress))
        self._wake_in(_TICK_SECONDS)
