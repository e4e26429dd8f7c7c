"""Binding a ZeroMQ address, with a clear error."""

import contextlib
import errno
import os
import re
import socket
from collections.abc import Iterator
from pathlib import Path

import zmq

from ._messages.wire import MAX_BYTES

_MOST_UNREAD = 256  # messages of one peer


@contextlib.contextmanager
def explained(address: str) -> Iterator[None]:
    """Turn a socket's refusal of an address into a clear error. The stock blocks raise a RuntimeError."""
    try:
        yield
    except (RuntimeError, OSError, zmq.ZMQError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        if os.strerror(errno.EADDRINUSE) in cause:
            raise ValueError(
                f"cannot use the ZeroMQ address {address}: another station or program holds it. "
                "Stop that one, or give both ends another address."
            ) from None
        raise ValueError(
            f"cannot use the ZeroMQ address {address}: {cause}. Give a free one like tcp://127.0.0.1:5555."
        ) from None


def _numeric(address: str) -> str:
    """Return an address with its host's name looked up, since ZeroMQ binds only numbers and interfaces."""
    match = re.fullmatch(r"tcp://([\w.-]*[A-Za-z][\w.-]*):(\d+)", address)
    if not match or match[1] in (name for _, name in socket.if_nameindex()):
        return address
    host = socket.gethostbyname(match[1])
    is_own_name = match[1].partition(".")[0].lower() == socket.gethostname().partition(".")[0].lower() != "localhost"
    if is_own_name and host.startswith("127."):  # as Debian has it, though other computers know it by another number
        host = "*"
    return f"tcp://{host}:{match[2]}"


@contextlib.contextmanager
def binding(address: str) -> Iterator[str]:
    """Like `explained`, and give the address to bind.

    ZeroMQ would delete whatever stands at an ipc path, a live socket or a file.
    """
    with explained(address):
        path = Path(address.removeprefix("ipc://"))
        if address.startswith("ipc://") and path.is_socket():
            with socket.socket(socket.AF_UNIX) as probe:
                probe.setblocking(False)
                if probe.connect_ex(str(path)) != errno.ECONNREFUSED:
                    raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))
        elif address.startswith("ipc://") and path.exists():
            raise OSError(errno.EEXIST, "a file that is not a socket stands there")
        yield _numeric(address)


def bind_for_feedback(bound: zmq.Socket, address: str) -> None:
    """Have a SUB or XSUB socket take the receivers' messages."""
    bound.setsockopt(zmq.MAXMSGSIZE, MAX_BYTES)
    bound.setsockopt(zmq.RCVHWM, _MOST_UNREAD)
    if bound.type == zmq.XSUB:
        bound.send(b"\x01")  # its way to subscribe to all
    else:
        bound.subscribe(b"")
    with binding(address) as local:
        bound.bind(local)


def feedback_socket(address: str) -> zmq.Socket:
    """Return a socket that is bound for the receivers' messages."""
    bound: zmq.Socket = zmq.Context.instance().socket(zmq.SUB)
    try:
        bind_for_feedback(bound, address)
    except BaseException:
        bound.close(linger=0)
        raise
    return bound
