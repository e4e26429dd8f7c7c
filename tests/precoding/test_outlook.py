import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.precoding.error.on_air import error_rate_draws, shared_beam
from gnuradio.mpe.precoding.error.probability import quick_error
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import multivariate_t
from support import all_symbols, gaussian


@given(st.floats(-8, 8), st.lists(st.floats(0, 1.5), min_size=1, max_size=7))
def test_the_saddle_point_estimate_is_within_a_fifth_of_the_sum_over_all_symbols(own, others):
    others = np.array(others)
    exact = ndtr(-(own + others @ all_symbols(len(others)))).mean()
    gains = np.r_[own, others]
    assert quick_error(gains, 0, np.ones(len(gains), np.int64), np.empty(len(gains))) == pytest.approx(exact, rel=0.2)


@pytest.mark.parametrize(("K", "M", "snr", "error"), [(4, 2, 100, 0.06), (8, 4, 100, 0.04), (2, 2, 30, 1.0)])
def test_the_mean_rate_matches_receivers_that_take_their_phase_from_their_own_gain(K, M, snr, error, rng):
    H = gaussian(rng, K, M) * np.sqrt(snr)
    design = mpe.precode(H, 1.0, estimate_error=error * snr)
    offsets = np.exp(1j * np.angle(design.taps * np.diag(H @ design.U)))
    degrees, kept = 2.5 * M, np.maximum(1 - error * snr / np.mean(np.abs(H) ** 2, axis=1, keepdims=True), 0)
    strays = multivariate_t(np.zeros(2 * M), (degrees - 2) / degrees / 2, degrees, seed=rng).rvs((100_000, K))
    gains = (np.sqrt(kept) * H + np.sqrt(error * snr) * np.ascontiguousarray(strays).view(complex)) @ design.U
    sent = rng.choice([-1, 1], (100_000, K))
    received = np.einsum("njk,nk->nj", gains, sent) + gaussian(rng, 100_000, K)
    counted = np.mean((received * offsets * np.einsum("njj->nj", gains).conj()).real * sent < 0)
    assert counted > 2e-3
    predicted = error_rate_draws(H, design.U, design.taps, np.full(K, error * snr), 8192).mean()
    assert predicted == pytest.approx(counted, rel=0.2)


def test_two_users_on_a_shared_beam_never_hear_each_other_on_the_real_axis(rng):
    U = shared_beam(gaussian(rng, 2, 4), np.ones(2))
    gains = gaussian(rng, 50, 4) @ U
    assert np.abs((gains[:, 0] * gains[:, 1].conj()).real).max() < 1e-12
    assert np.linalg.norm(U) == pytest.approx(1)
