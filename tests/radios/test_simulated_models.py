"""The standard channel models in the simulated radio, and in the link."""

import json
import pickle

import numpy as np
import pytest
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.channels.assumptions import stated_assumptions
from gnuradio.mpe.radios.simulated.simulated_radio import air_of

RATE = 20e6
OFFSETS = ("carrier_offset", "clock_offset", "linewidth", "dc_offset", "gain_spread", "antenna_gain", "skew")
CLEAN = dict.fromkeys(OFFSETS, 0)


@pytest.mark.parametrize(("model", "spread"), [("tgn-f-los", 0), ("tdl-e", 100e-9)])
def test_a_tone_goes_through_the_models_moving_response(model, spread):
    radio = mpe.simulated_radio(
        1, 1, RATE, 100, level=1, doppler=400, channel_model=model, delay_spread=spread, **CLEAN
    )
    tone = 0.5 * np.exp(2j * np.pi * 0.2 * np.arange(60_000))
    graph = gr.top_block()
    sink = blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(tone), radio, sink)
    graph.run()
    places = np.arange(1000, 59_000, 1000)
    heard = np.array(sink.data())[places] / tone[places]
    true = np.array([radio.channel_at(place / RATE, [0.2 * RATE])[0, 0, 0] for place in places])
    turn = np.exp(1j * np.angle(np.vdot(true, heard)))  # the user's own delay
    assert np.abs(true - true[0]).max() > 0.3
    np.testing.assert_allclose(heard, turn * true, atol=0.03)


def test_the_room_has_the_models_echoes_and_can_go_to_another_process():
    radio = mpe.simulated_radio(8, 64, RATE, channel_model="tgn-e", doppler=5, **CLEAN)
    H = radio.channel_at(0.1, [0, 2e6])
    drawn = mpe.draw_channels("tgn-e", 20, 64, 1, sample_rate=2e6 * 64)[:, 24:26]  # neighbours, 2 MHz apart
    assert np.mean(H[0] * H[1].conj()) == pytest.approx(np.mean(drawn[:, 0] * drawn[:, 1].conj()), abs=0.15)
    np.testing.assert_allclose(radio.channel, radio.channel_at(0), atol=1e-12)
    copy = pickle.loads(pickle.dumps(air_of(radio)[0]))
    np.testing.assert_array_equal(copy.channel_at(0.1, np.array([0, 0.1])), H)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"channel_model": "tgn-g"}, "nearest"),
        ({"channel_model": "tgn-d", "channel": [[1]]}, "Leave one out"),
        ({"channel_model": "tgn-f", "sample_rate": 200e6}, "29.8 samples"),
        ({"channel_model": "tdl-a"}, "Give `delay_spread`"),
    ],
)
def test_a_model_that_cannot_be_had_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        mpe.simulated_radio(1, 1, **options)


def test_the_settings_refuse_before_any_work():
    with pytest.raises(ValueError, match="its own delay spread"):
        mpe.run_link(channel_model="tgn-b", delay_spread=1e-7)
    with pytest.raises(ValueError, match="Leave one out"):
        mpe.run_link(channel_model="tgn-b", channels=np.ones((1, 2, 2)))


def test_the_link_runs_on_a_model_and_says_so(tmp_path):
    record = tmp_path / "run.jsonl"
    (row,) = mpe.run_link(
        channel_model="tgn-d", waveform="ofdm", sample_rate=RATE, snr=25, selector="sus", frames=12, record=record
    )
    assert row["throughput"] > 1
    assert "channel model tgn-d (delay spread 50.16 ns, no line of sight, bell" in stated_assumptions(row)
    assert '"channels": "tgn-d"' in json.dumps([json.loads(line) for line in record.read_text().splitlines()])
