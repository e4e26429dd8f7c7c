"""Sending files as plain packets, once each, for receivers that do not acknowledge."""

import hashlib
from collections.abc import Mapping
from typing import Any

from ..blocks.transmitter import transmitter
from ..io.transfers import FileSource
from ..mac.transfer.records import STATES
from .running import Unchanged
from .transfers import fraction
from .transmitting import Transmitting

_TRAILING_FRAMES = 50  # after the last packet, so that it has left every buffer before the radio stops


class _PlainFile:
    """One user's file, cut into packets no faster than the queue drains.

    Attributes:
        error: Why the file is not what was sent.
    """

    def __init__(self, block: transmitter, user: int, source: FileSource) -> None:
        self._block = block
        self._user = user
        self.source = source
        self._refused = b""  # the packet that found the queue full
        self._queued = 0
        self._hash = hashlib.sha256()
        self._has_ended = False
        self._is_checked = False
        self.error = ""

    def advance(self) -> None:
        if self.error:
            return
        try:
            self._fill_queue()
            if self._has_ended:
                verdict = self.source.holds(self._queued, self._hash.digest())
                if verdict is False:
                    raise OSError("it does not hold what was sent")
                self._is_checked = bool(verdict)
        except OSError as error:
            self.error = f"{STATES['changed']} ({self.source.name}: {error.strerror or error})"

    def _fill_queue(self) -> None:
        while not self._has_ended:
            data = self._refused or self.source.read(self._block.largest_packet)
            if not data:
                self._has_ended = data is not None
                return
            if not self._block.send(self._user, data):
                self._refused = data
                return
            self._refused = b""
            self._queued += len(data)
            self._hash.update(data)

    def waiting_packets(self) -> int:
        return self._block.counts().get(self._user, {}).get("queued", 0)

    def progress(self) -> dict[str, Any]:
        waiting = self.waiting_packets()
        state = "sent" if self._is_checked and not waiting else "moving"
        sent = max(self._queued - waiting * self._block.largest_packet, 0)
        return {
            "user": self._user,
            "state": "changed" if self.error else state,
            "bytes": sent,
            "length": self.source.length,
        }


class UnverifiedSender:
    """Sends each user its file. It has the methods of `FileTransfers`."""

    def __init__(self, end: Transmitting, sources: Mapping[int, FileSource], patience: float) -> None:
        self._end = end
        self._patience = patience
        self._files = [_PlainFile(end.transmitter, user, source) for user, source in sources.items()]
        self._positions = Unchanged()
        self._has_given_up = False
        self._last_busy_frame = 0

    def poll(self) -> bool:
        for file in self._files:
            file.advance()
        frame = self._end.transmitter.status().get("sequence", 0)
        progress = self.progress()
        if any(item["state"] == "moving" for item in progress):
            self._last_busy_frame = frame
            self._has_given_up = self._positions.seconds(progress) > self._patience
        return self._has_given_up or frame > self._last_busy_frame + _TRAILING_FRAMES

    def progress(self) -> list[dict[str, Any]]:
        return [file.progress() for file in self._files]

    def describe(self) -> str:
        return "; ".join(f"user {item['user']}: {fraction(item)} sent, unverified" for item in self.progress())

    def trouble(self) -> str:
        return ""

    def _why_stalled(self, file: _PlainFile) -> str:
        if self._end.planning_failure():
            return "this end can make no plan"
        if file.waiting_packets():
            return "its receiver is not being heard"
        return f"this end's input, {file.source.name}, gives no bytes"

    def failures(self, stopped_by: str) -> list[str]:
        sentences = []
        for file, item in zip(self._files, self.progress()):
            if item["state"] == "sent":
                continue
            stall = f"nothing moved for {self._patience:g} s: {self._why_stalled(file)}"
            cause = file.error or (stall if self._has_given_up else stopped_by)
            sentences.append(f"only {fraction(item)} were sent to user {item['user']}: {cause}.")
        return sentences
