import dataclasses
import re
import types

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.bench import measuring, scipy_baseline, solver
from gnuradio.mpe.bench.scipy_baseline import log_error_and_gradient
from gnuradio.mpe.precoding.problem import sign_patterns
from scipy.optimize import approx_fprime
from support import brute_force, gaussian, gr_mpe_json


def test_the_scipy_baseline_has_the_true_cost_and_gradient(rng):
    H, U, angles = gaussian(rng, 4, 2), gaussian(rng, 2, 4), rng.random(4)
    x, arguments = np.r_[U.real.ravel(), U.imag.ravel(), angles], (H * np.sqrt(2 / 0.3), sign_patterns(4))
    value, gradient = log_error_and_gradient(x, *arguments)
    assert np.exp(value) == pytest.approx(brute_force(H, U / np.linalg.norm(U), np.exp(1j * angles), 0.3).mean())
    np.testing.assert_allclose(
        gradient, approx_fprime(x, lambda y: log_error_and_gradient(y, *arguments)[0]), atol=1e-5
    )


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when a test moves it."""
    clock = types.SimpleNamespace(now=0.0)
    monkeypatch.setattr(measuring, "time", types.SimpleNamespace(perf_counter=lambda: clock.now))
    return clock


def costing(clock, seconds, function):
    def charged(*arguments, **options):
        clock.now += seconds(*arguments)
        return function(*arguments, **options)

    return charged


def figures(result):
    """Return the ratio of error probabilities, and SciPy's tolerance."""
    return tuple(map(float, re.search(r"probability (\S+) of SciPy's at ftol ([^;]+)", result.detail).groups()))


def test_a_race_gives_each_job_its_own_best_time(clock):
    first, second = iter([9, 2, 3]), iter([5, 7, 6])
    jobs = [costing(clock, times.__next__, lambda: None) for times in (first, second)]
    assert measuring.race(*jobs) == [2, 5]


@pytest.mark.parametrize(
    ("own_error", "tolerance", "matched"),
    [(1.03, 2e-2, True), (1.0025, 2e-3, True), (1.0, 5e-4, True), (0.9, 5e-4, False)],
)
def test_scipy_gets_the_loosest_tolerance_that_reaches_our_error_or_else_its_own(own_error, tolerance, matched):
    match = solver.loosest_tolerance(lambda tolerance: 1 + 1.2 * tolerance, own_error)
    assert match == (pytest.approx(tolerance), pytest.approx(1 + 1.2 * tolerance), matched)


def test_from_the_same_start_both_sides_reach_the_same_error_probability_and_scipy_stops_early():
    _, result = solver.against_scipy(3, 3, 8, 50, 0.1)
    ratio, tolerance = figures(result)
    assert ratio == pytest.approx(1, abs=1.1e-3)
    assert tolerance >= 1e-5
    assert "never" not in result.detail


def test_a_looser_tolerance_stops_scipy_sooner(rng):
    H, start = gaussian(rng, 3, 3), (gaussian(rng, 3, 3), np.ones(3))
    loose, tight = (scipy_baseline.solve(H, 0.2, *start, tolerance) for tolerance in (0.5, 1e-6))
    assert tight < 0.9 * loose < loose < scipy_baseline.mean_error(H, 0.2, *start)


@pytest.mark.parametrize(("own_seconds", "verdict"), [(1, "met"), (4, "MISSED")])
def test_a_slowed_solver_misses_its_target_and_scipy_is_timed_at_the_stated_tolerance(
    own_seconds, verdict, clock, monkeypatch
):
    monkeypatch.setattr(solver, "precode", costing(clock, lambda *_: own_seconds, mpe.precode))
    monkeypatch.setattr(scipy_baseline, "solve", costing(clock, lambda *given: 100 + given[-1], scipy_baseline.solve))
    result = next(solver.against_scipy(3, 3, 8, 50, 0.04))
    assert result.value * own_seconds - 100 == pytest.approx(figures(result)[1], rel=1e-3)
    assert result.row()["verdict"] == verdict


def test_a_solver_that_misreports_its_error_probability_is_refused(monkeypatch):
    def boastful(H, noise, *method):
        design = mpe.precode(H, noise, *method)
        return dataclasses.replace(design, error_probability=0.99 * design.error_probability)

    monkeypatch.setattr(solver, "precode", boastful)
    with pytest.raises(RuntimeError, match="its designs give"):
        next(solver.against_scipy(3, 3, 8, 50, 0.04))


def test_a_rival_that_never_matches_is_reported(monkeypatch):
    monkeypatch.setattr(scipy_baseline, "solve", lambda *given: scipy_baseline.mean_error(*given[:4]))
    assert "never matches" in next(solver.against_scipy(3, 3, 8, 50, 0.04)).detail


@pytest.mark.parametrize(
    ("section", "count"), [("solver", 8), ("coding", 4), ("streams", 8), ("ofdm", 11), ("delivery", 3), ("capacity", 1)]
)
def test_the_speed_benchmarks_pass_their_own_checks_of_both_sides(section, count):
    rows = gr_mpe_json("bench", "--quick", "--only", section)
    assert len({row["name"] for row in rows}) == count
