import math
import random

import pytest
from gnuradio.mpe.io.keys import read_key
from gnuradio.mpe.mac import packets
from gnuradio.mpe.mac.arq.selective_repeat import ReliableInbox
from gnuradio.mpe.mac.network.codel import Limits, TimedQueue
from gnuradio.mpe.mac.network.ip import Subnets, interfaces, read_header
from gnuradio.mpe.mac.network.outbox import TimedOutbox
from gnuradio.mpe.mac.network.routes import LEASE_SECONDS, Routes
from hypothesis import given
from hypothesis import strategies as st
from packets import udp_packet

LIMITS = Limits(target=0.005, interval=0.1, max_age=2.0)


def packed(text):
    return read_header(udp_packet(text, text)).source


@given(st.ip_addresses(v=4) | st.ip_addresses(v=6), st.binary(max_size=40), st.integers(1, 30))
def test_a_packet_is_read_whole_or_not_at_all(address, data, change):
    packet = udp_packet(address, address, data)
    assert read_header(packet)[:2] == (address.packed, address.packed)
    assert read_header(packet[:-change]) is None
    assert read_header(packet + bytes(change)) is None


@given(st.binary(max_size=60))
def test_any_bytes_are_a_packet_of_their_own_length_or_none(data):
    assert read_header(data) is None or (data[0] >> 4 in (4, 6) and len(data) >= 20)


@pytest.mark.parametrize(
    "text", ["10.77.0.1", "10.77.0.0/24", "10.77.0.255/24", "224.0.0.1/24", "host/24", "10.0.0.1/8,", "fd77::1/200"]
)
def test_an_address_needs_a_host_and_a_prefix(text):
    with pytest.raises(ValueError, match=r"as in 10\.77\.0\.1/24"):
        interfaces(text)


def test_a_user_keeps_its_address_against_others_until_it_has_long_been_silent():
    routes = Routes(Subnets(interfaces("10.77.0.1/24,fd77::1/64")))
    routes.announce(0, interfaces("10.77.0.2/24,fd77::2/64"), 0.0)
    routes.announce(1, interfaces("10.77.0.3/24"), 4.0)
    for wanted, cause in [("fd77::2/64", "user 0's"), ("10.77.0.1/24", "base station's"), ("10.78.0.2/24", "no host")]:
        with pytest.raises(ValueError, match=cause):
            routes.announce(1, interfaces(wanted), 4.0)
    assert [routes.users_for(packed(text), 4.0) for text in ("fd77::2", "10.77.0.3", "10.77.0.9")] == [[0], [1], []]
    for everyone in ("10.77.0.255", "255.255.255.255", "224.0.0.1", "ff02::1"):
        assert [routes.users_for(packed(everyone), now) for now in (4.0, 6.0)] == [[0, 1], [1]]
    assert not routes.is_own(1, packed("10.77.0.2"))
    routes.announce(1, interfaces("10.77.0.2/24"), LEASE_SECONDS + 1)
    assert [routes.users_for(packed(text), 99.0) for text in ("10.77.0.2", "10.77.0.3")] == [[1], []]


def test_codel_drops_at_the_times_of_its_control_law():
    queue = TimedQueue(LIMITS)
    drops = []
    for step in range(600):
        now = step / 1000
        queue.push(bytes(1000), 0, now)
        queue.push(bytes(1000), 0, now)
        queue.pop(now)
        drops += [now] * (queue.dropped["delay"] - len(drops))
    expected = [0.11 + sum(0.1 / math.sqrt(n) for n in range(1, count + 1)) for count in range(len(drops))]
    assert len(drops) > 8
    assert drops == pytest.approx(expected, abs=0.003)


def test_a_sparse_flow_passes_a_download_and_a_flood_is_bounded():
    queue = TimedQueue(LIMITS)
    for _ in range(2000):
        queue.push(bytes(1500), 1, 0.0)
    queue.pop(0.0)
    queue.push(b"ping", 2, 0.0)
    assert queue.pop(0.0).data == b"ping"
    assert (len(queue), queue.dropped["full"]) == (1023, 976)
    queue.expire(2.1)
    assert (queue.pop(2.1), queue.dropped["old"]) == (None, 1023)


def test_a_packet_that_cannot_arrive_is_given_up_and_later_ones_pass():
    now = 0.0
    outbox = TimedOutbox(248, random.Random(0), 0.01, lambda: now)
    inbox = ReliableInbox(random.Random(1))
    arrived = []
    arrivals = {10: b"early", 20: b"lost" * 100, 300: b"late"}
    for frame in range(320):
        now = frame / 100
        outbox.acknowledge(frame, inbox.acknowledgement())
        if frame in arrivals:
            outbox.push(arrivals[frame], 0)
        is_due = outbox.has_something_to_send()
        assert not (is_due and 225 < frame < 300)
        payload = outbox.payload(1024, frame) if is_due else b""
        if not 20 <= frame < 280:
            arrived += inbox.take(packets.extract(payload, True, inbox.session))
    assert [packet.data for packet in arrived] == [b"early", b"late"]
    assert (outbox.counts()["sent"], outbox.counts()["dropped_old"], outbox.counts()["queued"]) == (2, 1, 0)


@pytest.mark.parametrize(
    ("size", "mode", "cause"),
    [(None, 0, "No such file.*urandom"), (31, 0o600, "31 bytes"), (5000, 0o600, "too many"), (32, 0o644, "chmod 600")],
)
def test_a_poor_key_is_named_with_the_way_out(size, mode, cause, tmp_path):
    path = tmp_path / "key"
    if size:
        path.write_bytes(bytes(size))
        path.chmod(mode)
    with pytest.raises(ValueError, match=cause):
        read_key(path)


def test_a_flood_costs_packets_but_never_the_session():
    now = 0.0
    outbox = TimedOutbox(248, random.Random(0), 0.01, lambda: now)
    inbox = ReliableInbox(random.Random(1))
    acknowledgements = []
    sessions = set()
    for frame in range(400):
        now = frame / 100
        acknowledgements.append(inbox.acknowledgement())
        if frame >= 4:
            outbox.acknowledge(frame - 4, acknowledgements[frame - 4])
        for _ in range(4):
            outbox.push(bytes(1000), 0)
        if outbox.has_something_to_send():
            inbox.take(packets.extract(outbox.payload(1024, frame), True, inbox.session))
        sessions.add(inbox.session)
    assert len(sessions - {0}) == 1
    assert outbox.counts()["sent"] > 350
