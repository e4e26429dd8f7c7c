"""A bounded run of bytes between two threads: the `Source` or the `Sink` of a stream in a flowgraph."""

import threading
import time

from .window import MOST_BYTES

_CAPACITY = MOST_BYTES  # so that a reader that keeps up never narrows the window
_END_SECONDS = 0.2  # an input also stops when its whole flowgraph does, and then nobody is left to read this


class ByteQueue:
    """One thread writes, and another reads."""

    length: int | None = None

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._lock = threading.Lock()
        self._ended_at: float | None = None

    def room(self) -> int:
        return _CAPACITY - len(self._bytes)

    def write(self, data: bytes) -> None:
        with self._lock:
            self._bytes += data

    def holds(self, length: int, digest: bytes) -> bool:
        """Bytes pass through, so nothing else can change them."""
        return True

    def set_ended(self, ended: bool) -> None:
        """Say whether the writer has stopped."""
        self._ended_at = time.monotonic() if ended else None

    def read(self, count: int) -> bytes | None:
        with self._lock:
            data = bytes(self._bytes[:count])
            del self._bytes[:count]
            ended = self._ended_at is not None and time.monotonic() > self._ended_at + _END_SECONDS
        return data if data or ended else None

    def rewind(self) -> bool:
        return False
