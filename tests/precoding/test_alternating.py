import itertools

import numpy as np
import pytest
from convex import lower_bound
from gnuradio import mpe
from gnuradio.mpe.precoding.baselines import alternating
from gnuradio.mpe.precoding.single import make_problem
from support import all_symbols, brute_force, gaussian


def least_margin(H, U, taps):
    s = all_symbols(len(H))
    return (s * (taps[:, None] * H @ U @ s).real).min()


@pytest.mark.parametrize("table", [alternating.table_i, alternating.table_ii])
@pytest.mark.parametrize(("M", "K", "noise"), [(3, 3, 1.0), (3, 3, 0.05), (2, 4, 0.05)])
def test_from_a_start_without_a_floor_the_objective_falls_and_no_round_raises_it(table, M, K, noise, rng):
    """A random start breaks the constraints, and rounding can decide where the search first meets them."""
    for H in gaussian(rng, 3, K, M):
        start = mpe.precode(H, 1e-4, "mpe-ml")
        assert least_margin(H, start.U, start.taps) > 0
        # Table I's bound scales each user's gains by the cosine between its beam and its channel.
        cosines = np.abs(np.diag(H @ start.U)) / np.linalg.norm(H, axis=1) / np.linalg.norm(start.U, axis=0)
        seen = H * cosines[:, None] if table is alternating.table_i else H
        rounds = list(itertools.islice(table(make_problem(H, noise, start=start)), 10))
        values = np.array([brute_force(seen, start.U, start.taps, noise).mean(), *(r.objective for r in rounds)])
        assert np.all(np.diff(values) <= 1e-9 * values[:-1])
        assert values[-1] < 0.99 * values[0]
        assert least_margin(H, rounds[-1].U, rounds[-1].taps) > -1e-5


def test_table_i_minimises_an_upper_bound_and_table_ii_the_error_probability_itself(rng):
    H = gaussian(rng, 3, 3)
    first, second = (next(table(make_problem(H, 0.1))) for table in (alternating.table_i, alternating.table_ii))
    assert brute_force(H, first.U, first.taps, 0.1).mean() < first.objective
    assert brute_force(H, second.U, second.taps, 0.1).mean() == pytest.approx(second.objective)


def test_the_convex_step_meets_cvxpys_lower_bound(rng):
    H, taps = gaussian(rng, 3, 3), np.exp(2j * np.pi * rng.random(3))
    U = alternating.best_precoder(make_problem(H, 0.2), taps, gaussian(rng, 3, 3) / 4)
    assert 0.995 < lower_bound(H, taps, 0.2) / brute_force(H, U, taps, 0.2).mean() <= 1 + 1e-5


@pytest.mark.parametrize("method", ["mpe-alternating", "mpe-ml-alternating"])
@pytest.mark.parametrize("noise", [1.0, 0.05])
def test_mpe_is_at_least_as_good(method, noise, rng):
    channels = gaussian(rng, 4, 3, 3)
    ours, papers = (np.mean([mpe.precode(H, noise, m).error_probability for H in channels]) for m in ("mpe", method))
    assert ours <= papers * (1 + 1e-5)


def test_the_seed_sets_the_random_start(rng):
    H = gaussian(rng, 2, 2)
    first, again, other = (mpe.precode(H, 0.1, "mpe-alternating", seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.U, again.U)
    assert not np.allclose(first.U, other.U)
    assert first.iterations > 1
