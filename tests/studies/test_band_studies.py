"""Sweeps, designs and link runs on a band."""

import json

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.cli import build_parser
from gnuradio.mpe.precoding import precoder_named
from gnuradio.mpe.studies.report.page import make_report
from gnuradio.mpe.studies.snapshots import shuffled_snapshots
from gnuradio.mpe.studies.sweep.trials import Point, _drawn, run_batch, summarise
from support import brute_force, gaussian

BAND = {"users": 3, "snr": 6, "selector": "all", "precoder": "mpe", "workers": 1, "delay_spread": 200e-9}


def results(point, draws, stored=None):
    return summarise(point, run_batch(point, range(draws), stored))


def command(*arguments):
    options = build_parser(arguments[0]).parse_args(list(map(str, arguments)))
    options.run(options)


def test_drawn_bands_have_unit_power_and_the_correlation_of_their_delay_spread():
    point = Point(2, 4000, 0, "all", "mpe", subcarriers=64, delay_spread=100e-9, sample_rate=20e6)
    H = _drawn(point, np.random.default_rng(0))
    assert H.shape == (48, 4000, 2)
    assert np.mean(np.abs(H) ** 2) == pytest.approx(1, abs=0.03)
    expected = 1 / abs(1 + 2j * np.pi * 5 * 20e6 / 64 * 100e-9)  # five subcarriers apart
    assert abs(np.mean(H[0] * H[5].conj())) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"code": "auto", "selector": "phase-aware", "fair": True, "path_loss": 6},
        {"modulation": "qpsk", "users": 2, "precoder": "mmse", "code": "1/2"},
        {"modulation": "auto", "selector": "greedy", "snr_db": 8, "code": "3/4"},
        {"estimate_error": 0.1},
        {"estimate_error": 0.1, "naive": True},
        {"feedback_bits": 4, "selector": "sus", "precoder": "zf"},
        {"precoder": precoder_named(lambda H, noise: H.conj().T)},
    ],
)
def test_predicted_errors_on_a_band_match_counted_ones(more):
    point = Point(2, 3, 6, "all", "mpe", symbols=24_000, subcarriers=32, delay_spread=200e-9, sample_rate=10e6)
    row = results(point._replace(**more), 30 if "estimate_error" in more else 4)
    assert row["ber"] == pytest.approx(row["predicted_ber"], rel=0.15)


@pytest.mark.parametrize("more", [{}, {"code": "3/4"}, {"modulation": "qpsk"}])
def test_a_band_of_equal_subcarriers_does_as_the_flat_channel_whatever_its_gaps(more):
    H = gaussian(np.random.default_rng(1), 1, 2, 2)
    band = np.stack([H, 0 * H, H, H], axis=1)
    point = Point(2, 2, 12, "all", "mmse", **more)
    flat, wide = results(point, 1, H), results(point, 1, band)
    for key in ("predicted_ber", "throughput", "streams"):
        assert wide[key] == pytest.approx(flat[key], rel=0.02)


def test_a_sweep_draws_the_band_that_its_options_state():
    (row,) = mpe.run_sweep(**BAND, subcarriers=32, sample_rate=5e6, draws=12)
    point = Point(2, 3, 6.0, "all", "mpe", subcarriers=32, delay_spread=200e-9, sample_rate=5e6)
    assert row == pytest.approx(point.settings() | results(point, 12))
    assert not {"subcarriers", "delay_spread", "sample_rate"} & set(Point(2, 3, 6.0, "all", "mpe").settings())


def test_unknown_subcarriers_count_for_no_power():
    H = np.zeros((2, 4, 3, 2))
    H[:, 1:] = 7
    np.testing.assert_allclose(shuffled_snapshots(H, 2, 1, 0), H[:, :, :2, :1] / 7)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"peak": 1}, "`peak` limits"),
        ({"channels": np.ones((1, 3, 2))}, "`delay_spread` draws"),
        ({"delay_spread": 200}, "in seconds"),
        ({"subcarriers": 50}, "multiple of 32"),
        ({"users": 10**6, "antennas": 64}, "fewer users"),
    ],
)
def test_a_sweep_refuses_what_a_band_cannot_do(more, cause):
    with pytest.raises(ValueError, match=cause):
        mpe.run_sweep(**{**BAND, **more})


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_a_saved_band_design_has_the_errors_that_it_states_and_the_table_their_mean(modulation, tmp_path, capsys):
    H = gaussian(np.random.default_rng(2), 6, 5, 2)
    H[2] = 0
    np.save(path := tmp_path / "a.npy", H)
    command(
        "precode", path, "--axes", "fua", "--noise", 0.05, "--modulation", modulation, "--output", tmp_path / "d.npz"
    )
    design, known = np.load(tmp_path / "d.npz"), [0, 1, 3, 4, 5]
    users, U, taps = design["users"], design["U"], design["taps"]
    assert design["version"] == 3
    assert not U[2].any() and np.isnan(design["error_probability"][2]).all()
    assert np.sum(np.abs(U) ** 2) == pytest.approx(len(known))
    errors = np.array([brute_force(H[n, users], U[n], taps[n], 0.05) for n in known])
    np.testing.assert_allclose(design["error_probability"][known], errors, rtol=1e-5, atol=1e-15)
    table = [line.split() for line in capsys.readouterr().out.splitlines()[3 : 3 + len(users)]]
    np.testing.assert_allclose([float(row[1]) for row in table], errors.mean(axis=0), rtol=1e-3)


def test_commands_for_flat_channels_refuse_a_band(tmp_path):
    np.save(path := tmp_path / "a.npy", np.ones((4, 2, 2), complex))
    with pytest.raises(ValueError, match="`peak` limits a flat"):
        command("precode", path, "--axes", "fua", "--peak", 1)
    with pytest.raises(ValueError, match="takes flat channels"):
        command("simulate", "--channels", path, "--axes", "fua")


def test_an_ofdm_record_replays_the_band_that_the_link_was_given(tmp_path):
    H = np.fft.fft(gaussian(np.random.default_rng(3), 1, 3, 2, 2), 64, axis=1)[:, np.arange(-26, 27)]
    path = tmp_path / "a.jsonl"
    mpe.run_link(channels=H, waveform="ofdm", sample_rate=10e6, snr=35, precoder="mpe", frames=2, record=path)
    replayed = mpe.load_channels(path, axes="sfua")[0]
    known = replayed.any(axis=(1, 2))
    shapes = [np.abs(band[known]) / np.linalg.norm(band[known], axis=0) for band in (replayed, H[0])]
    assert np.linalg.norm(shapes[0] - shapes[1], axis=0).max() < 0.05  # gains and phases are the radios' own
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    assert {len(line["H"]) for line in lines if line.get("kind") in ("channels", "plan") and line["users"]} == {3}
    assert make_report([path], "OFDM")[1].startswith(b"%PDF")
