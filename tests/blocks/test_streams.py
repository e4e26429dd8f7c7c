"""Retransmission and byte streams, under the scheduler and over the simulated radio."""

import gc
import struct
import threading
import weakref

import numpy as np
import pmt
import pytest
from flowgraphs import Link, Tap, meta, pdu, plan_for, post, running
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.mac.transfer import byte_queue, window
from support import wait_for

CHANNEL = np.array([[1, 1], [1, -1]], complex)


def reliable_link(users, snr, code="none", retransmit=True, **radio):
    radio |= {"channel": CHANNEL[:users], "antenna_gain": 0}
    link = Link(2, users, snr, radio, test_pattern=False, retransmit=retransmit)
    link.selector.set_method("all")
    link.selector.set_code(code)
    for receiver in link.receivers:
        link.graph.msg_connect(receiver, "estimate", link.transmitter, "feedback")
    return link


def add_stream(link, user, source, sink):
    graph, entry, end = link.graph, mpe.stream_input(user), mpe.stream_output(user)
    graph.connect(source, entry)
    graph.connect(end, sink)
    graph.msg_connect(entry, "packets", link.transmitter, "packets")
    graph.msg_connect(link.receivers[user], "packets", end, "packets")
    graph.msg_connect(end, "progress", entry, "progress")
    return entry, end


def run_to_end(graph, meanwhile=lambda: None):
    runner = threading.Thread(target=graph.wait, daemon=True)
    graph.start()
    runner.start()
    try:
        meanwhile()
        wait_for(lambda: not runner.is_alive())
    finally:
        graph.stop()
        runner.join(60)


def whole(user, length):
    return {"user": user, "state": "whole", "bytes": length, "length": length}


def test_two_files_cross_a_lossy_link_whole_and_the_flowgraph_ends(rng, tmp_path):
    link, files, ends = reliable_link(2, 7), [rng.bytes(9_001), rng.bytes(40_000)], []
    for user, data in enumerate(files):
        (tmp_path / f"in{user}").write_bytes(data)
        source, sink = blocks.file_source(1, f"{tmp_path}/in{user}"), blocks.file_sink(1, f"{tmp_path}/out{user}")
        ends.append(add_stream(link, user, source, sink))
    run_to_end(link.graph)
    assert sum(counts["retransmitted"] for counts in link.transmitter.counts().values()) > 10
    for user, data in enumerate(files):
        assert (tmp_path / f"out{user}").read_bytes() == data
        assert [block.progress() for block in ends[user]] == [whole(user, len(data))] * 2


def test_an_empty_stream_is_whole():
    link, sink = reliable_link(1, 30), blocks.vector_sink_b()
    ends = add_stream(link, 0, blocks.vector_source_b([]), sink)
    run_to_end(link.graph)
    assert [block.progress() for block in ends] == [whole(0, 0)] * 2
    assert not sink.data()


class HeldSink(gr.sync_block):
    """Takes nothing until it is allowed to."""

    def __init__(self):
        super().__init__("held", [np.uint8], None)
        self.data, self.allowed = bytearray(), threading.Event()

    def work(self, input_items, output_items):
        if not self.allowed.wait(0.02):
            return 0
        self.data += input_items[0].tobytes()
        return len(input_items[0])


def test_a_stalled_sink_holds_the_source_back_and_loses_nothing(rng, monkeypatch):
    monkeypatch.setattr(byte_queue, "_CAPACITY", 12_000)
    monkeypatch.setattr(window, "LEAST_BYTES", 8000)
    monkeypatch.setattr(window, "MOST_BYTES", 8000)
    link, data, sink = reliable_link(1, 30), rng.bytes(55_000), HeldSink()
    source = blocks.vector_source_b(list(data))
    _, end = add_stream(link, 0, source, sink)
    source.set_max_output_buffer(4096)
    end.set_max_output_buffer(4096)

    def stall():
        wait_for(lambda: end.progress()["bytes"] > 10_000)
        seen = None
        while seen != (seen := end.progress()["bytes"]):
            frame = link.transmitter.status()["sequence"]
            wait_for(lambda frame=frame: link.transmitter.status()["sequence"] > frame + 20)
        assert seen < source.nitems_written(0) < len(data)
        sink.allowed.set()

    run_to_end(link.graph, stall)
    assert sink.data == data


def test_bytes_that_wait_for_the_sink_outlast_the_link(rng):
    link, data, sink = reliable_link(1, 30), rng.bytes(20_000), HeldSink()
    entry, end = add_stream(link, 0, blocks.vector_source_b(list(data)), sink)
    end.set_max_output_buffer(4096)

    def stall():
        wait_for(lambda: entry.progress()["state"] == "whole")
        wait_for(lambda: not link.receivers[0]._running)
        assert end.nitems_written(0) < len(data)
        sink.allowed.set()

    run_to_end(link.graph, stall)
    assert sink.data == data


def test_a_transmitter_without_retransmit_says_why_it_refuses_a_stream():
    link, sink = reliable_link(1, 30, retransmit=False), blocks.vector_sink_b()
    add_stream(link, 0, blocks.vector_source_b([1, 2, 3]), sink)
    with running(link.graph):
        wait_for(lambda: link.transmitter.dropped)
    assert "turn on the transmitter's retransmit" in link.transmitter.last_error
    assert not sink.data()


@pytest.mark.parametrize(("code", "place", "snr"), [("none", 0, 7.5), ("1/2", 1, -0.5), ("3/4", 2, 2)])
def test_packets_arrive_in_order_and_once_where_many_fail_and_receivers_need_no_setting(code, place, snr, rng):
    link = reliable_link(2, snr, code)
    sent = [[rng.bytes(rng.integers(1, 1500)) for _ in range(25)] for _ in range(2)]
    taps = [Tap(link.graph, receiver, "packets") for receiver in link.receivers]
    status = Tap(link.graph, link.transmitter, "status")
    with running(link.graph):
        post(link.transmitter, "packets", *(pdu(data, user=user) for user in range(2) for data in sent[user]))
        wait_for(lambda: [counts["sent"] for counts in link.transmitter.counts().values()] == [25, 25])
        wait_for(lambda: min(map(len, taps)) >= 25)
    assert [[bytes(packet["data"].tolist()) for packet in tap.all()] for tap in taps] == sent
    assert link.total("packet_errors") > 10
    assert {used for frame in status.all() if len(frame["users"]) for used in frame.get("codes", [0])} == {place}


def test_malformed_acknowledgements_and_those_of_another_epoch_change_nothing():
    graph, block, receiver = gr.top_block(), mpe.transmitter(1, retransmit=True, lockstep=True), mpe.receiver(0, 1)
    graph.connect(block, mpe.simulated_radio(1, 1, snr=30, channel=[[1]]), receiver)
    reports, packets = Tap(graph, receiver, "estimate"), Tap(graph, receiver, "packets")

    def report(epoch, sequence, ack):
        fields = meta(users=[0], epoch=epoch, sequence=[sequence])
        return pmt.cons(pmt.dict_add(fields, pmt.intern("ack"), ack), pmt.init_c32vector(1, [1]))

    def as_bytes(data):
        return pmt.init_u8vector(len(data), list(data))

    def feed(*messages):
        """A port is read in order, so a last message that is refused shows that the others have been handled."""
        dropped = block.dropped
        post(block, "feedback", *messages, pmt.PMT_T)
        wait_for(lambda: block.dropped > dropped and "estimate" in block.last_error and block.empty_handled_p())
        return block.dropped - dropped - 1

    def newest():
        frame = block.status()["sequence"]
        for _ in range(3):
            before = block.status()["sequence"]
            post(block, "plan", plan_for(np.ones((1, 1), complex), [0]))
            wait_for(lambda before=before: block.status()["sequence"] > before)
        wait_for(lambda: reports[-1]["sequence"][0] > frame)
        fields = reports[-1]
        return fields["epoch"], fields["sequence"][0], bytes(fields["ack"].tolist())

    with running(graph):
        wait_for(block.status)
        block.send(0, b"once")
        while not len(packets):
            epoch, frame, ack = newest()
            if not len(packets):
                feed(report(epoch, frame, as_bytes(ack)))
        epoch, frame, ack = newest()
        before = block.counts()
        assert (before[0]["queued"], before[0]["sent"]) == (1, 0)
        never_sent = ack[:8] + struct.pack(">H", (int.from_bytes(ack[8:10], "big") + 5) % 2**16)
        malformed = [*map(as_bytes, (ack[:-1], ack + bytes(513), never_sent)), pmt.intern("yes")]
        assert feed(*(report(epoch, frame, bad) for bad in malformed)) == len(malformed)
        assert feed(report(epoch ^ 1, frame, as_bytes(ack)), report(epoch, frame + 1000, as_bytes(ack))) == 0
        assert block.counts() == before
        feed(report(epoch, frame, as_bytes(ack)))
        assert (block.counts()[0]["queued"], block.counts()[0]["sent"]) == (0, 1)


def test_the_stream_blocks_are_freed_with_their_flowgraph():
    link, sink = reliable_link(1, 30), blocks.vector_sink_b()
    entry, end = add_stream(link, 0, blocks.vector_source_b([7] * 1000), sink)
    references = [weakref.ref(block) for block in (entry, entry._pump, *entry._mpe_blocks, end, link.transmitter)]
    del entry, end
    gc.collect()
    run_to_end(link.graph)
    assert sink.data() == [7] * 1000
    del link

    def freed():
        gc.collect()
        return all(reference() is None for reference in references)

    wait_for(freed, 10)
