"""Made-up users, as a program of its own. It reads frames from its parent, and ends when that pipe closes."""

import contextlib
import pickle
import sys
import time
from collections.abc import Sequence
from typing import IO, Any, cast

import zmq

from ..._children import start_child
from .reports import FrameOnAir, Reporter, Room

_ANNOUNCEMENT_SECONDS = 1.0


class MadeUpUsers:
    """Starts the program, and tells it of the frames to report on.

    Args:
        address: Where the base station takes feedback.
        announcements: Serialised messages to send there once a second.

    Attributes:
        pid: The program's process id.
    """

    def __init__(self, room: Room, address: str, announcements: Sequence[bytes] = ()) -> None:
        self._process = start_child(__name__, bufsize=0)
        self.pid = self._process.pid
        self._pipe = cast(IO[bytes], self._process.stdin)
        self._send((room, address, announcements))

    def _send(self, value: Any) -> None:
        with contextlib.suppress(BrokenPipeError):  # `check` tells of it
            self._pipe.write(pickle.dumps(value))

    def hear(self, frame: FrameOnAir) -> None:
        """Have every user report on a frame, once it has ended."""
        self._send(tuple(frame))

    def check(self) -> None:
        """Raise a ChildProcessError if the program has ended."""
        status = self._process.poll()
        if status is not None:
            raise ChildProcessError(f"the made-up users' process ended with status {status}, so nothing was measured.")

    def close(self) -> None:
        """End the program."""
        self._process.kill()
        self._process.wait()
        self._pipe.close()


def _report_on_frames(parent: IO[bytes]) -> None:
    room, address, announcements = pickle.load(parent)
    announce_at = 0.0
    reporter = Reporter(room)
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.setsockopt(zmq.LINGER, 0)
        socket.connect(address)
        while True:
            frame = FrameOnAir._make(pickle.load(parent))
            reports = reporter.reports(frame)
            time.sleep(max(frame.end_time - time.monotonic(), 0))
            for report in reports:
                socket.send(report)
            if time.monotonic() >= announce_at:
                announce_at = time.monotonic() + _ANNOUNCEMENT_SECONDS
                for announcement in announcements:
                    socket.send(announcement)


def main() -> None:
    """Be the made-up users."""
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        _report_on_frames(sys.stdin.buffer)
