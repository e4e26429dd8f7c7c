"""The receiver's report period and its input buffer, through the real scheduler."""

import numpy as np
import pytest
from flowgraphs import running
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.bench.flowgraphs import received
from gnuradio.mpe.blocks._messages.channels import decode_feedback
from gnuradio.mpe.studies.link import lockstep
from support import wait_for

FRAME = {"waveform": "ofdm", "payload_bytes": 256}


def test_reports_and_statistics_follow_the_period_and_every_sample_is_read():
    samples = np.pad(received(**FRAME), (0, 1001))
    seconds = len(received(**FRAME)) / 8 / 20e6
    graph, reports, stats = gr.top_block(), blocks.message_debug(), blocks.message_debug()
    receiver = mpe.receiver(0, 4, 20e6, report_period=3.5 * seconds, **FRAME)
    source = blocks.vector_source_c(samples)
    graph.connect(source, receiver)
    graph.msg_connect(receiver, "estimate", reports, "store")
    graph.msg_connect(receiver, "stats", stats, "store")
    with running(graph):
        wait_for(
            lambda: receiver.nitems_read(0) == len(samples) and reports.num_messages() == stats.num_messages() == 3
        )
    first, second, third = (decode_feedback(reports.get_message(n)) for n in range(3))
    assert [report.csi.sequence[0] for report in (first, second, third)] == [0, 2, 5]
    assert [report.outcome.served[0] for report in (second, third)] == [2, 5]
    assert third.csi.estimate_error[0] == pytest.approx(first.csi.estimate_error[0] / 3, rel=0.3)
    assert receiver.stats()["frames_served"] == 8


class _Room(gr.sync_block):
    def __init__(self):
        super().__init__("room", None, [np.complex64])
        self.offered = 0

    def work(self, _, outputs):
        self.offered = len(outputs[0])
        return -1


def test_a_fast_radio_gets_milliseconds_of_room_to_write_in():
    graph, source, receiver = gr.top_block(), _Room(), mpe.receiver(sample_rate=20e6)
    graph.connect(source, receiver)
    with running(graph):
        wait_for(lambda: source.offered)
    assert source.offered >= 0.002 * 20e6  # a block is offered half of its buffer


@pytest.mark.parametrize("doppler", [0, 10])
def test_reports_every_5_ms_keep_the_goodput_of_reports_on_every_frame(doppler, monkeypatch):
    link = {"waveform": "ofdm", "sample_rate": 10e6, "code": "3/4", "selector": "phase-aware", "users": 6}
    run = {"doppler": doppler, "delay_spread": 1e-7, "feedback_delay": 0.005, "frames": 24, "frames_per_draw": 24}
    goodput = []
    for period, reports in ((0.005, 14), (0, 42)):  # the same frames count in both
        monkeypatch.setattr(lockstep, "_SETTLING_REPORTS", reports)
        goodput.append(mpe.run_link(**link, **run, report_period=period)[0]["throughput"])
    assert goodput[0] >= 0.97 * goodput[1] > 2
