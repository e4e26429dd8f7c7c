"""A user's side of the network: packets from the air go to its computer, and its own go up the feedback path."""

import socket
from collections.abc import Callable
from typing import Any

from ...io.tun import Tun
from ...mac.network.ip import Subnets, interfaces, read_header
from .ports import LOOPBACK, Reader, mtu_of


class Host:
    """Opens a TUN interface with some addresses, or else sends datagrams to a UDP port.

    Attributes:
        name: The interface's, or an empty string.
        counts: Of the packets that went each way, and of those that were dropped.
        send_up: Set it before the reader starts.
    """

    send_up: Callable[[bytes], Any]

    def __init__(self, tun: str, tun_name: str, udp: int | None, payload_bytes: int) -> None:
        self._mtu = mtu_of(payload_bytes)
        self._subnets = Subnets(interfaces(tun) if tun else ())
        self._tun = Tun(self._subnets.interfaces, self._mtu, tun_name) if tun else None
        self._port = udp
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self.name = self._tun.name if self._tun else ""
        self.reader = Reader({self._tun: self._on_own} if self._tun else {})
        reasons = ("malformed", "oversized", "unrouted", "source")
        self.counts = dict.fromkeys(("packets_down", "packets_up", *(f"dropped_{why}" for why in reasons)), 0)

    def _fault(self, packet: bytes, is_own: bool) -> str:
        """Return why a packet may not pass, or an empty string."""
        header = read_header(packet)
        if header is None:
            return "malformed"
        if len(packet) > self._mtu:
            return "oversized"
        if is_own:
            return "" if header.source in self._subnets.own else "source"
        is_for_us = header.destination in self._subnets.own or self._subnets.is_for_all(header.destination)
        return "" if is_for_us else "unrouted"

    def _on_own(self, packet: bytes) -> None:
        fault = self._fault(packet, is_own=True)
        self.counts[f"dropped_{fault}" if fault else "packets_up"] += 1
        if not fault:
            self.send_up(packet)

    def deliver(self, packet: bytes) -> None:
        """Hand the computer a packet from the air."""
        fault = self._fault(packet, is_own=False) if self._tun else ""
        try:
            if self._tun and not fault:
                self._tun.write(packet)
            elif not self._tun:
                self._socket.sendto(packet, (LOOPBACK, self._port))
        except OSError:  # someone has taken the interface down
            fault = "unrouted"
        self.counts[f"dropped_{fault}" if fault else "packets_down"] += 1

    def close(self) -> None:
        """Remove the interface."""
        self.reader.stop()
        self._socket.close()
        if self._tun:
            self._tun.close()
