import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.precoding import peak_amplitude
from gnuradio.mpe.precoding.error.contour import WORK_ROWS, integrated
from gnuradio.mpe.precoding.solver import objective
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import all_symbols, brute_force, gaussian

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(1, 11), st.integers(1, 6), st.floats(-20, 70), st.booleans())
def test_error_probability_matches_brute_force_for_any_precoder(seed, K, M, snr_db, uncertain):
    rng = np.random.default_rng(seed)
    H, U, taps = gaussian(rng, K, M), gaussian(rng, M, K), gaussian(rng, K)
    noise, error = (
        10 ** (-snr_db / 10) * rng.uniform(0.5, 2, K),
        uncertain * rng.uniform(0, 0.1, K) * (np.arange(K) != 1),
    )
    found = mpe.error_probability(H, U, taps, noise, estimate_error=error)
    np.testing.assert_allclose(found, brute_force(H, U, taps, noise, error), rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("K", [2, 5, 9, 13, 16])
def test_polynomial_form_matches_enumeration_down_to_1e_30(K, rng):
    signs, smallest = all_symbols(K - 1), 1.0
    for interference in (0.01, 0.3, 3, 30):
        for margin in (-40, -3, 0, 2, 6, 11.5):
            others = interference * rng.normal(size=K - 1)
            own = np.abs(others).sum() + margin
            expected = np.mean(special.ndtr(-(own + others @ signs)))
            found = np.exp(integrated(np.r_[own, others], 0, 1, 32.0, 1 << 16, np.empty(K), np.empty((WORK_ROWS, K))))
            assert found == pytest.approx(expected, rel=1e-9, abs=0)
            smallest = min(smallest, expected)
    assert smallest < 1e-30


@pytest.mark.parametrize("own", [0.5, 8.0, 20.0])
def test_64_users_with_equal_interference_match_the_binomial_sum(own):
    K, leak = 64, 0.2
    gains = np.full((K, K), leak) + (own - leak) * np.eye(K)
    ones = np.arange(K)
    expected = stats.binom.pmf(ones, K - 1, 0.5) @ special.ndtr(-(own + leak * (2 * ones - (K - 1))))
    np.testing.assert_allclose(mpe.error_probability(np.eye(K), gains, np.ones(K), 2.0), expected, rtol=1e-9)


def test_a_floor_without_noise_is_still_found_for_many_users():
    K = 22
    gains = np.full((K, K), 0.25) + 0.75 * np.eye(K)  # wrong when 13 or more of the other 21 oppose
    found = mpe.error_probability(np.eye(K), gains, np.ones(K), 1e-14)
    np.testing.assert_allclose(found, stats.binom.sf(12, 21, 0.5), rtol=1e-6)


@pytest.mark.parametrize("error", [0.0, 10**-1.5])
def test_exact_error_probability_matches_monte_carlo(error, rng):
    H, noise, count = gaussian(rng, 4, 2), 0.1, 400_000
    design = mpe.precode(H, noise, estimate_error=error)
    s = rng.choice([-1.0, 1.0], (4, count))
    x = design.U @ s
    r = (
        H @ x
        + np.sqrt(error) * np.einsum("kmn,mn->kn", gaussian(rng, 4, 2, count), x)
        + np.sqrt(noise) * gaussian(rng, 4, count)
    )
    measured, predicted = np.mean((design.taps[:, None] * r).real * s < 0, axis=1), design.error_probability
    assert np.all(np.abs(measured - predicted) < 4 * np.sqrt(predicted / count))


@pytest.mark.parametrize("K", [3, 8, 12])
@pytest.mark.parametrize(("error", "peak", "ml"), [(0, 0, False), (0.3, 0, False), (0, 0.4, False), (0.3, 0.4, True)])
def test_the_solvers_gradient_matches_finite_differences(K, error, peak, ml, rng):
    goal = objective.Goal(
        3 * gaussian(rng, K, 3),
        rng.uniform(0.5, 2, K),
        np.full(K, float(error)),
        np.ones(K, np.int64),
        float(peak),
        8.0,
        ml,
    )
    x, space = rng.normal(size=7 * K), objective.workspace(K, 3)
    gradient, scratch = np.empty_like(x), np.empty_like(x)
    objective.cost(goal, x, gradient, *space)
    for direction in rng.normal(size=(5, len(x))):
        up, down = (objective.cost(goal, x + step * direction, scratch, *space) for step in (1e-4, -1e-4))
        assert (up - down) / 2e-4 == pytest.approx(gradient @ direction, rel=1e-3, abs=1e-4)


@given(seeds, st.integers(1, 9), st.booleans())
def test_peak_amplitude_matches_brute_force(seed, K, real):
    U = gaussian(np.random.default_rng(seed), 3, K)
    U = U.real.round(0) + 0j if real else U
    assert peak_amplitude(U) == pytest.approx(np.abs(U @ all_symbols(K)).max())
