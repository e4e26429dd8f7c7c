"""Objects between the samples' process and the planner's. Neither end ever waits for the other."""

import contextlib
import pickle
import socket
import struct
import threading
from typing import Any

_LENGTH = struct.Struct("=I")
_MOST_UNSENT = 1 << 20  # bytes, beyond the socket's own buffer


class Pipe:
    """One end of a connected pair of sockets. Any thread may send."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self.socket = end
        self._unsent = bytearray()
        self._unread = bytearray()
        self._lock = threading.Lock()

    @property
    def is_backed_up(self) -> bool:
        """Whether the other end has stopped reading."""
        return len(self._unsent) > _MOST_UNSENT

    @property
    def is_busy(self) -> bool:
        """Whether the other end is behind, so that bulk should make way for control."""
        return len(self._unsent) > _MOST_UNSENT // 4

    def send(self, message: Any) -> None:
        """Send an object, now or once the other end reads. Leave out what can be lost while `is_backed_up`."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        with self._lock:
            self._unsent += _LENGTH.pack(len(data))
            self._unsent += data
        self._flush()

    def _flush(self) -> None:
        with self._lock, contextlib.suppress(OSError):  # `receive` tells of an end that has gone
            while self._unsent:
                del self._unsent[: self.socket.send(self._unsent)]

    def receive(self) -> list[Any]:
        """Return the objects that have come. Raise an EOFError if there are none and the other end has gone."""
        if self._unsent:
            self._flush()
        has_ended = False
        try:
            data = self.socket.recv(1 << 18)
            has_ended = not data
            self._unread += data
        except BlockingIOError:
            pass
        except OSError:
            has_ended = True
        messages = []
        while len(self._unread) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(self._unread)[0]
            if len(self._unread) < end:
                break
            messages.append(pickle.loads(self._unread[_LENGTH.size : end]))
            del self._unread[:end]
        if has_ended and not messages:
            raise EOFError
        return messages
