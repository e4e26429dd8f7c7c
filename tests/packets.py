"""IP packets, built by hand."""

import ipaddress
import struct


def _checksum(header):
    total = sum(struct.unpack(f">{len(header) // 2}H", header))
    return 0xFFFF - (total % 0xFFFF or 0xFFFF)


def udp_packet(source, destination, data=b"hello", port=9):
    source, destination = ipaddress.ip_address(source), ipaddress.ip_address(destination)
    body = struct.pack(">4H", 9, port, 8 + len(data), 0) + data
    addresses = source.packed + destination.packed
    if source.version == 6:
        return struct.pack(">IHBB", 6 << 28, len(body), 17, 64) + addresses + body
    start = struct.pack(">BBHHHBB", 0x45, 0, 20 + len(body), 0, 0, 64, 17)
    return start + struct.pack(">H", _checksum(start + addresses)) + addresses + body
