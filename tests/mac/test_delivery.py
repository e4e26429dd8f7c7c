"""Packets and byte streams between plain objects, over a link that loses, delays, repeats and reorders."""

import hashlib
import io
import random
import zlib

import pytest
from gnuradio.mpe.mac import packets
from gnuradio.mpe.mac.arq.selective_repeat import WINDOW, Acknowledgement, ReliableInbox, ReliableOutbox
from gnuradio.mpe.mac.packets import STREAM_INDEX, Packet, extract
from gnuradio.mpe.mac.rx.delivery import Delivery
from gnuradio.mpe.mac.transfer.protocol import StreamReceiver, StreamSender
from gnuradio.mpe.mac.transfer.timeout import Timeout
from gnuradio.mpe.mac.tx.queues import PacketQueues
from hypothesis import given, settings
from hypothesis import strategies as st

seeds, losses = st.integers(0, 2**32), st.sampled_from([0, 0.1, 0.5])


def damaged(payload, rng, loss):
    result = bytearray(payload)
    for start in range(0, len(result), 256):
        if rng.random() < loss:
            result[rng.randrange(start, min(start + 256, len(result)))] ^= 1 << rng.randrange(8)
    return bytes(result)


class Path:
    """Feedback: each message is lost, or comes once or twice, up to `delay` frames late."""

    def __init__(self, rng, loss, delay):
        self.rng, self.loss, self.delay, self.under_way = rng, loss, delay, []

    def pass_on(self, message, frame):
        if self.rng.random() >= self.loss:
            self.under_way += [
                (frame + self.rng.randint(0, self.delay), message) for _ in range(self.rng.choice([1, 1, 2]))
            ]
        due = [message for time, message in self.under_way if time <= frame]
        self.under_way = [item for item in self.under_way if item[0] > frame]
        return self.rng.sample(due, len(due))


class Link:
    def __init__(self, seed, loss=0.0, feedback_loss=0.0, delay=0, payload=1024):
        self.rng, self.loss, self.size, self.frame = random.Random(seed), loss, payload, 0
        self.acknowledgements, self.replies = (Path(self.rng, feedback_loss, delay) for _ in range(2))
        self.restart_transmitter()
        self.restart_receiver()

    def restart_transmitter(self):
        self.queues, self.epoch = PacketQueues(256, self.size, True, self.rng.random()), self.rng.random()

    def restart_receiver(self):
        self.inbox = ReliableInbox(self.rng)

    def step(self):
        """Send one frame at a random rate, and return what the receiver delivers."""
        self.frame += 1
        report = self.epoch, self.frame, self.inbox.acknowledgement().pack()
        payload = self.queues.payload(0, self.size * self.rng.choice([2, 3, 4]) // 4, self.frame, True)
        for epoch, frame, data in self.acknowledgements.pass_on(report, self.frame):
            if epoch == self.epoch:
                self.queues.acknowledge(0, frame, Acknowledgement.unpack(data))
        self.payload = payload
        if self.rng.random() < self.loss / 2:
            return []
        return self.inbox.take(packets.extract(damaged(payload, self.rng, self.loss), True, self.inbox.session))


@given(seeds, losses, losses, st.integers(0, 12))
def test_packets_arrive_in_order_and_once_each(seed, loss, feedback_loss, delay):
    link = Link(seed, loss, feedback_loss, delay)
    sent = [link.rng.randbytes(link.rng.choice([1, 248, 249, 1500])) for _ in range(30)]
    assert all(link.queues.offer(0, data) for data in sent)
    received = [packet for _ in range(1200) if link.queues.counts()[0]["queued"] for packet in link.step()]
    assert [packet[:2] for packet in received] == list(enumerate(sent))
    assert loss or not link.queues.counts()[0]["retransmitted"]


def test_the_numbers_wrap_and_the_window_is_bounded():
    link, offered, received, widest = Link(1, 0.05, 0.2, 30), 0, [], 0
    while len(received) < 70_000:
        while link.queues.offer(0, offered.to_bytes(3, "big")):
            offered += 1
        received += [int.from_bytes(packet.data, "big") for packet in link.step()]
        widest = max(widest, offered - len(received))
    assert received == list(range(len(received)))
    assert WINDOW < widest <= WINDOW + 256


def test_a_new_receiver_gets_every_packet_that_the_old_one_had_not():
    link, sent = Link(2), [bytes([number]) * 1000 for number in range(20)]
    for data in sent:
        link.queues.offer(0, data)
    before = [packet.data for _ in range(12) for packet in link.step()]
    link.restart_receiver()
    after = [packet.data for _ in range(100) for packet in link.step()]
    assert before and before == sent[: len(before)]
    assert after == sent[-len(after) :]
    assert 0 <= len(before) + len(after) - len(sent) <= 1  # the last may have come without its acknowledgement


@pytest.mark.parametrize("change", [{"expected": 500}, {"later": 1 << 40}, {"later": 1}, {"expected": -1}])
def test_an_acknowledgement_of_pieces_never_sent_changes_nothing(change):
    link = Link(3)
    for number in range(8):
        link.queues.offer(0, bytes([number]) * 900)
    received = [packet for _ in range(5) for packet in link.step()]
    true = link.inbox.acknowledgement()
    first = link.queues._outboxes[0]._first
    false = true._replace(
        **{key: (first + value) % 2**16 if key == "expected" else value for key, value in change.items()}
    )
    with pytest.raises(ValueError, match="never sent"):
        link.queues.acknowledge(0, link.frame + 1, false)
    link.loss = 0.3
    received += [packet for _ in range(200) for packet in link.step()]
    assert [packet.data[0] for packet in received] == list(range(8))


def test_a_second_receiver_with_the_same_id_is_noticed_and_not_followed():
    link, rival, received = Link(4), ReliableInbox(random.Random(9)), []
    for number in range(60):
        link.queues.offer(0, bytes([number]) * 900)
    for _ in range(150):
        received += link.step()
        assert not rival.take(packets.extract(link.payload, True, rival.session))
        link.queues.acknowledge(0, link.frame, rival.acknowledgement())
    assert [packet.data[0] for packet in received] == list(range(60))
    assert link.queues.counts()[0]["rivals"] > 0 < rival.rivals


class File(io.BytesIO):
    checks_to_wait = 0

    def __init__(self, data=b"", seekable=True, capacity=1 << 30):
        super().__init__(data)
        self.length, self.can_seek, self.capacity = len(data) if seekable else None, seekable, capacity

    def rewind(self):
        return self.can_seek and self.seek(0) == 0

    def room(self):
        return 1 << 30

    def holds(self, length, digest):
        self.checks_to_wait -= 1
        if self.checks_to_wait >= 0:
            return None
        return (length, digest) == (len(self.getvalue()), hashlib.sha256(self.getvalue()).digest())

    def write(self, data):
        self.seek(0, io.SEEK_END)
        if super().write(data[: self.capacity - self.tell()]) < len(data):
            raise OSError(28, "No space left on device")


class Transfer:
    def __init__(self, link, data, output=None, **options):
        self.link, self.data, self.output, self.options = link, data, output or File(), options
        self.restart_transmitter()
        self.restart_receiver()

    def restart_transmitter(self):
        self.link.restart_transmitter()
        self.source = File(self.data, **self.options)
        self.sender = StreamSender(self.source, self.link.rng)

    def restart_receiver(self):
        self.link.restart_receiver()
        self.receiver = StreamReceiver(self.output)
        self.receiver.count_in(self.output.getvalue())

    def run(self, frames=6000, frame_seconds=0.02):
        link = self.link
        for _ in range(frames):
            for record in self.sender.records(frame_seconds * link.frame):
                link.queues.offer(0, record, stream=True)
            for packet in link.step():
                self.receiver.take(packet.data)
            for progress in link.replies.pass_on(self.receiver.progress(), link.frame):
                self.sender.on_progress(progress)
            if self.sender.finished and (self.sender.state != "whole" or self.receiver.state == "whole"):
                break
        return self.sender.state


@settings(max_examples=40)
@given(
    seeds, losses, losses, st.integers(0, 12), st.sampled_from([0, 1, 987, 90_000]),
    st.lists(st.tuples(st.integers(1, 80), st.sampled_from(["transmitter", "receiver"])), max_size=4),
)  # fmt: skip
def test_a_file_is_always_a_correct_prefix_and_ends_whole_whatever_is_lost_or_restarted(
    seed, loss, feedback_loss, delay, length, restarts
):
    data = random.Random(seed).randbytes(length)
    transfer = Transfer(Link(seed, loss, feedback_loss, delay), data)
    for frames, end in restarts:
        transfer.run(frames)
        assert data.startswith(transfer.output.getvalue())
        getattr(transfer, f"restart_{end}")()
    assert (transfer.run(), transfer.receiver.state) == ("whole", "whole")
    assert transfer.output.getvalue() == data


@pytest.mark.parametrize("other", [b"x" + bytes(49_999), bytes(1000)], ids=["changed", "shorter"])
def test_a_file_that_is_not_the_one_begun_is_refused_and_the_output_kept(other):
    transfer = Transfer(Link(5), bytes(50_000))
    transfer.run(30)
    kept, transfer.data = transfer.output.getvalue(), other
    transfer.restart_transmitter()
    assert (transfer.run(), transfer.output.getvalue(), len(kept) > 1000) == ("different", kept, True)
    transfer.receiver.take(transfer.sender.close())
    assert transfer.receiver.state == "different"


@pytest.mark.parametrize(("seekable", "state"), [(True, "whole"), (False, "forgotten")])
def test_a_receiver_that_lost_its_output_gets_it_again_if_the_source_can_go_back(seekable, state):
    transfer = Transfer(Link(6), bytes(range(200)) * 300, seekable=seekable)
    transfer.run(30)
    transfer.output = File()
    transfer.restart_receiver()
    assert (transfer.run(), transfer.output.getvalue()) == (state, transfer.data * seekable)


def test_a_full_disk_fails_both_ends_and_the_transfer_resumes_once_there_is_room():
    transfer = Transfer(Link(7), random.Random(0).randbytes(20_000), File(capacity=5000))
    assert (transfer.run(), transfer.receiver.error) == ("unwritable", "No space left on device")
    transfer.output.capacity = 1 << 30
    transfer.restart_receiver()
    transfer.restart_transmitter()
    assert (transfer.run(), transfer.output.getvalue()) == ("whole", transfer.data)


@given(st.lists(st.tuples(st.integers(0, 5), st.binary(min_size=4, max_size=60))))
def test_records_that_no_sender_made_write_nothing_and_verify_nothing(records):
    transfer = Transfer(Link(8), bytes(50_000))
    transfer.run(20)
    kept = transfer.output.getvalue()
    for kind, rest in records:
        try:
            transfer.receiver.take(bytes([kind]) + rest)
        except ValueError as error:
            assert "not a record" in str(error)
    assert transfer.output.getvalue() == kept != b""
    assert transfer.receiver.state != "whole"


def test_a_whole_output_is_not_vouched_for_against_another_file_of_its_length():
    transfer = Transfer(Link(9), bytes(3000))
    assert transfer.run() == "whole"
    transfer.data = b"x" * 3000
    transfer.restart_transmitter()
    assert (transfer.run(), transfer.receiver.state) == ("different", "moving")


@pytest.mark.parametrize("frame_seconds", [0.5, 3, 40])
@pytest.mark.parametrize("length", [0, 5000])
def test_a_file_ends_however_long_a_frame_lasts(frame_seconds, length):
    transfer = Transfer(Link(10, delay=3), bytes(length))
    assert transfer.run(150, frame_seconds) == "whole"


def test_an_outage_does_not_slow_the_recovery_from_it():
    timeout = Timeout()
    timeout.on_sent(0)
    timeout.on_answer(500)
    assert timeout.seconds == 3
    timeout.on_sent(500)
    timeout.on_answer(500.1)
    assert (timeout.seconds, Timeout(frame_seconds=2).seconds) == (1, 16)


@pytest.mark.parametrize("frames", [20, 6000], ids=["on the way", "once it is whole"])
@pytest.mark.parametrize(("place", "state"), [("output", "corrupt"), ("source", "changed")])
def test_a_byte_that_changes_at_either_end_fails_the_transfer(place, state, frames):
    transfer = Transfer(Link(11), bytes(50_000))
    transfer.run(frames)
    getattr(transfer, place).getbuffer()[0] = 1
    assert transfer.run() == state
    transfer.receiver.take(transfer.sender.close())
    assert transfer.receiver.state == ("whole" if (place, frames) == ("source", 6000) else state)


@pytest.mark.parametrize("place", ["output", "source"])
def test_a_check_that_outlasts_many_attempts_is_waited_for(place):
    transfer = Transfer(Link(12), bytes(3000))
    getattr(transfer, place).checks_to_wait = 1000
    assert (transfer.run(500), transfer.receiver.state) == ("moving", "moving")
    assert transfer.sender.waits_for == f"{place} check"
    assert (transfer.run(), transfer.receiver.state) == ("whole", "whole")


def test_the_sender_knows_a_quiet_input_from_a_full_output():
    quiet, full = Transfer(Link(13), b"", seekable=False), Transfer(Link(13), bytes(9000))
    quiet.source.read = lambda count: None
    full.output.room = lambda: 2000 - full.output.tell()
    assert (quiet.run(200), quiet.sender.waits_for) == ("moving", "input")
    assert (full.run(200), full.sender.waits_for) == ("moving", "output")


def test_on_a_very_slow_link_every_record_counts_as_progress():
    sender, receiver, under_way = StreamSender(File(bytes(90_000)), random.Random(0)), StreamReceiver(File()), []
    for step in range(60):
        under_way += sender.records(1.5 * step)
        receiver.take(under_way.pop(0))
        sender.on_progress(receiver.progress())
        assert sender.confirmed == receiver.have
    assert receiver.have > 40_000


@given(seeds, st.booleans(), st.sampled_from([0.0, 0.3]))
def test_without_retransmission_what_is_delivered_and_what_is_missed_add_up(seed, pieces, loss):
    rng, delivery, received, sent = random.Random(seed), Delivery(), [], []
    for _ in range(2):  # the transmitter restarts
        queues = PacketQueues(256, 1024, False)
        delivery.restart()
        for batch, batch_loss in ((12, loss), (1, 0)):
            for _ in range(batch):
                queues.offer(0, data := rng.randbytes(rng.choice([4, 300, 1016])))
                sent.append(data)
            while queues.waiting():
                payload = damaged(queues.payload(0, 512 if pieces else 1024, 0, pieces), rng, batch_loss)
                if rng.random() >= batch_loss:
                    received += [packet.data for packet in delivery.take(packets.extract(payload, pieces), pieces)]
    assert received == [data for data in sent if data in received]
    assert len(received) + delivery.missed == len(sent)


def test_packets_that_are_damaged_after_the_last_good_one_count_as_missed():
    delivery, payload = Delivery(), packets.fill([packets.Packet(n, b"data") for n in range(3)], 128)
    delivery.take(packets.extract(payload[:12] + payload[12:].replace(b"data", b"dada")), False)
    assert delivery.missed == 2


def test_a_piece_is_laid_out_as_the_manual_says():
    body = bytes.fromhex("8202 0102") + b"hi"
    expected = body + zlib.crc32(body, 77).to_bytes(4, "big")
    assert packets.fill([packets.Packet(0x0102, b"hi", 1, True)], 12, session=77) == expected + bytes(2)


def test_a_new_receiver_gets_the_packets_but_does_not_wait_behind_a_streams_old_records():
    outbox, old, new = ReliableOutbox(248, random.Random(1)), *(ReliableInbox(random.Random(n)) for n in (2, 3))
    record, plain = Packet(0, b"\2" * 900, STREAM_INDEX), Packet(0, b"plain" * 100)
    outbox.acknowledge(0, old.acknowledgement())
    old.take(extract(outbox.payload(1024, 0), True, 0))
    outbox.acknowledge(1, old.acknowledgement())
    outbox.queue.extend([record, plain, *[record] * 60, plain])
    for frame in (1, 2):
        outbox.payload(1024, frame)
    arrived = []
    for frame in range(100, 104):
        outbox.acknowledge(frame, new.acknowledgement())
        arrived += new.take(extract(outbox.payload(1024, frame), True, new.session))
    assert [packet.data for packet in arrived] == [plain.data] * 2
