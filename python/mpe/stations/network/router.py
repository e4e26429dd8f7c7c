"""The base station's side of the network: it routes packets to users' queues, and their packets to the interface."""

import contextlib
import functools
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...io.tun import Tun
from ...mac.network.ip import IpHeader, Subnets, interfaces, read_header
from ...mac.network.routes import Routes
from ...mac.tx.queues import PacketQueues
from .ports import Port, Reader, UdpInlet, mtu_of

_OF_A_QUEUE = {"packets_down": "sent", **{f"dropped_{why}": f"dropped_{why}" for why in ("full", "delay", "old")}}


class Router:
    """Opens a TUN interface with some addresses, or else a UDP port for each user.

    Attributes:
        name: The interface's, or an empty string.
    """

    def __init__(self, tun: str, tun_name: str, udp: Mapping[int, int], payload_bytes: int) -> None:
        self._mtu = mtu_of(payload_bytes)
        subnets = Subnets(interfaces(tun) if tun else ())
        self._routes = Routes(subnets)
        self._udp_users = set(udp)
        self._dropped = dict.fromkeys(("malformed", "oversized", "unrouted"), 0)
        self._up: Counter[int] = Counter()
        self._forged: Counter[int] = Counter()
        self._tun: Tun | None = None
        handlers: dict[Port, Callable[[bytes], None]] = {}
        with contextlib.ExitStack() as stack:
            if tun:
                self._tun = stack.enter_context(contextlib.closing(Tun(subnets.interfaces, self._mtu, tun_name)))
                handlers[self._tun] = self._on_packet
            for user, port in udp.items():
                inlet = stack.enter_context(contextlib.closing(UdpInlet(port)))
                handlers[inlet] = functools.partial(self._on_datagram, user)
            self._ports = stack.pop_all()
        self.name = self._tun.name if self._tun else ""
        self.reader = Reader(handlers)

    def feed(self, queues: PacketQueues, on_first: Callable[[int], Any]) -> None:
        """Name the queues to fill, and what to tell when an idle user gets a packet."""
        queues.is_timed = True
        self._queues = queues
        self._on_first = on_first

    def _queue(self, user: int, packet: bytes, flow: int) -> None:
        if self._queues.push(user, packet, flow):
            self._on_first(user)

    def _on_datagram(self, user: int, datagram: bytes) -> None:
        if not datagram:
            self._dropped["malformed"] += 1
        elif len(datagram) > self._queues.largest_packet:
            self._dropped["oversized"] += 1
        else:
            self._queue(user, datagram, 0)

    def _admitted(self, packet: bytes) -> IpHeader | None:
        """Return a packet's header, or else count why it is dropped."""
        header = read_header(packet)
        if header is None or len(packet) > self._mtu:
            self._dropped["malformed" if header is None else "oversized"] += 1
            return None
        return header

    def _on_packet(self, packet: bytes) -> None:
        header = self._admitted(packet)
        if header is None:
            return
        users = self._routes.users_for(header.destination, time.monotonic())
        if not users:
            self._dropped["unrouted"] += 1
        for user in users:
            self._queue(user, packet, header.flow)

    def announce(self, user: int, addresses: str) -> str:
        """Take a user's addresses. Return why not, or an empty string."""
        if not self._tun:
            return "the base station has no `tun`. Give it one." if addresses else ""
        if not addresses:
            return "it announces none. Give its station `tun`."
        try:
            self._routes.announce(user, interfaces(addresses), time.monotonic())
        except ValueError as error:
            return str(error)
        return ""

    def take_uplink(self, user: int, packet: bytes) -> None:
        """Put a user's packet on the interface, if it is from that user's own address."""
        header = self._admitted(packet)
        if header is None:
            return
        if self._tun and self._routes.is_own(user, header.source):
            self._tun.write(packet)
            self._up[user] += 1
        else:
            self._forged[user] += 1

    def status(self) -> dict[str, Any]:
        """Return the counts, with an entry for each of `network_users` in those that are a user's own."""
        counts = self._queues.counts()
        users = sorted({*counts, *self._udp_users, *self._routes.users(), *self._forged})

        def of_queues(key: str, kind: type) -> np.ndarray:
            return np.array([counts.get(user, {}).get(key, 0) for user in users], kind)

        return {
            "network_users": np.array(users, np.int64),
            **{name: of_queues(key, np.int64) for name, key in _OF_A_QUEUE.items()},
            "queue_delay": of_queues("queue_delay", float),
            "packets_up": np.array([self._up[user] for user in users], np.int64),
            "dropped_source": np.array([self._forged[user] for user in users], np.int64),
            **{f"dropped_{why}": count for why, count in self._dropped.items()},
        }

    def close(self) -> None:
        """Remove the interface, or give the ports up."""
        self.reader.stop()
        self._ports.close()
