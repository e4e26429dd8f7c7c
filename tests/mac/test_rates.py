"""Windows and timeouts that follow the rate and the round trip, in simulated time."""

import io
import random
from collections import deque

import pytest
from gnuradio.mpe.mac.arq.selective_repeat import ReliableInbox
from gnuradio.mpe.mac.packets import extract
from gnuradio.mpe.mac.transfer import window
from gnuradio.mpe.mac.transfer.byte_queue import ByteQueue
from gnuradio.mpe.mac.transfer.protocol import StreamReceiver, StreamSender
from gnuradio.mpe.mac.tx.queues import PacketQueues

FRAME_SECONDS = 0.005


class Endless(io.RawIOBase):
    length = None

    def read(self, count):
        return bytes(count)


def stream(size, round_trip, seconds):
    """Return the share of the air that a stream's bytes fill in its last second, and the most ever unconfirmed."""
    queues = PacketQueues(256, 8192, True, 0, frame_seconds=FRAME_SECONDS)
    inbox = ReliableInbox(random.Random(0))
    sink = ByteQueue()
    sender = StreamSender(Endless(), random.Random(0), FRAME_SECONDS)
    receiver = StreamReceiver(sink)
    feedback = deque()
    arrived = []
    widest = 0
    for frame in range(round(seconds / FRAME_SECONDS)):
        for record in sender.records(frame * FRAME_SECONDS):
            assert queues.offer(0, record, stream=True)
        widest = max(widest, (sender._sent or 0) - sender.confirmed)
        feedback.append((frame, inbox.acknowledgement(), receiver.progress()))
        for packet in inbox.take(extract(queues.payload(0, size, frame, True), True, inbox.session)):
            receiver.take(packet.data)
        sink.read(1 << 20)
        arrived.append(receiver.have)
        if len(feedback) > round_trip / FRAME_SECONDS:
            then, acknowledgement, progress = feedback.popleft()
            queues.acknowledge(0, then, acknowledgement)
            sender.on_progress(progress)
    return (arrived[-1] - arrived[-201]) / (200 * size), widest


@pytest.mark.parametrize(("size", "round_trip"), [(8192, 0.06), (16384, 0.06), (8192, 0.2)])
def test_a_stream_fills_13_and_26_megabits_a_second(size, round_trip):
    share, widest = stream(size, round_trip, 3.5)
    assert share > 0.96
    assert window.LEAST_BYTES < widest <= window.MOST_BYTES


def test_a_slow_link_keeps_the_least_window():
    assert stream(512, 0.06, 2)[1] == window.LEAST_BYTES


def test_records_and_packets_have_room_of_their_own():
    queues = PacketQueues(4, 1024, True)
    records = sum(queues.offer(0, b"\2" + number.to_bytes(2, "big"), stream=True) for number in range(2200))
    assert records == 2 * window.MOST_RECORDS
    assert sum(queues.offer(0, b"plain") for _ in range(9)) == 4


@pytest.mark.parametrize(("frame_seconds", "frames"), [(None, 25), (1.0, 25), (0.001, 500)])
def test_a_silent_receiver_keeps_its_place_for_25_frames_and_half_a_second(frame_seconds, frames):
    queues = PacketQueues(4, 1024, True, frame_seconds=frame_seconds)
    old, new = (ReliableInbox(random.Random(seed)).acknowledgement() for seed in (1, 2))
    queues.acknowledge(0, 0, old)
    queues.acknowledge(0, frames, new)
    assert queues.on_air()[0].receiver == old.receiver
    queues.acknowledge(0, frames + 1, new)
    assert queues.on_air()[0].receiver == new.receiver


def test_what_is_on_air_is_what_a_receiver_that_misses_nothing_acknowledges():
    rng = random.Random(0)
    queues = PacketQueues(256, 1024, True)
    inbox = ReliableInbox(rng)
    for _ in range(40):
        queues.offer(3, rng.randbytes(rng.randrange(1, 2000)))
    assert queues.on_air() == {}
    for frame in range(100):
        if frame % 3 == 0:
            queues.acknowledge(3, frame, inbox.acknowledgement())
        inbox.take(extract(queues.payload(3, 768, frame, True), True, inbox.session))
        assert queues.on_air() == {3: inbox.acknowledgement()}
    assert queues.counts()[3] == {"queued": 0, "sent": 40, "retransmitted": 0, "rivals": 0}
