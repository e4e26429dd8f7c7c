"""Sending files as plain packets, once each, for receivers that do not acknowledge."""

import time
from collections.abc import Mapping
from typing import Any

from ..blocks.transmitter import transmitter
from ..io.transfers import FileSource
from .transfers import fraction

_TRAILING_FRAMES = 50  # after the last packet, so that it has left every buffer before the radio stops


class UnverifiedSender:
    """Cuts each user's file into packets, no faster than the queues drain. It has the methods of `FileTransfers`."""

    def __init__(self, block: transmitter, sources: Mapping[int, FileSource], patience: float) -> None:
        self._patience, self._cause = patience, ""
        self._moved: tuple[Any, float] = None, 0.0
        self._block, self._sources = block, sources
        self._next: dict[int, bytes | None] = dict.fromkeys(sources)
        self._queued = dict.fromkeys(sources, 0)
        self._last_busy = 0

    def poll(self) -> bool:
        for user, source in self._sources.items():
            while data := self._next[user] or source.read(self._block.largest_packet):
                self._next[user] = data
                if not self._block.send(user, data):
                    break
                self._next[user], self._queued[user] = None, self._queued[user] + len(data)
            else:
                self._next[user] = data
        frame = self._block.status().get("sequence", 0)
        if (progress := self.progress()) != self._moved[0]:
            self._moved = progress, time.monotonic()
        if any(item["state"] == "moving" for item in progress):
            self._last_busy = frame
            if time.monotonic() > self._moved[1] + self._patience:
                self._cause = f"nothing moved for {self._patience:g} s, so its receiver is not being heard"
                return True
        return frame > self._last_busy + _TRAILING_FRAMES

    def progress(self) -> list[dict[str, Any]]:
        counts, items = self._block.counts(), []
        for user, source in self._sources.items():
            waiting = counts.get(user, {}).get("queued", 0)
            state = "moving" if waiting or self._next[user] != b"" else "sent"
            sent = max(self._queued[user] - waiting * self._block.largest_packet, 0)
            items.append({"user": user, "state": state, "bytes": sent, "length": source.length})
        return items

    def describe(self) -> str:
        return "; ".join(f"user {item['user']}: {fraction(item)} sent, unverified" for item in self.progress())

    def trouble(self) -> str:
        return ""

    def failures(self, stopped_by: str) -> list[str]:
        unsent = (item for item in self.progress() if item["state"] != "sent")
        return [
            f"only {fraction(item)} were sent to user {item['user']}: {self._cause or stopped_by}." for item in unsent
        ]
