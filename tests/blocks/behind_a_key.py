"""A keyed base station with a TUN interface, and those who try its feedback path. It runs in a network namespace."""

import contextlib
import select
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pmt
import pytest
from flowgraphs import running
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.stations.announcement import encode_announcement
from gnuradio.mpe.stations.network.feedback import FeedbackClient
from gnuradio.mpe.stations.network.uplink import encode_uplink
from packets import udp_packet
from support import wait_for

PORT, TAPPED_PORT = 5555, 5556
SECRET = bytes(range(32))
LINK = LinkSettings(payload_bytes=256)


class Wiretap:
    """Passes one connection on to the base station, and keeps what the user sent."""

    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", TAPPED_PORT))
        self.heard = []
        threading.Thread(target=self.relay, daemon=True).start()

    def relay(self):
        with self.listener:
            user = self.listener.accept()[0]
        self.base = socket.create_connection(("127.0.0.1", PORT))
        with contextlib.suppress(OSError):
            while True:
                for end in select.select([user, self.base], [], [])[0]:
                    data = end.recv(1 << 16)
                    if not data:
                        return
                    self.heard += [data] if end is user else []
                    (self.base if end is user else user).sendall(data)


class User:
    def __init__(self, base, user, secret, port=PORT):
        self.base = base
        self.user = user
        self.client = FeedbackClient(f"tcp://127.0.0.1:{port}", secret, user, "10.77.0.2/24")

    def send(self, message):
        self.client.attend()
        self.client.send(pmt.serialize_str(message))

    def report(self, address, as_user=None):
        user = self.user if as_user is None else as_user
        status = self.base.status()
        self.send(encode_announcement(user, LINK, None, f"{address}/24"))
        row = [1, 1j**user]
        self.send(mpe.make_message(H=row, noise=0.01, user=user, sequence=status["sequence"], epoch=status["epoch"]))

    def uplink(self, source, data):
        self.send(encode_uplink(self.user, udp_packet(source, "10.77.0.1", data)))


def interfaces():
    return [name for _, name in socket.if_nameindex() if name.startswith("mpe")]


def check(base, inbox):
    def arrived():
        return inbox.recv(100) if select.select([inbox], [], [], 0)[0] else None

    def served():
        return set(base.status()["users"].tolist())

    def count(key):
        return int(sum(base.status()[key]))

    wait_for(base.status)
    for secret, cause in ((None, "wants a key"), (bytes(32), "another one")):
        stranger = User(base, 3, secret)
        before = base.stats()["strangers"]

        def is_refused(stranger=stranger, before=before):
            stranger.report("10.77.0.5")
            stranger.uplink("10.77.0.5", b"stranger")
            return stranger.client.trouble and base.stats()["strangers"] > before

        wait_for(is_refused)
        assert cause in stranger.client.trouble
        assert (base.stats()["reports"], served(), arrived()) == (0, set(), None)
        stranger.client.close()

    tap = Wiretap()
    first = User(base, 0, SECRET, TAPPED_PORT)
    second = User(base, 1, SECRET)
    wait_for(lambda: first.report("10.77.0.2") or served() == {0})
    wait_for(lambda: second.report("10.77.0.2") or "user 0's" in second.client.refusal)
    wait_for(lambda: second.report("10.77.0.3", as_user=2) or base.stats()["malformed"])
    second.uplink("10.77.0.2", b"forged")
    wait_for(lambda: count("dropped_source") == 1)
    first.send(encode_uplink(0, udp_packet("10.77.0.2", "10.77.0.1")[:-1]))
    first.send(encode_uplink(0, udp_packet("10.77.0.2", "10.77.0.1", bytes(1500))))
    wait_for(lambda: base.status()["dropped_malformed"] == base.status()["dropped_oversized"] == 1)
    inbox.sendto(b"for nobody", ("10.77.0.9", 9))
    wait_for(lambda: base.status()["dropped_unrouted"])
    assert 2 not in served()

    tap.heard.append(b"")
    first.uplink("10.77.0.2", b"genuine")
    assert wait_for(arrived) == b"genuine"
    wait_for(lambda: not served() and not base.stats()["users_heard"])
    reports = base.stats()["reports"]
    before = base.stats()["strangers"]
    tap.base.sendall(b"".join(tap.heard[tap.heard.index(b"") :]))  # the last messages again, on their own connection
    wait_for(lambda: base.stats()["strangers"] > before)
    with socket.create_connection(("127.0.0.1", PORT)) as replay, contextlib.suppress(ConnectionError):
        replay.sendall(b"".join(tap.heard))  # and the whole session, on a new one
        while replay.recv(1 << 16):
            pass
    wait_for(lambda: base.stats()["strangers"] > before + 1)
    assert (base.stats()["reports"], served(), arrived(), count("packets_up")) == (reports, set(), None, 1)


def main(folder):
    key = folder / "key"
    key.write_bytes(SECRET)
    key.chmod(0o600)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    options = {"clock": time.monotonic, "burst": True, "test_pattern": True, "payload_bytes": LINK.payload_bytes}
    base = mpe.base_station(feedback=f"tcp://127.0.0.1:{PORT}", tun="10.77.0.1/24", key=key, **options)
    for arguments, cause in [
        ({"tun": "10.77.0.1/24"}, "has the address 10.77.0.1 already"),
        ({"tun": "10.78.0.2/24", "tun_name": "mpe0"}, "mpe0 exists already"),
        ({"tun": "10.78.0.2/24", "tun_name": "lo"}, "lo exists already"),
    ]:
        with pytest.raises(ValueError, match=cause):
            mpe.user_station(feedback=None, **arguments)
    assert interfaces() == [base.interface] == ["mpe0"]
    graph = gr.top_block()
    for antenna in range(2):
        graph.connect((base, antenna), blocks.null_sink(gr.sizeof_gr_complex))
    with contextlib.closing(base), running(graph), socket.socket(type=socket.SOCK_DGRAM) as inbox:
        inbox.bind(("10.77.0.1", 9))
        check(base, inbox)
    assert interfaces() == []


if __name__ == "__main__":
    main(Path(sys.argv[1]))
