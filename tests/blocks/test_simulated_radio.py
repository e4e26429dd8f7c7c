import time

import numpy as np
import pmt
import pytest
from flowgraphs import running, tag
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.radios.simulated import kernels, timeline
from gnuradio.mpe.settings import QUEUE_DEPTHS
from scipy import special, stats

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


def heard(inputs, users, rate=1e6, snr=100, chunk=10**6, prepare=lambda radio: None, **options):
    graph, radio = (
        gr.top_block(),
        mpe.simulated_radio(len(inputs), users, rate, snr, **{"level": 1, **CLEAN, **options}),
    )
    sinks = [blocks.vector_sink_c() for _ in range(users)]
    for antenna, samples in enumerate(inputs):
        graph.connect(blocks.vector_source_c(samples), (radio, antenna))
    for user, sink in enumerate(sinks):
        graph.connect((radio, user), sink)
    prepare(radio)
    graph.run(chunk)
    return radio, [np.array(sink.data()) for sink in sinks]


def tone(cycles, count=4000, size=0.5):
    return size * np.exp(2j * np.pi * cycles * np.arange(count))


def line(samples, cycles):
    return np.mean((samples * tone(-cycles, len(samples), 1))[1000:])


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_seed_draws_what_it_did_in_the_first_release():
    radio = mpe.simulated_radio(seed=3, delay_spread=1e-7, iq_image=-30, leakage=-30)
    drawn = radio.channel[3, 1], radio.carrier_offsets[3], radio.clock_offsets[3], radio.skews[1] * 1e9
    assert drawn == pytest.approx(((0.4804736 - 0.6685803j), 2043.9105574, 2.069651, 9.4692055))


def test_samples_do_not_depend_on_how_the_stream_is_cut(rng):
    inputs = 0.2 * rng.standard_normal((2, 30_000))
    options = {"snr": 10, "doppler": 900, "delay_spread": 3e-7, "overflow_rate": 100, "linewidth": 100}
    options |= {"clock_offset": 900, "carrier_offset": 1e5, "compression": 3, "iq_image": -20, "phase_jitter": 3}
    for whole, cut in zip(heard(inputs, 3, **options)[1], heard(inputs, 3, chunk=333, **options)[1]):
        np.testing.assert_allclose(cut, whole, atol=1e-5)


def test_noise_is_white_and_gaussian_far_into_its_tails():
    pairs = kernels.gaussian_pairs(np.uint64(5), 0, 4_000_000)
    assert stats.kstest(pairs[:, :100_000].ravel(), "norm").pvalue > 1e-3
    for deviations in (2, 3, 4, 4.5):
        expected = pairs.size * special.erfc(deviations / np.sqrt(2))
        assert abs(np.sum(np.abs(pairs) > deviations) - expected) < 4 * np.sqrt(expected)
    first, second = heard([np.zeros(100_000)], 2, snr=0)[1]
    assert np.abs(np.corrcoef([first[1:], first[:-1], second[1:], first[1:].conj()]) - np.eye(4)).max() < 0.015


@pytest.mark.parametrize("cycles", [0.05, -0.38])
def test_a_tone_stays_pure_through_the_clock_and_carrier_offsets(cycles):
    (out,) = heard([tone(cycles, 40_000)], 1, channel=[[1]], clock_offset=[100], carrier_offset=[1e5])[1]
    assert abs(line(out, cycles / 1.0001 + 0.1)) == pytest.approx(0.5, rel=0.005)
    assert np.var((out * tone(-cycles / 1.0001 - 0.1, len(out), 1))[100:]) < 0.25e-5


def test_each_end_adds_an_iq_image():
    (out,) = heard([tone(0.1)], 1, channel=[[1]], iq_image=-25, carrier_offset=[20e3])[1]
    for cycles in (-0.08, -0.12):  # the antenna's, and the user's
        assert 20 * np.log10(abs(line(out, cycles) / line(out, 0.12))) == pytest.approx(-25, abs=0.05)


def test_leakage_is_a_carrier_from_each_antenna():
    outs = heard(np.zeros((2, 4000)), 2, channel=np.eye(2), leakage=-20, level=0.3, carrier_offset=[5e3, 5e3])[1]
    assert [abs(line(out, 0.005)) for out in outs] == pytest.approx([0.03, 0.03], rel=1e-3)


@pytest.mark.parametrize("size", [0.05, 0.4, 0.9])
def test_compression_follows_rapps_curve(size):
    (out,) = heard([tone(0.01, size=size)], 1, channel=[[1]], compression=6.0206, level=0.2)[1]
    assert abs(line(out, 0.01)) == pytest.approx(size / (1 + (size / 0.4) ** 4) ** 0.25, rel=1e-3)


def test_phase_jitter_has_its_size_and_bandwidth_and_differs_by_user():
    outs = heard([tone(0, 400_000)], 2, channel=[[1], [1]], phase_jitter=3)[1]
    phases = [np.degrees(np.angle(out[100:399_000] / out[100:399_000].mean())) for out in outs]
    lag = 32  # 1 / (2 pi 5 kHz), in samples
    for phase in phases:
        assert phase.std() == pytest.approx(3, rel=0.03)
        assert np.corrcoef(phase[lag:], phase[:-lag])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)
    assert abs(np.corrcoef(*phases)[0, 1]) < 0.04


def test_path_loss_lowers_the_signal_and_not_the_noise():
    radio, outs = heard([tone(0, 100_000)], 2, snr=30, channel=[[1], [1]], path_loss=[0, 20])
    assert np.abs(radio.channel[:, 0]) == pytest.approx([1, 0.1])
    assert [line(out, 0) for out in outs] == pytest.approx(0.5 * radio.channel[:, 0], abs=1e-3)
    assert [np.var(out[100:]) for out in outs] == pytest.approx([1e-3, 1e-3], rel=0.02)
    assert stats.kstest(mpe.simulated_radio(1, 64, path_loss=12).path_losses, "uniform", (0, 12)).pvalue > 0.01


def test_a_skew_of_several_samples_is_that_delay():
    options = {"channel": [[1, 1]], "skew": [-500e-9, 230e-9]}
    _, (out,) = heard([tone(0.05) + tone(0.06), tone(-0.05) + tone(-0.04)], 1, 10e6, **options)
    early, late = (-np.angle(line(out, low + 0.01) / line(out, low)) / (0.02 * np.pi) for low in (0.05, -0.05))
    assert late - early == pytest.approx(7.3, abs=0.01)


@pytest.mark.parametrize(("rate", "spread"), [(1e6, 50e-9), (1e6, 300e-9), (10e6, 200e-9)])
def test_the_response_across_the_band_is_that_of_an_exponential_profile(rate, spread):
    sent, ratios = (tone(0, 1100, 0.3) + tone(0.1, 1100, 0.3)).astype(np.complex64), []

    def carried(**options):  # with no flowgraph, since 64 outputs take long to start
        radio = mpe.simulated_radio(1, 64, rate, 100, level=1, **CLEAN, **options)
        return radio, [samples for _, samples in radio._room.carry(0, sent[None])]

    for seed in range(8):
        radio, outs = carried(delay_spread=spread, seed=seed)
        assert [line(out, 0) for out in outs] == pytest.approx(0.3 * radio.channel[:, 0], abs=1e-3)
        flat = carried(seed=seed, channel=np.ones((64, 1)))[1]  # with the same users' delays
        ratios += [[line(a, f) / line(b, f) for f in (0, 0.1)] for a, b in zip(outs, flat)]
    centre, edge = np.transpose(ratios)
    assert np.mean(np.abs(edge) ** 2) == pytest.approx(1, abs=0.15)
    unexplained = np.mean(np.abs(edge - centre * np.vdot(centre, edge) / np.vdot(centre, centre)) ** 2)
    assert unexplained == pytest.approx(1 - 1 / (1 + (0.2 * np.pi * rate * spread) ** 2), rel=0.15)


@pytest.mark.parametrize("spread", [0, 1e-7])
def test_channel_at_is_what_the_samples_went_through(spread):
    radio, outs = heard([tone(0, 200_000)], 2, delay_spread=spread, prepare=lambda radio: radio.set_doppler(50))
    for sample in range(1000, 200_000, 9973):
        true = radio.channel_at((sample - 13) / 1e6)[:, 0]  # a user's delay is 7 to 19 samples
        assert [2 * out[sample] for out in outs] == pytest.approx(true, abs=0.01)
    assert radio.time() == pytest.approx(0.2)
    last = radio.channel_at(0.2)
    assert np.abs(last - radio.channel).max() > 0.1
    radio.set_doppler(0)
    assert radio.channel_at(5) == pytest.approx(last)


@pytest.mark.parametrize("rate", [1, 8e3, 250e6])
def test_the_defaults_suit_every_rate(rate):
    radio = mpe.simulated_radio(sample_rate=rate)
    assert np.abs(radio.carrier_offsets).max() <= rate / 2


@pytest.mark.parametrize(
    "bad",
    [{"queue_depth": "b200"}, {"iq_image": 25}, {"leakage": 20}, {"path_loss": [1, 2, 3, -4]}, {"delay_spread": 200}],
)
def test_a_bad_impairment_is_refused_by_name(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        mpe.simulated_radio(**bad)


@pytest.mark.parametrize("name", ["b210", "x310"])
def test_the_sink_takes_a_queues_depth_ahead_of_the_air(name):
    graph, radio = gr.top_block(), mpe.simulated_radio(1, 1, queue_depth=name)
    stuck = blocks.add_cc()  # its other input gets a sample a second
    graph.connect(blocks.null_source(8), radio, stuck, blocks.null_sink(8))
    graph.connect(blocks.null_source(8), mpe.simulated_radio(1, 1, 1, real_time=True), (stuck, 1))
    with running(graph):
        until(lambda: radio.time() and radio._sink.nitems_read(0) - round(radio.time() * 1e6) == QUEUE_DEPTHS[name])


def test_a_stall_leaves_a_gap_of_its_length():
    _, (out,) = heard([np.ones(5000)], 1, channel=[[1]], prepare=lambda radio: radio.stall(0.003))
    assert np.flatnonzero(np.abs(out) > 0.5)[0] == pytest.approx(3023, abs=7)


class Clock:
    """Stands in for the `time` module, so that a test says when time passes."""

    now = 100.0

    def monotonic(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(timeline, "time", clock := Clock())
    return clock


def test_in_real_time_samples_leave_by_the_clock_and_a_late_burst_is_dropped(clock):
    graph = gr.top_block()
    radio = mpe.simulated_radio(2, 1, 1e6, 60, channel=[[1, 0]], burst=True, real_time=True, level=1, **CLEAN)
    tags = [*burst(0, 0.01), *burst(1000, 0.02, length=pmt.from_long(6000)), *burst(7000, 0.05)]
    source, sink, events = (
        blocks.vector_source_c(np.ones(8000), False, 1, tags),
        blocks.vector_sink_c(),
        blocks.message_debug(),
    )
    graph.connect(source, radio, sink)
    graph.connect(source, (radio, 1))
    graph.msg_connect(radio, "async_msgs", events, "store")
    assert radio.time() == 0
    radio.stall(0.03)
    with running(graph):
        until(lambda: radio._timeline._origin)
        clock.now += 0.03125
        until(lambda: len(sink.data()) == 31_250 and radio._sink.nitems_read(0) == 8000)
        assert radio.time() == 0.03125
        clock.now += 0.03125
        until(lambda: len(sink.data()) >= 51_100 and events.num_messages() == 9)
    out = np.array(sink.data())
    assert np.var(out[:30_000]) == pytest.approx(1e-6, rel=0.05)
    assert np.flatnonzero(np.abs(out) > 0.5)[[0, -1]] == pytest.approx([50_023, 51_022], abs=7)
    reports = [str(events.get_message(n)) for n in range(9)]
    assert [sum("time_error" in text and f"(channel . {m})" in text for text in reports) for m in (0, 1)] == [4, 4]
    assert "burst_ack" in reports[-1]


def test_lateness_and_underflow_go_by_the_clock_however_far_behind_the_air_is(clock):
    line = timeline.Timeline(1024.0, 0, real_time=True)
    line.start()
    assert line.schedule(16)
    line.put(np.ones((1, 16), np.complex64), last=False)
    clock.now += 64 / 1024
    line.put(np.full((1, 16), 2, np.complex64), last=True)
    clock.now += 64 / 1024
    assert not line.schedule(127)
    start, sent = line.take(1, 1000)
    assert (start, sent[0].tolist()) == (0, [0] * 16 + [1] * 16 + [0] * 32 + [2] * 16 + [0] * 48)
    assert line.events() == [(32 / 1024, "underflow", 0), (80 / 1024, "burst_ack", 0)]


def test_an_air_that_cannot_keep_up_skips_to_the_present_and_says_so(clock):
    graph, radio, sink = gr.top_block(), mpe.simulated_radio(1, 1, real_time=True, **CLEAN), blocks.vector_sink_c()
    graph.connect(blocks.null_source(8), radio, sink)
    with running(graph):
        until(lambda: radio._timeline._origin)
        clock.now += 3600
        until(lambda: radio._timeline.position)
        clock.now += 0.125
        until(lambda: len(sink.data()) == 125_000)
    assert [sum(pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == "rx_time"] == [3600]
