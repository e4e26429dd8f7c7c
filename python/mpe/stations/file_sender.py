"""Sending files through a transmitter, no faster than its queues drain."""

from collections.abc import Mapping
from typing import BinaryIO

from ..blocks.transmitter import transmitter

_TRAILING_FRAMES = 50  # after the last packet, so that it has left every buffer before the radio stops


class FileSender:
    """Cuts each user's file into packets. There is no retransmission."""

    def __init__(self, block: transmitter, files: Mapping[int, BinaryIO], packet_bytes: int) -> None:
        self._block, self._files, self._size = block, files, packet_bytes
        self._next = {user: file.read(packet_bytes) for user, file in files.items()}
        self._last_busy = 0

    def pump(self) -> bool:
        """Top the queues up. Return whether everything has gone out."""
        for user, file in self._files.items():
            while self._next[user] and self._block.send(user, self._next[user]):
                self._next[user] = file.read(self._size)
        status = self._block.status()
        if any(self._next.values()) or len(status.get("waiting", ())):
            self._last_busy = status.get("sequence", 0)
        return status.get("sequence", 0) > self._last_busy + _TRAILING_FRAMES
