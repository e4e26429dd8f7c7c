"""CurveZMQ from one shared secret, and how a socket learns that a handshake has failed.

The base station and each user id have a key pair, derived from the secret with HMAC. CurveZMQ then authenticates both
ends, encrypts, and refuses any replay. It also tells the base station which user id a connection was made under.
"""

import hmac
import uuid

import zmq
from zmq.utils import z85
from zmq.utils.monitor import parse_monitor_message

from ...phy.header import MAX_USER

_ZAP_ADDRESS = "inproc://zeromq.zap.01"  # fixed by ZeroMQ's RFC 27
_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


def _key_pair(secret: bytes, owner: str) -> tuple[bytes, bytes]:
    """Return a public key and a secret one."""
    if not zmq.has("curve"):
        raise ValueError("`key` needs a ZeroMQ with CURVE, and this one was built without. Install pyzmq with pip.")
    private = z85.encode(hmac.digest(secret, f"gr-mpe feedback 1 {owner}".encode(), "sha256"))
    return zmq.curve_public(private), private


def secure_user(socket: zmq.Socket, secret: bytes, user: int) -> None:
    """Have a socket connect as one user, and only to a base station with the same secret."""
    socket.curve_publickey, socket.curve_secretkey = _key_pair(secret, f"user {user}")
    socket.curve_serverkey = _key_pair(secret, "base station")[0]


class Doorkeeper:
    """Lets only those with the secret connect to a socket. A ZeroMQ context can have one."""

    def __init__(self, socket: zmq.Socket, secret: bytes) -> None:
        socket.curve_publickey, socket.curve_secretkey = _key_pair(secret, "base station")
        socket.curve_server = True
        self._users = {z85.decode(_key_pair(secret, f"user {user}")[0]): user for user in range(MAX_USER + 1)}
        self._requests = socket.context.socket(zmq.REP)
        self._requests.bind(_ZAP_ADDRESS)

    def answer(self) -> None:
        """Answer ZeroMQ's questions about new connections."""
        while self._requests.poll(0):
            version, request, *_, public_key = self._requests.recv_multipart()
            user = self._users.get(public_key)
            verdict = [b"400", b"unknown key", b""] if user is None else [b"200", b"OK", b"%d" % user]
            self._requests.send_multipart([version, request, *verdict, b""])

    def close(self) -> None:
        self._requests.close(linger=0)


class Handshakes:
    """Watches a socket's handshakes. Close it before the socket."""

    def __init__(self, socket: zmq.Socket) -> None:
        address = f"inproc://gr-mpe-{uuid.uuid4()}"
        self._socket = socket
        self._events = socket.context.socket(zmq.PAIR)
        self._events.setsockopt(zmq.RCVHWM, 0)  # a full queue would stop ZeroMQ's own thread
        socket.monitor(address, _HANDSHAKES)
        self._events.connect(address)

    def news(self) -> list[tuple[int, int]]:
        """Return the events since the last call, each with its detail."""
        events = []
        while self._events.poll(0):
            event = parse_monitor_message(self._events.recv_multipart())
            events.append((int(event["event"]), int(event["value"])))
        return events

    def close(self) -> None:
        self._socket.monitor(None, 0)
        self._events.close(linger=0)
