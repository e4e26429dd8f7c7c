"""What the link reads in an IP packet, and the addresses of one end."""

import ipaddress
import struct
from typing import NamedTuple

from ... import _checks

Interface = ipaddress.IPv4Interface | ipaddress.IPv6Interface
USUAL_MTU = 1500
_MOST_ADDRESSES = 4
_IPV4 = struct.Struct(">BxH2xHxB2x4s4s")  # version and length, total length, fragment, protocol, and the addresses
_IPV6 = struct.Struct(">4xHBx16s16s")  # payload length, protocol, and the addresses
_FRAGMENT = 0x3FFF
_WITH_PORTS = (6, 17)  # TCP and UDP
_EVERYONE = bytes([255] * 4)


class IpHeader(NamedTuple):
    """The addresses are packed."""

    source: bytes
    destination: bytes
    flow: int  # equal for the packets of one connection


def read_header(packet: bytes) -> IpHeader | None:
    """Return a packet's header, or None unless it is IPv4 or IPv6 and exactly as long as it says."""
    version = packet[0] >> 4 if packet else 0
    if version == 4 and len(packet) >= _IPV4.size:
        first, length, fragment, protocol, source, destination = _IPV4.unpack_from(packet)
        start = 4 * (first & 15)
    elif version == 6 and len(packet) >= _IPV6.size:
        length, protocol, source, destination = _IPV6.unpack_from(packet)
        start = _IPV6.size
        length += start
        fragment = 0
    else:
        return None
    if length != len(packet) or not _IPV4.size <= start <= length:
        return None
    ports = packet[start : start + 4] if protocol in _WITH_PORTS and not fragment & _FRAGMENT else b""
    return IpHeader(source, destination, hash((source, destination, protocol, ports)))


def interfaces(text: str) -> tuple[Interface, ...]:
    """Check one end's addresses, each with its prefix, with commas between them."""
    parts = str(text).split(",")
    try:
        found = tuple(ipaddress.ip_interface(part.strip()) for part in parts[:_MOST_ADDRESSES])
    except ValueError:
        found = ()
    if len(set(found)) != len(parts) or "%" in str(text) or not all(map(_is_a_host, found)):
        raise ValueError(
            f"tun must be up to {_MOST_ADDRESSES} hosts' addresses with their prefixes, as in 10.77.0.1/24 or "
            f"10.77.0.1/24,fd77::1/64, but got {_checks.shown(text)}."
        )
    return found


def _is_a_host(interface: Interface) -> bool:
    address = interface.ip
    network = interface.network
    is_special = address.is_multicast or address.is_loopback or address.is_unspecified
    is_an_edge = network.num_addresses > 2 and address in (network.network_address, network.broadcast_address)
    return network.num_addresses > 1 and not (is_special or is_an_edge)


class Subnets:
    """One end's addresses, and those that everyone shares."""

    def __init__(self, own: tuple[Interface, ...]) -> None:
        self.interfaces = own
        self.own = frozenset(interface.ip.packed for interface in own)
        wide = [each.network for each in own if each.version == 4 and each.network.num_addresses > 2]
        self._broadcasts = {_EVERYONE, *(network.broadcast_address.packed for network in wide)}

    def is_for_all(self, destination: bytes) -> bool:
        """Whether an address is broadcast or multicast."""
        is_multicast = destination[0] >> 4 == 14 if len(destination) == 4 else destination[0] == 255
        return is_multicast or destination in self._broadcasts
