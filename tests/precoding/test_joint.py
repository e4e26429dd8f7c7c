import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.precoding.band import precode_band
from gnuradio.mpe.precoding.solver import tap_search
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from support import gaussian

JOINT = "wl-mmse-joint"
seeds = st.integers(0, 2**32 - 1)


def real_rows(H, taps, noise):
    turned = taps[..., None] * H / np.sqrt(np.reshape(noise, (-1, 1)) / 2)
    return np.concatenate([turned.real, -turned.imag], axis=-1)


def sum_mse(H, taps, noise):
    G, K = real_rows(H, taps, noise), len(H)
    return K * np.trace(np.linalg.inv(G @ G.swapaxes(-2, -1) + K * np.eye(K)), axis1=-2, axis2=-1)


@pytest.mark.parametrize(
    ("K", "M", "steps"), [(2, 1, 720), (2, 3, 720), (3, 2, 60), (3, 3, 60), (4, 2, 18), (4, 4, 18)]
)
def test_no_taps_on_a_grid_have_a_lower_sum_mse(K, M, steps, rng):
    grid = np.exp(1j * np.pi / steps * np.indices((1, *[steps] * (K - 1))).reshape(K, -1).T)
    for H in gaussian(rng, 6, K, M):
        noise = rng.uniform(0.02, 0.3, K)
        assert sum_mse(H, mpe.precode(H, noise, JOINT).taps, noise) <= (1 + 1e-8) * sum_mse(H, grid, noise).min()


def test_scipy_from_many_starts_finds_no_lower_sum_mse_for_8_users(rng):
    def cost(angles, H):
        return np.log(sum_mse(H, np.exp(1j * angles), 0.05))

    excess = []
    for H in gaussian(rng, 4, 8, 4):
        theirs = min(optimize.minimize(cost, start, (H,), "L-BFGS-B").fun for start in rng.uniform(0, np.pi, (6, 8)))
        excess.append(cost(np.angle(mpe.precode(H, 0.05, JOINT).taps), H) - theirs)
    assert np.median(excess) < 1e-7
    assert np.mean(excess) < 0.005


@given(seeds, st.integers(1, 9), st.integers(1, 5))
def test_the_gradient_and_the_hessian_match_finite_differences(seed, K, M):
    rng = np.random.default_rng(seed)
    channel, angles, tables = 3 * gaussian(rng, K, M), rng.uniform(0, 7, K), tap_search.workspace(K)

    def at(angles):
        gradient = np.empty(K)
        trace = tap_search.mse_trace(tap_search.loaded_gram(channel), np.exp(1j * angles), tables)
        tap_search.mse_derivatives(tables, gradient)
        return np.r_[trace, gradient]

    slopes = np.array([(at(angles + step) - at(angles - step)) / 2e-5 for step in 1e-5 * np.eye(K)])
    found = at(angles)
    assert K * found[0] == pytest.approx(sum_mse(channel, np.exp(1j * angles), 2.0))
    np.testing.assert_allclose(found[1:], slopes[:, 0], rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(tables[tap_search.HESSIAN], slopes[:, 1:], rtol=1e-5, atol=1e-8)


@given(seeds, st.integers(1, 9), st.integers(1, 5))
def test_the_precoder_matches_its_numpy_twin_and_its_taps_beat_their_neighbours(seed, K, M):
    rng = np.random.default_rng(seed)
    H, noise, error, power = gaussian(rng, K, M), rng.uniform(0.01, 1, K), rng.uniform(0, 0.05, K), 3.0
    design = mpe.precode(H, noise, JOINT, power=power, estimate_error=error)
    mean_noise = noise / power + error
    G = real_rows(H, design.taps, mean_noise)
    U = np.kron([1, 1j], np.eye(M)) @ G.T @ np.linalg.inv(G @ G.T + K * np.eye(K))
    np.testing.assert_allclose(design.U, np.sqrt(power) * U / np.linalg.norm(U), atol=1e-9)
    neighbours = design.taps * np.exp(0.01j * rng.normal(size=(20, K)))
    assert sum_mse(H, design.taps, mean_noise) <= (1 + 1e-6) * sum_mse(H, neighbours, mean_noise).min()


def test_under_equal_noise_it_is_wl_mmse_on_the_turned_channel(rng):
    H = gaussian(rng, 6, 3)
    design = mpe.precode(H, 0.1, JOINT)
    np.testing.assert_allclose(design.U, mpe.precode(design.taps[:, None] * H, 0.1, "wl-mmse").U, atol=1e-10)


def test_a_receivers_own_gain_and_phase_change_nothing(rng):
    H, gains = gaussian(rng, 4, 2), 10 * gaussian(rng, 4)
    found = mpe.precode(gains[:, None] * H, 0.1 * np.abs(gains) ** 2, JOINT).error_probability
    np.testing.assert_allclose(found, mpe.precode(H, 0.1, JOINT).error_probability, rtol=1e-3)


def test_a_start_at_the_minimum_is_kept_and_a_poor_one_does_no_harm(rng):
    H = gaussian(rng, 8, 4)
    cold = mpe.precode(H, 0.05, JOINT)
    flipped = mpe.Precoding(1j * cold.U, -1j * cold.taps, cold.error_probability, 0, False)
    np.testing.assert_allclose(mpe.precode(H, 0.05, JOINT, start=flipped).U, flipped.U, atol=1e-3)
    poor = mpe.precode(H, 0.05, JOINT, start=gaussian(rng, 4, 8))
    assert sum_mse(H, poor.taps, 0.05) <= (1 + 1e-7) * sum_mse(H, cold.taps, 0.05)


def test_qpsk_streams_have_no_more_mse_than_on_fixed_axes(rng):
    for H in gaussian(rng, 10, 2, 2):
        joint, fixed = (mpe.precode(H, 0.1, method, modulation="qpsk").taps for method in (JOINT, "wl-mmse"))
        assert sum_mse(H.repeat(2, axis=0), joint, 0.1) <= (1 + 1e-6) * sum_mse(H.repeat(2, axis=0), fixed, 0.1)


def test_a_band_takes_its_last_plan_though_a_subcarrier_is_dead(rng):
    H = gaussian(rng, 5, 4, 2)
    H[2] = 0
    first = precode_band(H, 0.1, JOINT)
    np.testing.assert_array_equal(first.U, [mpe.precode(h, 0.1, JOINT).U for h in H])
    np.testing.assert_allclose(precode_band(H, 0.1, JOINT, start=first).U, first.U, atol=1e-3)


@pytest.mark.parametrize(("K", "M", "snr_db"), [(3, 3, 6.5), (4, 2, 12.3), (8, 4, 11.5)])
def test_the_taps_bring_widely_linear_mmse_within_a_quarter_db_of_mpe(K, M, snr_db, rng):
    H = gaussian(rng, 100, K, M)

    def error(method, more_db):
        return mpe.precode(H, 10 ** (-(snr_db + more_db) / 10), method).error_probability.mean()

    assert error(JOINT, 0.25) < error("mpe", 0) < error(JOINT, 0) < error("wl-mmse", 1)
