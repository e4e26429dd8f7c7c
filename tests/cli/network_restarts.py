"""For an enclosure: send to groups, and keep TCP connections open while each end is killed. Print what arrived."""

import json
import random
import socket
import subprocess
import sys
import threading

from gnuradio.mpe.cli._network_namespaces import BASE, Network, address

PORT = 7000
DEADLINE = 90
IP_MULTICAST_ALL = 49
GROUPS = {"broadcast": "10.77.0.255", "multicast": "224.0.0.1", "multicast6": "ff02::1"}


def echo(connection):
    while data := connection.recv(4096):
        connection.sendall(data)


def serve_as_user():
    """Answer datagrams with their own bytes, and echo streams."""
    datagrams = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    datagrams.setsockopt(socket.IPPROTO_IP, IP_MULTICAST_ALL, 1)  # else a dual-stack socket hears no IPv4 group
    datagrams.bind(("::", PORT))
    listener = socket.create_server(("::", PORT), family=socket.AF_INET6, dualstack_ipv6=True)

    def answer():
        while True:
            data, sender = datagrams.recvfrom(100)
            datagrams.sendto(data + b" " + sys.argv[1].encode(), sender)

    threading.Thread(target=answer, daemon=True).start()
    print(flush=True)
    while True:
        threading.Thread(target=echo, args=[listener.accept()[0]], daemon=True).start()


def who_hears(network, name, group):
    is_v6 = ":" in group
    sender = socket.socket(socket.AF_INET6 if is_v6 else socket.AF_INET, socket.SOCK_DGRAM)
    sender.bind((address(BASE, 6 if is_v6 else 4), 0))  # which picks the interface for IPv4
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    sender.settimeout(0.5)
    heard = set()

    def ask():
        sender.sendto(name.encode(), (group, PORT, 0, socket.if_nametoindex("mpe0")) if is_v6 else (group, PORT))
        try:
            while len(heard) < 2:
                heard.add(sender.recv(100).decode())
        except TimeoutError:
            return False
        return True

    network.wait(DEADLINE, ask)
    return sorted(heard)


def main():
    network = Network(2, ["--waveform=ofdm", "--sample-rate=250e3", "--payload-bytes=256"], ["--snr=25"])
    assert not network.silent_users()
    for user in network.users:
        network.start(user, [sys.executable, __file__, str(user)], stdout=subprocess.PIPE).stdout.readline()
    results = {name: who_hears(network, name, group) for name, group in GROUPS.items()}
    streams = [socket.create_connection((address(1, version), PORT), DEADLINE) for version in (4, 6)]
    readers = [stream.makefile("rb") for stream in streams]
    for name, station in {"base station": BASE, "user": 1}.items():
        data = random.Random(name).randbytes(6000)
        for stream in streams:
            stream.sendall(data[:4000])
        first = [reader.read(100) for reader in readers]  # the rest is on its way
        network.stations[station].kill()
        network.stations[station].wait()
        for stream in streams:
            stream.sendall(data[4000:])
        network.start_station(station)
        assert not network.silent_users()
        results[name] = [start + reader.read(len(data) - 100) == data for start, reader in zip(first, readers)]
    print(json.dumps(results))


if __name__ == "__main__":
    serve_as_user() if sys.argv[1:] else main()
