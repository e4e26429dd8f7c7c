"""The standard channel models, against their definitions."""

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.channels import standard
from gnuradio.mpe.channels.band import data_frequencies
from gnuradio.mpe.channels.correlation import laplacian_correlation
from gnuradio.mpe.channels.fading import complex_normal
from gnuradio.mpe.channels.tgn_tables import TGN
from scipy import special

SPREADS_NS = {"tgn-a": 0, "tgn-b": 15.6, "tgn-c": 33.4, "tgn-d": 50.2, "tgn-e": 99.0, "tgn-f": 148.8}
OFFSETS = np.pi * (np.arange(-4000, 4000) + 0.5) / 4000


def spread_for(model):
    return 80e-9 if model.startswith("tdl") else 0.0


def integrated(mean, spread, antennas):
    density = np.exp(-np.sqrt(2) * np.abs(OFFSETS) / spread)
    return np.exp(1j * np.pi * np.outer(np.arange(antennas), np.sin(mean + OFFSETS))) @ density / density.sum()


@pytest.mark.parametrize("model", standard.MODELS)
def test_draws_have_unit_power_and_the_published_delay_spread(model):
    step = 1e4  # Hz, over which a response's curvature gives the delays' moments
    H = standard.draw_response(model, np.random.default_rng(0), 8000, 1, np.array([0, step]), spread_for(model))
    slope = (H[1] - H[0]) / (-2j * np.pi * step)
    power = np.mean(np.abs(H[0]) ** 2)
    variance = np.mean(np.abs(slope) ** 2) / power - np.abs(np.mean(slope * H[0].conj()) / power) ** 2
    assert power == pytest.approx(1, abs=0.04)
    assert 1e9 * np.sqrt(variance) == pytest.approx(SPREADS_NS.get(model, 80), rel=0.04)
    tabled = 1e9 * standard.profile_of(model, spread_for(model)).rms_delay()
    assert tabled == pytest.approx(SPREADS_NS.get(model, 80), abs=0.05 if model in TGN else 0.6)


@pytest.mark.parametrize(("mean", "spread", "antennas"), [(0.0, 0.25, 2), (3.9, 0.96, 8), (1.2, 0.4, 64)])
def test_a_clusters_correlation_is_the_integral_over_its_laplacian(mean, spread, antennas):
    found = laplacian_correlation(np.array(mean), np.array(spread), antennas)
    np.testing.assert_allclose(found, integrated(mean, spread, antennas), atol=1e-5)


@pytest.mark.parametrize("model", ["tdl-a", "tdl-b", "tdl-c", *TGN])
def test_a_users_antennas_are_correlated_as_its_clusters_say(model):
    rng = np.random.default_rng(1)
    placement = standard.Placement(model, rng, 1, 4, spread_for(model))
    taps = np.array([placement.gains(white)[0] for white in complex_normal(rng, 3000, *placement.shape)])
    expected = np.zeros((4, taps.shape[-1]), complex)
    if model in TGN:
        for cluster in TGN[model].clusters:
            column = integrated(placement.turns[0] + np.radians(cluster.departure), np.radians(cluster.spread), 4)
            for tap, decibels in enumerate(cluster.powers_db, cluster.first_tap):
                expected[:, tap] += 10 ** (decibels / 10) * column
    else:
        expected[0] = 1
    found = np.mean(taps * taps[:, :1].conj(), axis=0)
    np.testing.assert_allclose(found / found[0], expected / expected[0], atol=0.07)


def test_bearings_are_spread_round_the_array():
    H = mpe.draw_channels("tgn-b", 1, 4000, 2, subcarriers=32)
    assert np.mean(H[..., 1] * H[..., 0].conj()) == pytest.approx(special.j0(np.pi), abs=0.05)


@pytest.mark.parametrize(
    ("model", "decibels"),
    [("tdl-d", 13.3), ("tdl-e", 22), *((f"{name}-los", k) for name, k in zip(SPREADS_NS, (0, 0, 0, 3, 6, 6)))],
)
def test_the_first_tap_has_the_published_k_factor(model, decibels):
    rng = np.random.default_rng(2)
    placement = standard.Placement(model, rng, 1, 1, spread_for(model))
    first = np.array([placement.gains(white)[0, 0, 0] for white in complex_normal(rng, 3000, *placement.shape)])
    assert 10 * np.log10(np.abs(first.mean()) ** 2 / first.var()) == pytest.approx(decibels, abs=0.5)


@pytest.mark.parametrize("model", [*standard.MODELS, "tgn-e-los"])
def test_the_taps_move_with_the_models_doppler_spectrum(model):
    rng = np.random.default_rng(3)
    users = 1500 // len(standard.profile_of(model, spread_for(model)).delays)
    paths = standard.StandardPaths(model, standard.Placement(model, rng, users, 1, spread_for(model)), 20e6, 0, rng)
    lags = np.array([0, 0.05, 0.2, 0.4, 0.6, 1.0])  # cycles
    gains = np.array([[paths.after(start + lag)[:, 0] for lag in lags] for start in (0, 3, 6, 9)])
    products = np.mean(gains * gains[:, :1].conj(), axis=(0, 2))
    found = products / products[0]  # (lags, taps)
    if model.startswith("tdl"):
        expected = special.j0(2 * np.pi * lags)
    else:
        shifts = np.linspace(-5, 5, 2001)
        expected = np.average(np.cos(2 * np.pi * np.outer(lags, shifts)), 1, 1 / (1 + 9 * shifts**2))
    in_sight = {"tdl-d": (13.3, 0.7), "tdl-e": (22, 0.7), "tgn-e-los": (6, 0)}
    if model in in_sight:
        decibels, shift = in_sight[model]
        k = 10 ** (decibels / 10)
        np.testing.assert_allclose(found[:, 0], (expected + k * np.exp(2j * np.pi * shift * lags)) / (1 + k), atol=0.08)
        found = found[:, 1:]
    np.testing.assert_allclose(found.mean(axis=1), expected, atol=0.04)


def test_a_draw_depends_on_its_number_and_the_seed_alone():
    H = mpe.draw_channels("tgn-d", 3, 5, 2, sample_rate=10e6, seed=7)
    own = standard.draw_response("tgn-d", np.random.default_rng([7, 2, 5, 2]), 5, 2, data_frequencies(64) * 10e6)
    assert H.shape == (3, 48, 5, 2)
    np.testing.assert_array_equal(H[2], own)


def test_a_crowd_on_a_long_array_is_drawn_in_parts():
    H = mpe.draw_channels("tgn-b", 1, 60, 64)
    assert np.mean(np.abs(H) ** 2, axis=(0, 1, 3)) == pytest.approx(np.ones(60), abs=0.8)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": "TGn_D"}, 'nearest is "tgn-d"'),
        ({"model": None}, "unknown channel model None"),
        ({"model": "tdl-c"}, "Give `delay_spread`"),
        ({"delay_spread": 1e-7}, "own delay spread, of 50.2 ns"),
        ({"model": "tdl-c", "delay_spread": 100}, "delay_spread"),
        ({"draws": 10**12}, "past the limit"),
        ({"subcarriers": 48}, "multiple of 32"),
    ],
)
def test_bad_input_is_refused_with_the_way_out(changes, words):
    with pytest.raises(ValueError, match=words):
        mpe.draw_channels(**{"model": "tgn-d", "draws": 1, "users": 2, "antennas": 2, **changes})
