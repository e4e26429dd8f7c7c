"""The dirty-paper capacity, and WMMSE beneath it."""

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.bench.capacity import by_cvxpy
from gnuradio.mpe.planning.csi import Csi
from gnuradio.mpe.planning.planner import Planner
from gnuradio.mpe.settings import PlanningSettings
from scipy.optimize import minimize
from support import gaussian


def rates(H, U, noise):
    heard = np.abs(H @ U) ** 2
    wanted = np.einsum("...kk->...k", heard)
    return np.log2(1 + wanted / ((heard * (1 - np.eye(H.shape[-2]))).sum(axis=-1) + noise))


def test_two_users_at_an_angle_have_their_known_capacities():
    H = [[np.ones(4), np.exp(1j * np.arange(4) * np.radians(angle))] for angle in (20, 40, 60, 80)]
    np.testing.assert_allclose(mpe.capacity(H, 1, power=100), [12.585, 14.264, 15.006, 15.277], atol=5e-4)


@pytest.mark.parametrize(("K", "M"), [(1, 3), (3, 1), (2, 4), (10, 4)])
def test_capacity_agrees_with_cvxpy(K, M, rng):
    H, noise = gaussian(rng, 3, K, M), 10 ** rng.uniform(-2, 1, (3, K))
    H[0, -1] = H[0, 0]
    expected = list(map(by_cvxpy(K, M), H * np.sqrt(2 / noise)[..., None]))
    np.testing.assert_allclose(mpe.capacity(H, noise, 2), expected, atol=2e-5)


@pytest.mark.parametrize("noise", [1e12, 1, 1e-18])
def test_repeated_and_zero_channels_add_nothing_at_any_snr(noise, rng):
    h = gaussian(rng, 3)
    alone = np.log1p(np.vdot(h, h).real / noise) / np.log(2)
    H = np.array([h, 0 * h, 1j * h, h / 2])
    assert mpe.capacity(H, noise) == pytest.approx(alone, rel=1e-6, abs=0)
    assert mpe.capacity(0 * H, noise) == 0


@pytest.mark.parametrize(
    ("H", "noise", "cause"),
    [([1, 2], 1, "must end in"), ([[np.nan]], 1, "finite"), ([[[1]], [[1]]], [[1], [0]], r"at H\[1\]: noise must")],
)
def test_capacity_refuses_bad_input(H, noise, cause):
    with pytest.raises(ValueError, match=cause):
        mpe.capacity(H, noise)


@pytest.mark.parametrize(
    ("M", "K", "bounds", "baselines"),
    [(2, 4, (2.29, 6.89, 13.16), (2.21, 6.43, 12.50)), (4, 10, (4.52, 13.86, 26.46), (4.17, 12.21, 24.01))],
)
def test_rayleigh_draws_give_the_known_means(M, K, bounds, baselines, rng):
    H = (rng.normal(size=(600, K, M)) + 1j * rng.normal(size=(600, K, M))) / np.sqrt(2)
    for noise, bound, baseline in zip((1, 0.1, 0.01), bounds, baselines):
        most = mpe.capacity(H, noise)
        found = rates(H, mpe.precode(H, noise, "wmmse").U, noise).sum(axis=1)
        assert (found <= most + 1e-6).all()
        assert most.mean() == pytest.approx(bound, abs=4 * most.std() / np.sqrt(len(H)))
        assert found.mean() > baseline - 4 * found.std() / np.sqrt(len(H))


def test_scipy_cannot_improve_on_wmmses_weighted_rate(rng):
    for H in gaussian(rng, 4, 3, 3):
        weights, noise = rng.uniform(0.3, 1, 3), rng.uniform(0.1, 0.3, 3)
        U = mpe.precode(H, noise, "wmmse(rounds=1000)", weights=weights, power=2, estimate_error=0.05).U

        def cost(x, H=H, weights=weights, noise=noise):
            return -weights @ rates(H, x.view(complex).reshape(3, 3) / np.linalg.norm(x), noise / 2 + 0.05)

        start = U.ravel().view(float)
        assert cost(start) == pytest.approx(minimize(cost, start).fun, rel=1e-3)


def test_more_rounds_gain_and_users_that_are_off_have_no_beam_at_all(rng):
    H = gaussian(rng, 50, 6, 2)
    start, design = (mpe.precode(H, 0.1, method) for method in ("wmmse(rounds=0)", "wmmse"))
    found = rates(H, design.U, 0.1)
    assert found.sum() > rates(H, start.U, 0.1).sum()
    assert np.array_equal(found < 1e-3, ~design.U.any(axis=1))
    np.testing.assert_allclose(design.error_probability[found == 0], 0.5)
    assert not mpe.precode(H[0], 0.1, "wmmse", weights=[1, 0, 0, 0, 0, 0]).U[:, 1:].any()


@pytest.mark.filterwarnings("error")
def test_adaptive_rates_leave_out_a_user_whom_wmmse_switches_off_unless_it_has_priority(rng):
    H = gaussian(rng, 8, 1, 1) * np.array([[1], [0.5]])
    for priorities, served in (None, 0), ({1: 10}, 1):
        settings = PlanningSettings("all", "wmmse", "adaptive", "ldpc", priorities=priorities)
        plan = Planner(settings, independent=True).plan(Csi.of(H, 1e-3))
        assert {stream.user for stream in plan.streams} == {served}
        assert np.isfinite(plan.U).all()
