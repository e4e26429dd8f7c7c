"""Starting, watching and ending the planner's process."""

import contextlib
import pickle
import select
import signal
import socket
import subprocess
import threading
import time
import warnings
import weakref
from collections import deque
from typing import IO, Any

from ... import _interrupts
from ..._children import start_child
from .messages import Change, Ready, Setup, SharedSetup, Warn
from .pipe import Pipe

_MOST_DEATHS = 3  # within
_DEATHS_SECONDS = 60.0


def _end(process: subprocess.Popen[bytes] | None, end: socket.socket) -> None:
    end.close()
    if process:
        with contextlib.suppress(OSError), process:
            process.kill()


def _hand_over(pipe: IO[bytes], data: bytes) -> None:
    """Write a set-up, which waits for the planner's imports if it is long."""
    with contextlib.suppress(OSError, ValueError):  # `receive` tells of a planner that has gone
        while data:
            data = data[pipe.write(data) :]


def _in_words(status: int | None) -> str:
    if status is not None and status < 0:
        return f"was killed by {signal.Signals(-status).name}"
    return "ended" if status is None else f"ended with status {status}"


class PlannerProcess:
    """A planner, which is started again if it dies. It ends with this object, and with this process.

    Attributes:
        is_ready: Whether it has compiled all that it needs.
        failure: Why there is none any more, or an empty string.
        restarts: The number of times that it has been started again.
    """

    def __init__(self, setup: Setup) -> None:
        self._shared = SharedSetup(setup)
        self._deaths: deque[float] = deque(maxlen=_MOST_DEATHS)
        self.failure = ""
        self.restarts = 0
        self._start()

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        self.is_ready = False
        self._pipe = Pipe(ours)
        self._process: subprocess.Popen[bytes] | None = None
        try:
            pickled = pickle.dumps(self._shared.setup)
        except Exception as error:  # a user's function may hold a lock, say
            self._start_thread(theirs, error)
        else:
            with theirs:
                self._start_process(theirs, pickled)
        self.close = weakref.finalize(self, _end, self._process, ours)

    def _start_process(self, end: socket.socket, setup: bytes) -> None:
        self._process = start_child(f"{__package__}.program", end.fileno(), pass_fds=[end.fileno()], bufsize=0)
        threading.Thread(target=_hand_over, args=(self._process.stdin, setup), daemon=True).start()

    def _start_thread(self, end: socket.socket, reason: Exception) -> None:
        from .program import serve

        warnings.warn(
            f"The selector or the precoder cannot be sent to another process ({reason}), so it is called in this one, "
            "where it can hold up samples.",
            stacklevel=2,
        )
        arguments = self._shared, Pipe(end)
        threading.Thread(target=serve, args=arguments, name="gr-mpe planner", daemon=True).start()

    @property
    def pid(self) -> int | None:
        """Its process id, or None if it is a thread."""
        return self._process.pid if self._process else None

    def await_ready(self) -> None:
        """Wait for the first start, which may have to compile. Raise a ValueError if it fails."""
        try:
            while not (self.is_ready or self.failure or self._deaths):
                _interrupts.check()
                select.select([self._pipe.socket], [], [], 0.05)
                self.receive()
            if not self.is_ready:
                raise ValueError(self.failure or "the planner's process ended as it started. See the log above.")
        except BaseException:
            self.close()
            raise

    def change(self, setup: Setup) -> None:
        """Give it other planning settings, or other ports to serve."""
        if self._process is None:
            self._shared.setup = setup
            self._pipe.send(Change(None))
            return
        try:
            self._pipe.send(Change(setup))
        except Exception as error:  # a user's function may hold a lock, say
            raise ValueError(f"the method cannot be sent to the planner's process: {error}.") from None
        self._shared.setup = setup

    def send(self, message: Any) -> bool:
        """Send what can be lost. Return False if it is, since the planner is starting or has stopped reading."""
        if self._pipe.is_backed_up or not self.is_ready:
            return False
        self._pipe.send(message)
        return True

    def wait(self, seconds: float) -> None:
        """Wait for so long, or until it has sent something."""
        select.select([self._pipe.socket] if self.close.alive else [], [], [], seconds)

    def receive(self) -> list[Any]:
        """Return what it has sent, without waiting."""
        if self.failure or not self.close.alive:
            return []
        try:
            messages = self._pipe.receive()
        except EOFError:
            return [Warn(self._on_death())]
        if messages and isinstance(messages[0], Ready):
            self.failure = messages.pop(0).error
            self.is_ready = not self.failure
            if self.failure and self.restarts:
                messages.append(Warn(f"the planner could not start again: {self.failure} The station stops."))
        return messages

    def _on_death(self) -> str:
        self.close()
        self.is_ready = False
        death = f"the planner's process {_in_words(self._process.returncode if self._process else None)}"
        self._deaths.append(time.monotonic())
        if len(self._deaths) == _MOST_DEATHS and self._deaths[-1] < self._deaths[0] + _DEATHS_SECONDS:
            self.failure = f"{death}, for the third time within a minute."
            return f"{self.failure} The station stops."
        self.restarts += 1
        try:
            self._start()
        except OSError as error:
            self.failure = f"{death}, and could not be started again: {error}."
            return f"{self.failure} The station stops."
        return f"{death}, so it is started again."
