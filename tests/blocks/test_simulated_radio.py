import numpy as np
import pmt
import pytest
from flowgraphs import tag
from gnuradio import blocks, gr, mpe

CLEAN = {
    "carrier_offset": 0,
    "clock_offset": 0,
    "linewidth": 0,
    "dc_offset": 0,
    "gain_spread": 0,
    "antenna_gain": 0,
    "skew": 0,
}


def through(samples, tags=(), snr=100, **options):
    graph, radio = (
        gr.top_block(),
        mpe.simulated_radio(1, 1, 1e6, snr, **{"channel": [[1]], "level": 1.0, **CLEAN, **options}),
    )
    sink, events = blocks.vector_sink_c(), blocks.message_debug()
    graph.connect(blocks.vector_source_c(samples, False, 1, tags), radio, sink)
    graph.msg_connect(radio, "async_msgs", events, "store")
    graph.run()
    return radio, np.array(sink.data()), sink.tags(), [str(events.get_message(n)) for n in range(events.num_messages())]


def test_each_impairment_has_the_size_asked_for():
    steady = np.full(400_000, 0.5)
    radio, out, _, _ = through(steady, carrier_offset=[-7e3], gain_spread=[6.0206], clock_offset=[500])
    assert np.angle(np.vdot(out[100:-1], out[101:])) * 1e6 / (2 * np.pi) == pytest.approx(-7e3, rel=1e-3)
    assert np.abs(out[100:]).mean() == pytest.approx(1, rel=1e-3)
    assert abs(len(out) - 400_200) < 30
    radio, out, _, _ = through(steady)
    assert out[1000] == pytest.approx(0.5 * radio.channel[0, 0], abs=1e-3)
    out = through(0 * steady, snr=10, dc_offset=0.3)[1]
    assert (np.var(out), abs(out.mean())) == pytest.approx((0.1, 0.3), rel=0.01)
    phases = np.unwrap(np.angle(through(steady, linewidth=50)[1][100::100]))
    assert np.var(np.diff(phases)) == pytest.approx(2 * np.pi * 50 * 1e-4, rel=0.1)


def test_i_and_q_are_clipped_apart():
    radio, out, _, _ = through(np.full(1000, 3 + 0.5j))
    assert out[500] == pytest.approx((1 + 0.5j) * radio.channel[0, 0], abs=2e-3)
    assert radio.faults()["clipped"] == 1000


def test_rx_time_accounts_for_every_lost_sample():
    _, out, tags, _ = through(np.ones(500_000), overflow_rate=20)
    times = [(t.offset, sum(pmt.to_python(t.value))) for t in tags if str(t.key) == "rx_time"]
    assert len(times) > 3
    assert [round(seconds * 1e6) - offset for offset, seconds in times] == [2000 * n for n in range(len(times))]
    assert len(out) < 500_000 - 2000 * (len(times) - 2)


def burst(offset, seconds, length=None, time=None):
    time = time or pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(seconds))
    return [tag(offset, "packet_len", length or pmt.from_long(1000)), tag(offset, "tx_time", time)]


@pytest.mark.parametrize(
    ("middle", "sent", "rejected", "late"),
    [
        (burst(1000, 0.003), 3, False, False),
        ([], 2, True, False),
        (burst(1000, 0.003, length=pmt.from_double(1000)), 2, True, False),
        (burst(1000, 0.003, time=pmt.from_double(0.003)), 2, True, False),
        (burst(1000, 0.003, time=pmt.cons(pmt.from_uint64(0), pmt.from_double(0.003))), 2, True, False),
        (burst(1000, 0.003, length=pmt.from_long(1500)), 3, True, False),
        (burst(1000, 0.0015), 2, False, True),
    ],
    ids=["good", "tag gap", "length not a long", "time not a tuple", "time a pair", "pre-empted", "late"],
)
def test_bursts_are_rejected_as_gr_uhd_would(middle, sent, rejected, late):
    tags = [*burst(0, 0.001), *middle, *burst(2000, 0.006), *burst(3000, 0.009)]
    radio, out, _, events = through(np.r_[np.ones(3000), np.zeros(1000)], tags, burst=True)
    assert np.sum(np.abs(out) > 0.5) == pytest.approx(1000 * sent, abs=3)
    assert bool(radio.faults()["rejected"]) == rejected
    assert any("time_error" in event for event in events) == late
    assert np.flatnonzero(np.abs(out) > 0.5)[-1] == pytest.approx(7000, abs=40)
