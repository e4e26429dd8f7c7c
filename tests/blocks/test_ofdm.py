"""OFDM through the real scheduler: the closed loop, the room, and messages for a band."""

import numpy as np
import pytest
from flowgraphs import Tap, channels, plan, post, running
from gnuradio import blocks, gr, mpe
from support import data_subcarriers, echoes, gaussian, gr_mpe, gr_mpe_json, response, wait_for

ROOM = {"waveform": "ofdm", "sample_rate": 10e6, "delay_spread": 200e-9, "skew": 200e-9, "selector": "phase-aware"}


@pytest.mark.parametrize(("antennas", "frames", "bit_rate"), [(2, 12, 12e6), (4, 4, 24e6)])
def test_the_link_serves_twice_its_antennas_through_echoes_and_skew(antennas, frames, bit_rate):
    (row,) = mpe.run_link(**ROOM, antennas=antennas, snr=16, code="3/4", frames=frames, frames_per_draw=4)
    assert (row["users_served"], row["cause"]) == (2 * antennas, "")
    assert row["packet_error_rate"] < 0.05
    assert row["bit_rate"] > bit_rate


def test_errors_are_within_a_decibel_of_perfect_knowledge_and_as_predicted():
    (row,) = mpe.run_link(**ROOM | {"selector": "all"}, users=4, snr=10, code="3/4", frames=24, frames_per_draw=12)
    assert 0 < row["loss_db"] < 1
    assert row["ber"] == pytest.approx(row["predicted_ber"], rel=0.25)


def test_prediction_keeps_three_quarters_of_the_goodput_at_10_hz():
    (row,) = mpe.run_link(**ROOM, snr=16, code="3/4", frames=30, frames_per_draw=30, doppler=10, feedback_delay=0.02)
    assert row["bit_rate"] > 0.75 * 4 * 6 * 960 / 16_496e-7  # six packets of the pattern for each of four users


def test_qpsk_and_a_users_own_methods_run_on_other_sizes():
    (row,) = mpe.run_link(
        **ROOM | {"selector": lambda H, _: [0, 2]}, precoder=lambda H, _: np.linalg.pinv(H), modulation="qpsk",
        users=3, snr=35, code="1/2", frames=2, subcarriers=96, prefix=24,
    )  # fmt: skip
    assert (row["users_served"], row["streams"], row["packet_error_rate"]) == (2, 4, 0)


def test_echoes_past_the_prefix_are_named_and_lower_the_rate():
    (row,) = mpe.run_link(**ROOM | {"delay_spread": 1.2e-6}, users=4, snr=25, code="auto", frames=6)
    assert "echoes outlast the prefix" in row["cause"]
    assert 0 < row["bit_rate"] < 12e6


def test_a_capture_states_its_waveform_and_decodes_alike(tmp_path):
    (row,) = mpe.run_link(**ROOM, users=1, snr=5, frames=2, prefix=20, save_samples=tmp_path)
    assert gr_mpe_json("rx", "--input", tmp_path / "user0.sigmf-meta")["ber"] == pytest.approx(row["ber"])
    assert '"version": "1.1.0"' in (tmp_path / "user0.sigmf-meta").read_text()


@pytest.mark.parametrize("measured", [False, True])
def test_the_simulated_radio_gives_the_band_that_it_states(measured, rng):
    """Both are compared up to each user's own delay and phase, by their products between antennas."""
    taps = echoes(rng, 1, 2)
    band = np.einsum(
        "nl,lkm->nkm", np.exp(-2j * np.pi * np.outer(np.linspace(-13, 13, 53) / 32, 9 + np.arange(12))), taps
    )
    room = {"channel": band, "antenna_gain": 0, "skew": 0} if measured else {"delay_spread": 200e-9, "skew": 200e-9}
    graph, sender = gr.top_block(), mpe.transmitter(waveform="ofdm", payload_bytes=128, seed=1, peak=2.5)
    radio = mpe.simulated_radio(2, 1, 10e6, 45, level=sender.level, gain_spread=0, **room)
    receiver = mpe.receiver(waveform="ofdm", payload_bytes=128)
    for antenna in range(2):
        graph.connect((sender, antenna), (radio, antenna))
    graph.connect(radio, receiver)
    estimates, responses = Tap(graph, receiver, "estimate"), Tap(graph, receiver, "response")
    with running(graph):
        heard = response(estimates[3]["data"])[:, 0] / sender.level
        wait_for(lambda: len(responses) > 3)
    stated = radio.channel_at(0, data_subcarriers() / 64 * 10e6)[:, 0]
    assert heard[:, 0] * heard[:, 1].conj() == pytest.approx(stated[:, 0] * stated[:, 1].conj(), abs=0.08)
    decibels = mpe.read_message(responses.store.get_message(3))["data"]
    assert np.ptp(decibels - 10 * np.log10(np.sum(np.abs(stated) ** 2, axis=1))) < 1
    if measured:
        assert np.abs(stated) == pytest.approx(np.abs(response(taps)[:, 0]), abs=0.05)


def test_a_measured_band_that_no_short_echoes_explain_is_doubted(rng):
    with pytest.warns(UserWarning, match="in order of frequency"):
        mpe.simulated_radio(2, 1, channel=gaussian(rng, 200, 1, 2))
    with pytest.raises(ValueError, match="its own echoes"):
        mpe.simulated_radio(2, 1, channel=np.ones((9, 1, 2)), delay_spread=1e-7)


def test_flat_only_blocks_refuse_a_band_and_the_planners_take_it(rng):
    H, graph, design = response(echoes(rng, 2, 2)), gr.top_block(), mpe.precoder_design()
    precoder, air, tap = mpe.precoder(2, 2), mpe.miso_channel(2, 2), mpe.receive_filter()
    for stream in range(2):
        graph.connect(blocks.null_source(1), (precoder, stream))
        graph.connect((precoder, stream), (air, stream))
    graph.connect((air, 0), tap, blocks.null_sink(1))
    graph.connect((air, 1), blocks.null_sink(8))
    plans = Tap(graph, design, "plan")
    for block in precoder, tap:
        graph.msg_connect(design, "plan", block, "plan")
    with running(graph):
        post(design, "channels", channels(H), channels(H, version=3))  # only the version says that it is a band
        post(air, "channels", mpe.make_message(H=H, noise=0.1))
        wait_for(lambda: precoder.dropped and air.dropped and tap.dropped)
        assert (plans[0]["version"], plans[0]["data"].shape, design.dropped) == (3, (48, 2, 2), 1)
    assert all("flat channels only" in block.last_error for block in (precoder, air, tap))
    read = mpe.read_message(plans.store.get_message(0))
    assert mpe.read_message(mpe.make_message(**read))["taps"] == pytest.approx(read["taps"], abs=1e-6)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (channels(np.ones((2, 2)), fft_size=64), "taps, users, antennas"),
        (channels(np.ones((3, 1, 2)), version=3, fft_size=50), "multiple of 32"),
        (channels(np.ones((65, 1, 2)), version=3, fft_size=64), "up to 64 taps"),
        (channels(np.ones((2, 2)), version=3), "shape has 2 entries"),
        (channels(np.ones((0, 1, 2)), version=3), "subcarriers"),
        (plan(0, [0], np.ones((4, 2, 1)), [1], version=3), "taps has 1 entries"),
    ],
)
def test_a_bad_message_for_a_band_is_explained(message, cause):
    with pytest.raises(ValueError, match=cause):
        mpe.read_message(message)


def test_a_size_of_the_other_waveform_is_refused():
    assert "--subcarriers needs --waveform ofdm" in gr_mpe("link", "--subcarriers", 128, status=1).stderr
