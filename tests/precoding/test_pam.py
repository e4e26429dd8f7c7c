import itertools

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.phy import mapping
from gnuradio.mpe.precoding import CannotServe, peak_amplitude
from gnuradio.mpe.precoding.band import precode_band
from gnuradio.mpe.precoding.error.on_air import channel_draws, error_rate_draws
from gnuradio.mpe.precoding.solver import objective
from gnuradio.mpe.streams import Stream
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import gaussian, gr_mpe

seeds = st.integers(0, 2**32 - 1)
mixtures = st.lists(st.integers(1, 4), min_size=1, max_size=5).filter(lambda bits: sum(bits) <= 12)


def constellation(bits):
    """The mapper's levels, from the lowest, and the bits of their labels."""
    labels = np.array(list(itertools.product((0, 1), repeat=bits)), np.uint8)
    levels = mapping.to_levels(np.packbits(np.tile(labels, (8, 1))), bits)[: 2**bits]
    order = np.argsort(levels)
    return levels[order], labels[order]


def symbol_vectors(bits):
    places = np.indices([2**count for count in bits]).reshape(len(bits), -1)
    return places, np.array([constellation(count)[0][row] for count, row in zip(bits, places)])


def enumerated(H, U, taps, noise, bits, error=0.0, users=None):
    """Add up the chance of every decision, for every symbol vector."""
    places, s = symbol_vectors(bits)
    gains = (np.exp(1j * np.angle(taps))[:, None] * H @ U).real
    deviation = np.sqrt((noise + error * np.sum(np.abs(U @ s) ** 2, axis=0)) / 2)
    rates = []
    for j in users or range(len(bits)):
        levels, labels = constellation(bits[j])
        edges = np.r_[-np.inf, abs(gains[j, j]) * (levels[1:] + levels[:-1]) / 2, np.inf]
        z = (edges[:, None] - gains[j] @ s) / deviation
        chances = np.where(z[:-1] > 0, -np.diff(special.ndtr(-z), axis=0), np.diff(special.ndtr(z), axis=0))
        wrong = (labels[:, None] != labels).mean(axis=-1)
        rates.append(np.mean(np.sum(chances * wrong[:, places[j]], axis=0)))
    return np.array(rates)


@given(seeds, mixtures, st.floats(-20, 60), st.sampled_from([0, 0, 1e-4, 0.05]), st.sampled_from([1e-3, 0.03, 10]))
def test_error_probability_matches_enumeration(seed, bits, snr_db, error, leak):
    rng = np.random.default_rng(seed)
    K = len(bits)
    H, taps, noise = gaussian(rng, K, K), gaussian(rng, K), 10 ** (-snr_db / 10)
    U = np.linalg.inv(taps[:, None] * H) @ (np.eye(K) + leak * gaussian(rng, K, K))
    found = mpe.error_probability(H, U, taps, noise, estimate_error=error, bits=bits)
    np.testing.assert_allclose(found, enumerated(H, U, taps, noise, bits, error), rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize(("noise", "sign"), [(1.0, 1), (1e-3, 1), (0.1, -1)])
def test_the_integral_alone_matches_enumeration_past_16_bits(noise, sign, rng):
    bits = [2, 3, 4, 4, 4]
    U = sign * np.eye(5) + 0.02 * gaussian(rng, 5, 5)
    found = mpe.error_probability(np.eye(5), U, np.ones(5), noise, bits=bits)
    np.testing.assert_allclose(found[1:3], enumerated(np.eye(5), U, np.ones(5), noise, bits, users=[1, 2]), rtol=1e-9)


@pytest.mark.parametrize("error", [0.0, 0.01])
def test_error_probability_matches_monte_carlo_through_the_mapper(error, rng):
    bits, noise, count = [2, 4, 1, 3], 0.02, 80_000
    H = gaussian(rng, 4, 2)
    design = mpe.precode(H, noise, bits=bits, estimate_error=error)
    data = [rng.integers(0, 256, each * count // 8, np.uint8) for each in bits]
    x = design.U @ [mapping.to_levels(*stream) for stream in zip(data, bits)]
    strays = np.sqrt(error) * np.einsum("kmn,mn->kn", gaussian(rng, 4, 2, count), x)
    r = H @ x + strays + np.sqrt(noise) * gaussian(rng, 4, count)
    equalised = (design.taps[:, None] * r).real / np.diag(design.taps[:, None] * H @ design.U).real[:, None]
    for j, predicted in enumerate(design.error_probability):
        decided = mapping.demap(equalised[j], np.full(count, 1e-4), bits[j]) > 0
        assert abs(np.mean(decided != np.unpackbits(data[j])) - predicted) < 4 * np.sqrt(predicted / count)


@pytest.mark.parametrize("bits", [[2, 1, 3], [4, 2, 1, 2], [4, 3, 2, 1, 4]])
@pytest.mark.parametrize(("error", "peak", "ml"), [(0, 0, False), (0.3, 0, False), (0.3, 0.4, True)])
def test_the_solvers_gradient_matches_finite_differences(bits, error, peak, ml, rng):
    K = len(bits)
    errors = np.full(K, float(error))
    goal = objective.Goal(9 * gaussian(rng, K, 3), rng.uniform(0.5, 2, K), errors, np.array(bits), peak + 0.0, 8.0, ml)
    space = objective.workspace(K, 3)
    for x, direction in rng.normal(size=(5, 2, 7 * K)):
        gradient, scratch = np.empty_like(x), np.empty_like(x)
        objective.cost(goal, x, gradient, *space)
        up, down = (objective.cost(goal, x + step * direction, scratch, *space) for step in (1e-5, -1e-5))
        assert (up - down) / 2e-5 == pytest.approx(gradient @ direction, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(("bits", "noise"), [([2] * 4, 0.01), ([2, 2, 1, 3], 0.01), ([4, 1, 3, 2] * 2, 0.003)])
def test_mpe_beats_the_best_baseline_on_batches_and_bands(bits, noise, rng):
    K = len(bits)
    H = np.fft.fft(gaussian(rng, 3, K, K // 2), 24, axis=0) / np.sqrt(3)
    baseline = mpe.precode(H, noise, "wl-mmse-joint", bits=bits).error_probability.mean()
    streams = [Stream(user, bits=count) for user, count in enumerate(bits)]
    for design in mpe.precode(H, noise, bits=bits), precode_band(H, noise, streams=streams):
        assert design.error_probability.mean() < baseline
        exact = mpe.error_probability(H, design.U, design.taps, noise, bits=bits)
        np.testing.assert_allclose(design.error_probability, exact, rtol=1e-9)


@pytest.mark.parametrize("method", ["mpe", "wl-mmse"])
def test_a_band_of_many_bits_takes_an_estimate_error_as_its_mean_noise(method, rng):
    H, streams = gaussian(rng, 2, 3, 2), [Stream(user, bits=4) for user in range(3)]
    design = precode_band(H, 0.002, method, power=2.0, estimate_error=0.001, streams=streams)
    expected = mpe.error_probability(H, design.U, design.taps, 0.004, bits=4)
    np.testing.assert_allclose(design.error_probability, expected, rtol=1e-9)
    with pytest.raises(ValueError, match="estimate_error"):
        precode_band(H, 0.002, method, estimate_error=-0.001, streams=streams)


def test_the_best_baseline_minimises_the_errors_over_each_streams_spacing(rng):
    bits, noise, H = [1, 4, 2], 0.05, gaussian(rng, 3, 2)
    design = mpe.precode(H, noise, "wl-mmse-joint", bits=bits)
    targets = np.diag([1 / mapping.amplitudes(count)[-1] for count in bits])

    def solved(taps):
        G = np.c_[(taps[:, None] * H).real, -(taps[:, None] * H).imag]
        V, residuals = np.linalg.lstsq(
            np.r_[G, np.sqrt(3 * noise / 2) * np.eye(4)], np.r_[targets, np.zeros((4, 3))], None
        )[:2]
        return (V[:2] + 1j * V[2:]) / np.linalg.norm(V), residuals.sum()

    U, least = solved(design.taps)
    np.testing.assert_allclose(design.U, U, atol=1e-9)
    assert all(least <= solved(np.exp(1j * angles))[1] for angles in rng.uniform(0, np.pi, (200, 3)))


@pytest.mark.parametrize("method", ["zf", lambda H, noise: np.linalg.inv(H)])
def test_zero_forcing_with_16qam_gives_the_textbooks_error_rate(method, rng):
    H, noise = gaussian(rng, 2, 2), 0.02
    x = np.sqrt(1 / (5 * noise)) / np.linalg.norm(np.linalg.inv(H))
    expected = (3 * special.ndtr(-x) + 2 * special.ndtr(-3 * x) - special.ndtr(-5 * x)) / 4
    np.testing.assert_allclose(mpe.precode(H, noise, method, modulation="16qam").error_probability, [expected] * 4)


@pytest.mark.parametrize("method", ["mpe", "wl-mmse"])
def test_the_peak_limit_holds_for_the_outermost_levels(method, rng):
    bits = [3, 1, 2]
    U = mpe.precode(gaussian(rng, 3, 2), 0.01, method, bits=bits, peak=0.7, power=np.inf).U
    assert np.abs(U @ symbol_vectors(bits)[1]).max() == pytest.approx(0.7)
    assert peak_amplitude(U, bits) == pytest.approx(0.7)


@pytest.mark.parametrize(("leak", "floor"), [(0.29, False), (0.3, True)])  # 1 / sqrt(5) = 0.293 * 7 / sqrt(21)
def test_a_floor_begins_where_the_outermost_level_reaches_a_threshold(leak, floor):
    design = mpe.precode(np.eye(2), 1e-9, lambda H, noise: np.array([[1, leak], [0, 1]]), bits=[2, 3])
    assert design.error_floor == floor == (design.error_probability[0] > 1e-3)


@pytest.mark.parametrize("noise", [1, 0.03, 0.003])
def test_the_estimate_on_air_is_near_the_exact_rate_on_the_channels_drawn(noise, rng):
    bits, errors = [2, 4, 1, 3], np.full(4, 0.5)
    H = gaussian(rng, 4, 3) / np.sqrt(noise)
    U = mpe.precode(H, 1.0, "mpe-ml", bits=bits).U
    channels = channel_draws(H, errors, 8, seed=3)
    taps = np.einsum("nkm,mk->nk", channels, U).conj()
    found = error_rate_draws(H, U, np.exp(-1j * np.angle(np.diag(H @ U))), errors, 8, 3, bits)
    np.testing.assert_allclose(found.T, mpe.error_probability(channels, U, taps, 2.0, bits=bits), rtol=0.2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bits": 5}, "from 1 to 4"),
        ({"bits": [1, 0]}, "from 1 to 4"),
        ({"bits": [1.5, 2]}, "whole number"),
        ({"bits": "22"}, "whole number"),
        ({"bits": [2, 2, 2]}, "each of the 2 streams"),
        ({"bits": [2, 2], "modulation": "16qam"}, "each of the 4 streams"),
        ({"bits": 3, "modulation": "4pam"}, "Leave out one"),
        ({"modulation": "adaptive"}, "Give `bits`"),
        ({"bits": [1, 2], "method": "max-margin"}, 'Use "mpe"'),
        ({"modulation": "16qam", "method": "mpe-alternating"}, 'Use "mpe"'),
    ],
)
@pytest.mark.parametrize("H", [np.eye(2), np.eye(2)[None]])
def test_bits_that_cannot_be_served_are_refused(H, keywords, message):
    with pytest.raises(ValueError, match=message) as caught:
        mpe.precode(H, 0.1, **keywords)
    assert not isinstance(caught.value, CannotServe)
    if set(keywords) == {"bits"}:
        with pytest.raises(ValueError, match=message):
            mpe.error_probability(H, np.eye(2), np.ones(2), 0.1, **keywords)


@pytest.mark.parametrize(
    ("flags", "bits", "version"),
    [
        (["--keep-users", "2,0,1", "--bits", "2,2", "3"], [2, 2, 3], 4),
        (["--keep-users", "0,1", "--modulation", "64qam"], [3] * 4, 4),
        (["--bits", "1"], [1] * 3, 1),
    ],
)
def test_the_command_saves_the_bits_that_it_designed_for(flags, bits, version, tmp_path, rng):
    H = gaussian(rng, 3, 2)
    np.save(tmp_path / "H.npy", H)
    output = tmp_path / "design.npz"
    result = gr_mpe("precode", tmp_path / "H.npy", "--selector=all", "--noise=0.01", "--output", output, *flags)
    assert result.returncode == 0, result.stderr
    with np.load(output) as saved:
        assert (saved["bits"].tolist(), saved["version"]) == (bits, version)
        expected = enumerated(H[saved["users"]], saved["U"], saved["taps"], 0.01, bits)
        np.testing.assert_allclose(saved["error_probability"], expected, rtol=1e-6)


@pytest.mark.parametrize(("shape", "axes"), [((3, 2), "ua"), ((2, 3, 2), "fua")])
def test_the_command_states_the_bits_that_the_planner_chose(shape, axes, tmp_path, rng):
    H = np.broadcast_to(gaussian(rng, 3, 2), shape)
    np.save(tmp_path / "H.npy", H)
    output = tmp_path / "design.npz"
    flags = "--modulation=adaptive", "--noise=0.003", "--axes", axes, "--output", output
    result = gr_mpe("precode", tmp_path / "H.npy", *flags)
    assert result.returncode == 0, result.stderr
    with np.load(output) as saved:
        assert saved["bits"].max() > 1
        exact = mpe.error_probability(H[..., saved["users"], :], saved["U"], saved["taps"], 0.003, bits=saved["bits"])
        np.testing.assert_allclose(saved["error_probability"], exact, rtol=1e-9)
