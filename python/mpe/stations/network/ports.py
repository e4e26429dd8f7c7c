"""Where a station meets its computer: a TUN interface or UDP on loopback, and the thread that reads them."""

import errno
import ipaddress
import select
import socket
import threading
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from ... import _checks
from ...mac.network.ip import USUAL_MTU, interfaces
from ...mac.tx.sizes import largest_retransmitted
from ...phy.header import MAX_USER

LOOPBACK = "127.0.0.1"
_LONGEST_DATAGRAM = 65535
_POLL_SECONDS = 0.05
_AT_ONCE = 64  # packets from one port, before the others get a turn


def mtu_of(payload_bytes: int) -> int:
    """Return the MTU of both ends' interfaces."""
    return min(USUAL_MTU, largest_retransmitted(payload_bytes))


def _is_local(address: str) -> bool:
    if not address.startswith("tcp://"):
        return not address or address.startswith("ipc://")
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def check_network(tun: str | None, tun_name: str, udp: Any, feedback: str | None, key: Any) -> None:
    """Refuse a station's arguments that do not go together."""
    if tun and udp:
        raise ValueError("`tun` and `udp` both take the link, so give only one.")
    if tun_name and not tun:
        raise ValueError("`tun_name` needs `tun`.")
    if tun:
        interfaces(tun)
    if tun and not (key or _is_local(feedback or "")):
        raise ValueError(
            f"with `tun`, anyone who reaches {feedback} could send packets into the network. "
            "Give both ends the same `key` file, or use a loopback or ipc address."
        )


def udp_port(name: str, port: Any) -> int:
    """Check a port's number."""
    return _checks.integer(name, port, 1, 65535)


def ports_by_user(name: str, ports: Any) -> dict[int, int]:
    """Check a dictionary from user id to port, or a list of such pairs."""
    try:
        pairs = [(user, port) for user, port in (ports.items() if isinstance(ports, Mapping) else ports)]
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a dictionary from user id to port, but got {_checks.shown(ports)}.") from None
    checked = {_checks.integer("a user id", user, 0, MAX_USER): udp_port(name, port) for user, port in pairs}
    if len(set(checked.values())) < len(pairs):
        raise ValueError(f"`{name}` names a user or a port twice. Give each user one port of its own.")
    return checked


class Port(Protocol):
    """A source of packets."""

    def fileno(self) -> int: ...

    def read(self) -> bytes | None:
        """Return the next packet, or None if none waits."""

    def close(self) -> None: ...


class UdpInlet:
    """Takes datagrams at a port on loopback."""

    def __init__(self, port: int) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            self._socket.bind((LOOPBACK, port))
        except OSError as error:
            self.close()
            cause = "another program holds it" if error.errno == errno.EADDRINUSE else error.strerror
            raise ValueError(f"`udp` cannot use the port {port}: {cause}. Give another.") from None

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> bytes | None:
        try:
            return self._socket.recv(_LONGEST_DATAGRAM)
        except BlockingIOError:
            return None

    def close(self) -> None:
        self._socket.close()


class Reader:
    """Calls each port's handler with its packets, on a thread of its own, from `start` to `stop`.

    Attributes:
        failure: Why it has stopped before its time, or an empty string.
    """

    def __init__(self, handlers: Mapping[Port, Callable[[bytes], None]]) -> None:
        self._handlers = handlers
        self._thread: threading.Thread | None = None
        self._is_wanted = False
        self.failure = ""

    def start(self) -> None:
        self._is_wanted = True
        self._thread = threading.Thread(target=self._run, name="gr-mpe network", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._is_wanted = False
        if self._thread:
            self._thread.join()

    def _run(self) -> None:
        try:
            while self._is_wanted:
                for port in select.select(list(self._handlers), [], [], _POLL_SECONDS)[0]:
                    self._drain(port)
        except (OSError, ValueError) as error:
            self.failure = f"this end's interface has gone ({error}). Start the station again."

    def _drain(self, port: Port) -> None:
        for _ in range(_AT_ONCE):
            packet = port.read()
            if packet is None:
                return
            self._handlers[port](packet)
