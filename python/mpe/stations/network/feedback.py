"""The two ends of the feedback path.

Users publish and the base station subscribes. Where they carry IP, the base station can also tell a user of a refusal.
"""

import contextlib
import json
import math
import threading
import time

import zmq

from ...blocks._addresses import bind_for_feedback, explained
from .security import Doorkeeper, Handshakes, secure_user

_MOST_UNSENT = 64  # messages. An older report is of no use.
_MOST_UNSENT_WITH_IP = 512
_NOTICE = b"\x02"  # ZeroMQ takes a first byte of 0 or 1 for a subscription
_LONGEST_NOTICE = 4096
_LONGEST_ADDRESSES = 256  # letters
_REFUSED_SECONDS = 3.0  # after a notice, of which one comes each second while it holds
_RETRY_SECONDS = 0.5
_FAILURES_TO_JUDGE = 3  # handshakes in a row
_WARNING_SECONDS = 10.0
_SAME_KEY = "Give both ends the same `key` file."


class FeedbackServer:
    """The base station's end.

    Attributes:
        strangers: The number of connections that were refused over a key.
    """

    def __init__(self, address: str, secret: bytes | None, answers: bool) -> None:
        context = zmq.Context() if secret else zmq.Context.instance()
        self._socket: zmq.Socket = context.socket(zmq.XSUB if answers else zmq.SUB)
        self._handshakes = Handshakes(self._socket)
        self._doorkeeper: Doorkeeper | None = None
        self._warned_at = -math.inf
        self.strangers = 0
        try:
            self._doorkeeper = Doorkeeper(self._socket, secret) if secret else None
            bind_for_feedback(self._socket, address)
        except BaseException:
            self.close()
            raise

    def fileno(self) -> int:
        """Return a descriptor that becomes readable when something comes, once `receive` has given None."""
        return int(self._socket.getsockopt(zmq.FD))

    def receive(self) -> tuple[bytes, int | None] | None:
        """Return a message, if one waits, and with a key the user that sent it."""
        try:
            if not self._doorkeeper:
                return self._socket.recv(zmq.NOBLOCK), None
            frame = self._socket.recv(zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return None
        return frame.bytes, int(frame.get("User-Id"))  # type: ignore[arg-type]

    def admit(self) -> str:
        """Deal with new connections. Now and then, return a sentence on those that were refused."""
        if self._doorkeeper:
            self._doorkeeper.answer()
        before = self.strangers
        for event, detail in self._handshakes.news():
            is_refusal = event in (zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, zmq.EVENT_HANDSHAKE_FAILED_AUTH)
            if is_refusal and (self._doorkeeper or detail == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH):
                self.strangers += 1
        if self.strangers == before or time.monotonic() < self._warned_at + _WARNING_SECONDS:
            return ""
        self._warned_at = time.monotonic()
        cause = "has no key, or another one" if self._doorkeeper else "has a key, but this end has none"
        return f"refused a station on the feedback path: it {cause}. {_SAME_KEY}"

    def refuse(self, user: int, addresses: str, cause: str) -> None:
        """Tell a user why its addresses are refused."""
        notice = {"version": 1, "user": user, "addresses": addresses[:_LONGEST_ADDRESSES], "refusal": cause}
        self._socket.send(_NOTICE + json.dumps(notice).encode())

    def close(self) -> None:
        self._handshakes.close()
        if self._doorkeeper:
            self._doorkeeper.close()
        self._socket.close(linger=0)


class FeedbackClient:
    """A user's end. Any thread may use it, and none waits.

    Args:
        addresses: Those that this user announces, if any.
    """

    def __init__(self, address: str, secret: bytes | None, user: int, addresses: str) -> None:
        self._address = address
        self._user = user
        self._addresses = addresses
        self._has_key = bool(secret)
        self._lock = threading.Lock()
        self._failures = 0
        self._retry_at = math.inf
        self._refusal = "", -math.inf  # and when it came
        self._socket: zmq.Socket = zmq.Context.instance().socket(zmq.XPUB if addresses else zmq.PUB)
        self._handshakes = Handshakes(self._socket)
        try:
            self._socket.setsockopt(zmq.SNDHWM, _MOST_UNSENT_WITH_IP if addresses else _MOST_UNSENT)
            self._socket.setsockopt(zmq.MAXMSGSIZE, _LONGEST_NOTICE)
            if secret:
                secure_user(self._socket, secret, user)
            with explained(address):
                self._socket.connect(address)
        except BaseException:
            self.close()
            raise

    def send(self, data: bytes) -> None:
        """Send a message, or drop it if nobody takes it."""
        with self._lock:
            if not self._socket.closed:
                self._socket.send(data)

    @property
    def refusal(self) -> str:
        """Why the base station refuses this user's addresses, or an empty string."""
        cause, heard = self._refusal
        return cause if time.monotonic() < heard + _REFUSED_SECONDS else ""

    @property
    def trouble(self) -> str:
        """A sentence on handshakes that keep failing, or an empty one."""
        if self._failures < _FAILURES_TO_JUDGE:
            return ""
        cause = "has no key or another one" if self._has_key else "wants a key"
        return f"the base station at {self._address} closes every connection: it {cause}, or it has gone. {_SAME_KEY}"

    def attend(self) -> None:
        """Take in the handshakes' outcomes and the base station's word. Call it several times a second."""
        with self._lock:
            if self._socket.closed:
                return
            for event, _ in self._handshakes.news():
                has_failed = event != zmq.EVENT_HANDSHAKE_SUCCEEDED
                self._failures = self._failures + 1 if has_failed else 0
                self._retry_at = min(self._retry_at, time.monotonic() + _RETRY_SECONDS) if has_failed else math.inf
            if time.monotonic() > self._retry_at:  # ZeroMQ does not try again after every kind of failure
                self._retry_at = math.inf
                with contextlib.suppress(zmq.ZMQError):
                    self._socket.disconnect(self._address)
                self._socket.connect(self._address)
            while self._addresses and self._socket.poll(0):
                self._read_notice(self._socket.recv())

    def _read_notice(self, data: bytes) -> None:
        if data.startswith(_NOTICE):
            with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
                notice = json.loads(data[1:])
                if (notice["user"], notice["addresses"]) == (self._user, self._addresses[:_LONGEST_ADDRESSES]):
                    self._refusal = "".join(filter(str.isprintable, str(notice["refusal"]))), time.monotonic()

    def close(self) -> None:
        with self._lock:
            if not self._socket.closed:
                self._handshakes.close()
                self._socket.close(linger=0)
