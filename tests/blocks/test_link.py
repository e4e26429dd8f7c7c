"""transmitter and receiver, over the simulated radio."""

import time

import numpy as np
import pmt
import pytest
from flowgraphs import Link, Tap, pdu, plan_for, post, running, tag
from gnuradio import analog, blocks, channels, gr, mpe
from support import brute_force, gaussian, wait_for


@pytest.mark.parametrize("burst", [False, True])
def test_the_loop_closes_and_the_statistics_match_the_radio(burst):
    link = Link(
        burst=burst,
        radio={"seed": 1, "skew": [-1e-7, 1e-7], "channel": np.exp(1j * np.outer([0, 1.5, 3, 4.5], [0, 1]))},
    )
    status = Tap(link.graph, link.transmitter, "status")
    with running(link.graph):
        link.serve(25)
    assert link.radio.faults() == {"clipped": 0, "rejected": 0}
    assert link.total("errors") == link.total("frames_missed") == link.total("packet_errors") == 0
    assert not len(status[0]["users"])
    assert 0 < status[-1]["delay"] <= 1.0
    for user, receiver in enumerate(link.receivers):
        stats = receiver.stats()
        assert stats["frequency_offset"] == pytest.approx(link.radio.carrier_offsets[user], abs=10)
        assert stats["clock_offset_ppm"] == pytest.approx(link.radio.clock_offsets[user], abs=0.5)
        assert np.diff(stats["antenna_delays"])[0] == pytest.approx(2e-7, rel=0.15)
        assert 25 < stats["snr_db"] < 31


def test_packets_reach_their_own_users_and_idle_users_are_not_scheduled(rng):
    link = Link(test_pattern=False, radio={"seed": 1})
    sent = {user: [rng.bytes(rng.integers(1, 1017)) for _ in range(20)] for user in (0, 2, 3)}
    taps = [Tap(link.graph, receiver, "packets") for receiver in link.receivers]
    status = Tap(link.graph, link.transmitter, "status")
    with running(link.graph):
        post(link.transmitter, "packets", *(pdu(data, user=user) for user in sent for data in sent[user]))
        wait_for(lambda: sum(map(len, taps)) == 60 and not len(status[-1]["users"]))
    for user, tap in enumerate(taps):
        assert [bytes(packet["data"].tolist()) for packet in tap.all()] == sent.get(user, [])
    assert not any(1 in frame["users"] for frame in status.all())


def alone(**options):
    graph, block, sink = gr.top_block(), mpe.transmitter(1, **options), blocks.vector_sink_c()
    graph.connect(block, sink)
    return graph, block, sink


def test_a_full_queue_hands_packets_back():
    graph, block, _ = alone(queue_packets=3, lockstep=True)
    refused = Tap(graph, block, "refused")
    with running(graph):
        post(
            block, "packets", *(pdu(bytes([n]), user=0) for n in range(5)), pdu(b"x", user=1), pdu(bytes(1017), user=1)
        )
        wait_for(lambda: block.dropped and len(refused) == 2)
    assert ([packet["data"][0] for packet in refused.all()], block.refused) == ([3, 4], 2)
    assert "1 to 1016 bytes" in block.last_error


def test_bursts_carry_the_tags_that_gr_uhd_needs(rng):
    graph, block, sink = alone(burst=True, lockstep=True, start_time=7.25, gap=0.01)
    with running(graph):
        wait_for(lambda: block.status())
        post(block, "plan", plan_for(gaussian(rng, 1, 1), [0]))
        wait_for(lambda: len(sink.tags()) == 4 and sink.nitems_read(0) == 2 * sink.tags()[-1].offset)
    lengths, times = ([t.value for t in sink.tags() if str(t.key) == key] for key in ("packet_len", "tx_time"))
    assert all(pmt.is_integer(length) and pmt.to_long(length) == len(sink.data()) // 2 for length in lengths)
    assert all(pmt.is_uint64(pmt.tuple_ref(time, 0)) and pmt.is_real(pmt.tuple_ref(time, 1)) for time in times)
    first, second = (sum(pmt.to_python(time)) for time in times)
    assert (first, second - first) == pytest.approx((7.25, len(sink.data()) / 2e6 + 0.01), abs=4e-5)


def test_the_prediction_allows_for_a_back_off():
    graph, block, _ = alone(lockstep=True, peak=1.0)
    H = np.array([[1.0 + 0j]])
    message = pdu([[2.0]], shape=(1, 1), plan_id=0, users=[0], taps=[1.0], H=H, noise=0.5, error_probability=[1e-9])
    with running(graph):
        post(block, "plan", message)
        predicted = wait_for(lambda: block.status().get("error_probability"))
    np.testing.assert_allclose(predicted, brute_force(H, H, np.ones(1), 0.5))


def test_the_link_recovers_from_an_underflow_an_overflow_and_a_retune():
    link = Link(burst=True, radio={"seed": 1})
    with running(link.graph):
        link.serve(2)
        link.radio.stall(0.2)
        wait_for(lambda: link.transmitter.late)
        link.serve(8)
        assert link.transmitter.underflows == 1
        assert link.total("frames_missed") > 0

        link.radio.overflow(2, 31_234)
        wait_for(lambda: link.total("overflows") == 1)
        link.serve(3)

        status = link.transmitter.status()
        link.transmitter.set_tuning((2.4e9, 10))
        wait_for(lambda: link.transmitter.status()["epoch"] != status["epoch"])
        link.serve(8)
        errors = link.total("errors")  # from the frame that the underflow cut
        link.serve(8)
    assert link.total("errors") == errors <= 4 * 8192
    assert link.radio.faults()["rejected"] == 0


def test_a_plan_is_withdrawn_when_feedback_stops():
    link = Link(max_delay=0.3, radio={"seed": 1})
    status = Tap(link.graph, link.transmitter, "status")
    with running(link.graph):
        link.serve(2)
        link.radio.set_snr(-30)
        wait_for(lambda: not len(status[-1]["users"]))
        link.radio.set_snr(30)
        link.serve(2)
    assert max(frame.get("delay", 0) for frame in status.all()) <= 0.3


@pytest.mark.parametrize("cause", ["age", "retune"])
def test_the_payload_is_silent_once_a_plan_is_withdrawn(cause):
    graph, block, sink = alone(test_pattern=True, lockstep=True, max_delay=0.03)
    status = Tap(graph, block, "status")
    with running(graph):
        plan = plan_for(np.ones((1, 1), complex), [0], sequence=0, epoch=status[0]["epoch"])
        post(block, "plan", plan)
        length = round(status[1]["frame_seconds"] * 1e6)
        if cause == "retune":
            block.set_max_delay(1)
            block.retune()
        post(block, "plan", plan)
        wait_for(lambda: sink.nitems_read(0) == 3 * length)
    peaks = np.abs(np.reshape(sink.data(), (3, length))[:, 3000:]).max(axis=1)
    assert (peaks[0], peaks[1] > 0.3, peaks[2]) == (0, True, 0)


def test_noise_alone_delivers_no_packet():
    graph, receiver = gr.top_block(), mpe.receiver()
    graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 1, 1), blocks.head(8, 10_000_000), receiver)
    taps = [Tap(graph, receiver, port) for port in ("packets", "estimate")]
    graph.run()
    assert [len(tap) for tap in taps] == [0, 0]


def test_frames_survive_gnu_radios_own_wandering_channel():
    graph, transmitter, receiver = gr.top_block(), mpe.transmitter(1, test_pattern=True), mpe.receiver(0, 1)
    wander = channels.dynamic_channel_model(1e6, 1e-3, 5.0, 0.1, 5e3, 8, 0.1, True, 10.0, [0.0], [1.0], 1, 0.02, 3)
    graph.connect(transmitter, blocks.head(8, 600_000), wander, receiver)
    post(transmitter, "plan", plan_for(np.ones((1, 1), complex), [0]))
    graph.run()
    assert receiver.stats()["frames_served"] >= 29
    assert receiver.stats()["errors"] == 0


def test_with_a_clock_each_frame_is_assembled_just_before_its_time():
    readings = []

    def clock():
        readings.append(time.monotonic())
        return readings[-1]

    def sent_times():
        return [sum(pmt.to_python(tag.value)) for tag in sink.tags() if str(tag.key) == "tx_time"]

    graph, block, sink = alone(burst=True, payload_bytes=128, clock=clock)
    statuses, ahead = Tap(graph, block, "status"), []
    assert not readings  # starting a radio can set its clock
    with running(graph):
        while len(statuses) < 200:  # a second on air, which a transmitter with no clock makes in a twentieth of that
            wait_for(lambda: len(statuses) > len(ahead))
            ahead.append(statuses[-1]["air_time"] - time.monotonic())
    assert max(ahead) < 0.25  # the longest lead, however loaded the computer is
    times, sent = sent_times(), statuses.all()
    assert times[0] > readings[0]
    assert np.diff(times).min() == pytest.approx(sent[0]["frame_seconds"], abs=1e-6)
    assert times[:150] == pytest.approx([status["air_time"] for status in sent[:150]], abs=1e-6)


def test_a_transmitter_that_gets_no_messages_keeps_to_its_clock():
    graph, block, _ = alone(burst=True, payload_bytes=128, clock=time.monotonic)
    with running(graph):
        wait_for(lambda: block.status().get("sequence", 0) >= 100)
    assert block.status()["put_off"] < 60  # left to the scheduler's own timer, every frame is


def test_a_clock_that_fails_is_counted_and_frames_go_on():
    graph, block, _ = alone(lockstep=True, clock=lambda: 1 / 0)
    with running(graph):
        wait_for(block.status)
    assert (block.dropped, block.last_error) == (1, "division by zero")


@pytest.mark.parametrize("keys", [("rx_time", "rx_rate", "rx_freq"), ("rx_rate", "rx_freq")], ids=["uhd", "soapy"])
def test_each_drivers_tags_count_one_overflow(keys):
    graph, receiver = gr.top_block(), mpe.receiver()
    tags = [tag(offset, key, pmt.from_double(1)) for offset in (0, 5000) for key in keys] + [tag(99, "x", pmt.PMT_T)]
    graph.connect(blocks.vector_source_c([0] * 10_000, False, 1, tags), receiver)
    graph.run()
    assert receiver.stats()["overflows"] == 1
