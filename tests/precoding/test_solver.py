import cvxpy as cp
import numpy as np
import pytest
from convex import lower_bound
from gnuradio import mpe
from gnuradio.mpe.bench import scipy_baseline
from gnuradio.mpe.bench.quality import against_random_starts
from hypothesis import given
from hypothesis import strategies as st
from support import all_symbols, brute_force, gaussian


def mean_error(channels, noise, method="mpe", **options):
    return mpe.precode(channels, noise, method, **options).error_probability.mean()


@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 4), st.floats(-15, 45))
def test_mpe_is_never_worse_than_a_linear_baseline(seed, K, M, snr_db):
    H, noise = gaussian(np.random.default_rng(seed), 1, K, M), 10 ** (-snr_db / 10)
    best = min(mean_error(H, noise, method) for method in ("mrt", "mmse", "mslnr", "wl-mmse"))
    assert mean_error(H, noise) <= 1.001 * best + 1e-300


@pytest.mark.parametrize("snr_db", [20, 50, 90])
def test_near_and_far_or_nearly_dependent_users_do_no_worse_than_mmse(snr_db, rng):
    noise = 10 ** (-snr_db / 10)
    for H in gaussian(rng, 25, 5, 3):
        for hard in (H * 10 ** rng.uniform(-3, 3, (5, 1)), np.outer(H[:, 0], H[0]) + 10 ** rng.uniform(-8, -1) * H):
            errors = [mean_error([hard], noise, method) for method in ("mpe", "mpe-ml", "mmse")]
            assert np.max(errors[:2]) <= 1.02 * errors[2]


@pytest.mark.parametrize(("M", "K", "snr_db"), [(3, 3, 8), (2, 4, 14), (4, 7, 14)])
def test_scipy_cannot_improve_on_mpe(M, K, snr_db, rng):
    for H in gaussian(rng, 10, K, M):
        design = mpe.precode(H, 10 ** (-snr_db / 10))
        polished = scipy_baseline.solve(H, 10 ** (-snr_db / 10), design.U, design.taps)
        assert polished == pytest.approx(design.error_probability.mean(), rel=5e-3)


def test_mpe_meets_cvxpys_lower_bound_for_its_own_taps(rng):
    H = gaussian(rng, 3, 3)
    design = mpe.precode(H, 0.2)
    assert not design.error_floor
    assert 0.995 < lower_bound(H, design.taps, 0.2) / design.error_probability.mean() <= 1 + 1e-6


@pytest.mark.parametrize(
    ("M", "K", "snr_db", "channels"), [(3, 3, 8, 50), (2, 4, 12, 50), (4, 6, 12, 30), (4, 8, 15, 30)]
)
def test_default_start_is_within_5_percent_of_20_random_starts(M, K, snr_db, channels):
    assert against_random_starts(M, K, snr_db, channels) < 1.05


def test_mpe_reaches_1e_2_before_mmse_and_wl_mmse(rng):
    channels = gaussian(rng, 3000, 3, 3)

    def snr_needed(method, snrs):
        errors = [mean_error(channels, 10 ** (-snr / 10), method) for snr in snrs]
        assert errors[0] > 1e-2 > errors[1]
        return np.interp(-np.log(1e-2), -np.log(errors), snrs)

    ours = max(snr_needed("mpe", (6, 7)), snr_needed("mpe-ml", (6, 7)))
    assert snr_needed("mmse", (12, 13)) - ours >= 5.7
    assert snr_needed("wl-mmse", (8, 9)) - ours >= 1.7
    assert abs(snr_needed("wl-mmse-joint", (6, 7)) - ours) < 0.15


@pytest.mark.parametrize("snr_db", [4, 10, 16])
def test_mpe_ml_is_within_0_3_db_of_mpe(snr_db, rng):
    channels = gaussian(rng, 1500, 3, 3)
    assert mean_error(channels, 10 ** (-(snr_db + 0.3) / 10), "mpe-ml") < mean_error(channels, 10 ** (-snr_db / 10))


def test_mpe_ml_uses_the_ml_taps(rng):
    H = gaussian(rng, 4, 2)
    design = mpe.precode(H, 0.05, "mpe-ml")
    np.testing.assert_allclose(np.angle(design.taps * np.diag(H @ design.U)), 0, atol=1e-12)


def test_a_weight_buys_its_user_a_lower_error_rate(rng):
    H, weights = gaussian(rng, 4, 2), np.array([20.0, 1, 1, 1])
    plain, weighted = (mpe.precode(H, 0.1, weights=w).error_probability for w in (None, weights))
    assert weighted[0] < plain[0] / 3
    assert weights @ weighted < weights @ plain


@pytest.mark.parametrize("method", ["mpe", "mpe-ml"])
def test_a_warm_start_takes_fewer_steps_even_when_users_phases_have_turned(method, rng):
    cold, warm = [], []
    for H in gaussian(rng, 30, 8, 4):
        moved = (H + 0.01 * gaussian(rng, 8, 4)) * np.exp(2j * np.pi * rng.random((8, 1)))
        cold.append(mpe.precode(moved, 0.03, method))
        warm.append(mpe.precode(moved, 0.03, method, start=mpe.precode(H, 0.03, method)))
    assert sum(d.iterations for d in warm) < sum(d.iterations for d in cold)
    assert np.mean([d.error_probability for d in warm]) < 1.02 * np.mean([d.error_probability for d in cold])


def test_a_warm_start_after_a_small_change_takes_a_few_steps_on_every_channel(rng):
    channels = gaussian(rng, 100, 8, 4)
    steps = [mpe.precode(H + 0.01 * gaussian(rng, 8, 4), 0.03, start=mpe.precode(H, 0.03)).iterations for H in channels]
    assert np.mean(steps) < 3
    assert max(steps) <= 6


def test_a_warm_start_stuck_on_an_error_floor_looks_elsewhere(rng):
    for H in gaussian(rng, 20, 4, 2):
        assert not mpe.precode(H, 1e-6, start=gaussian(rng, 2, 4)).error_floor


def test_64_users_on_32_antennas_have_no_floor(rng):
    H = gaussian(rng, 64, 32)
    design = mpe.precode(H, 0.02)
    s = rng.choice([-1.0, 1.0], (64, 100_000))
    wrong = ((design.taps[:, None] * H @ design.U).real @ s + 0.1 * rng.normal(size=s.shape)) * s < 0
    assert abs(wrong.sum() - 1e5 * design.error_probability.sum()) < 4 * np.sqrt(wrong.sum()) + 2
    assert design.error_probability.mean() < 1e-3
    assert not mpe.precode(H, 0.002).error_floor


@pytest.mark.parametrize("snr_db", [10, 40, 100])
def test_more_than_2m_users_get_a_best_effort_with_a_floor(snr_db, rng):
    H, noise = gaussian(rng, 5, 2), 10 ** (-snr_db / 10)
    design = mpe.precode(H, noise)
    assert design.error_floor
    assert design.error_probability.mean() < mean_error([H], noise, "wl-mmse")


def test_a_design_for_estimate_error_beats_one_that_ignores_it(rng):
    aware, naive = [], []
    for H in gaussian(rng, 40, 4, 2):
        aware.append(mpe.precode(H, 0.003, estimate_error=10**-1.5).error_probability)
        design = mpe.precode(H, 0.003)
        naive.append(brute_force(H, design.U, design.taps, 0.003, 10**-1.5))
    assert np.mean(aware) < 0.9 * np.mean(naive)


@pytest.mark.parametrize("method", ["mpe", "mpe-ml"])
def test_a_design_for_a_peak_limit_keeps_it_and_beats_scaling_down(method, rng):
    for H in gaussian(rng, 8, 4, 2):
        design, free = mpe.precode(H, 0.02, method, peak=0.7), mpe.precode(H, 0.02, method)
        scale = 0.7 / np.abs(free.U @ all_symbols(4)).max()
        assert np.abs(design.U @ all_symbols(4)).max() <= 0.7 * (1 + 1e-12)
        assert design.error_probability.mean() < brute_force(H, scale * free.U, free.taps, 0.02).mean()


def test_the_floor_flag_agrees_with_cvxpy_on_feasibility(rng):
    for K in (3, 4, 5):
        H = gaussian(rng, K, 2)
        design = mpe.precode(H, 1e-4)
        U, s = cp.Variable((2, K), complex=True), all_symbols(K)
        problem = cp.Problem(cp.Minimize(0), [cp.multiply(s, cp.real(design.taps[:, None] * H @ U) @ s) >= 1])
        problem.solve(solver=cp.CLARABEL)
        assert design.error_floor == ("infeasible" in problem.status) == (K > 4)
