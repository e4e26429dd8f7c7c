"""Payloads are full at any rate, and the window does not hold a fast user back."""

import random
from collections import deque

import pytest
from gnuradio.mpe.mac import packets
from gnuradio.mpe.mac.arq.selective_repeat import Acknowledgement, ReliableInbox
from gnuradio.mpe.mac.rx.delivery import Delivery
from gnuradio.mpe.mac.tx.queues import PacketQueues
from gnuradio.mpe.phy.coding.codes import CODES


def delivered(sizes, length, retransmit, delay=0, loss=0.0, wide=False):
    """Return the data that arrives in each payload of a full queue, having checked it."""
    rng, queues = random.Random(1), PacketQueues(256, 1024, retransmit, 1)
    inbox, delivery, sent, reports, counts = ReliableInbox(rng), Delivery(), deque(), deque(), []
    for frame, size in enumerate(sizes):
        while queues.offer(0, data := rng.randbytes(length)):
            sent.append(data)
        reports.append((frame, inbox.acknowledgement().pack()))
        if len(reports) > delay:
            before, report = reports.popleft()
            queues.acknowledge(0, before, Acknowledgement.unpack(report))
        payload = queues.payload(0, size, frame, True, wide)
        assert len(payload) == size
        found = [piece for piece in packets.extract(payload, True, inbox.session) if rng.random() >= loss]
        whole = inbox.take(found) if retransmit else delivery.take(found, True)
        assert [packet.data for packet in whole] == [sent.popleft() for _ in whole]
        counts.append(length * len(whole))
    return counts


@pytest.mark.parametrize(
    ("length", "retransmit"), [(248, False), (1016, False), (248, True), (992, True), (1500, True)]
)
def test_pieces_fill_payloads_at_any_bits_and_rate(length, retransmit):
    for code in ("ldpc-2/3", "ldpc-5/6"):
        for bits in (1, 2, 3, 4):
            size = CODES[code].capacity(bits * 1024)
            assert sum(delivered([size] * 100, length, retransmit)[5:]) > 0.93 * 95 * size


def test_the_longest_packet_arrives_through_payloads_of_any_size():
    sizes = random.Random(2).choices(range(256, 3500), k=300)
    assert sum(delivered(sizes, 62 * 248, True, delay=3, loss=0.1)) > 0.5 * sum(sizes)


def test_only_the_wide_window_keeps_30_megabits_flowing_over_30_ms_with_loss():
    sizes = [7500] * 500  # bytes, every 2 ms
    narrow, wide = (sum(delivered(sizes, 992, True, 15, 0.05, wide)[100:]) / sum(sizes[100:]) for wide in (False, True))
    assert narrow < 0.8 < 0.88 < wide
