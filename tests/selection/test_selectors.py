import importlib
import itertools

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.bench.quality import against_exhaustive_search
from hypothesis import example, given
from hypothesis import strategies as st
from support import gaussian


def table_iii(H):
    """The paper's pseudocode, line by line, with K kept from 1 to 2M."""
    M, norms = H.shape[1], np.sum(np.abs(H) ** 2, axis=1)

    def body(K):
        S, A = [], set(range(len(H)))
        C = set(A)
        while len(S) < K and C:
            S.append(max(C, key=lambda j: norms[j]))
            d = {j: abs(np.vdot(H[S[-1]], H[j]).real) / min(norms[j], norms[S[-1]]) for j in A - {S[-1]}}
            A = {j for j in d if d[j] * (K - 1) <= 1}
            C = {j for j in A if d[j] > 1 / K} or A
        return S

    K, S = M + 1, body(M + 1)
    new_K = K + 1 if len(S) == K else K - 1
    while new_K <= 2 * M:
        new_S = body(new_K)
        if new_K > K and len(new_S) < len(S):
            break
        if new_K < K and len(new_S) >= new_K - 1:
            return new_S
        K, S, new_K = new_K, new_S, 2 * new_K - K
    return S


@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(1, 6))
@example(1, 3, 3)  # fewer users offered than the first target
def test_gus_follows_table_iii(seed, offered, M):
    H = gaussian(np.random.default_rng(seed), offered, M)
    assert mpe.select_users(H, "gus").tolist() == table_iii(H)


@pytest.mark.parametrize(
    ("M", "offered", "draws", "gus", "sus"),
    [(2, 10, 1000, 2.61, 1.93), (2, 50, 1000, 3.26, 2), (4, 10_000, 60, 6.1, 4)],
)
def test_gus_and_sus_select_the_known_mean_numbers(M, offered, draws, gus, sus, rng):
    counts = np.array([[len(mpe.select_users(H, m)) for m in ("gus", "sus")] for H in gaussian(rng, draws, offered, M)])
    assert np.all(np.abs(counts.mean(axis=0) - [gus, sus]) <= 4 * counts.std(axis=0) / np.sqrt(draws) + 0.01)


def test_sus_skips_a_strong_user_that_is_not_orthogonal_enough():
    assert mpe.select_users([[3, 0], [2, 2j], [0.1, 1]], "sus").tolist() == [0, 2]


def mean_throughput(channels, snr_db, selector, precoder):
    noise = 10 ** (-snr_db / 10)
    designs = (mpe.precode(H[mpe.select_users(H, selector, noise)], noise, precoder) for H in channels)
    return np.mean([np.sum((1 - design.error_probability) ** 100) for design in designs])


def test_phase_aware_nearly_doubles_the_antennas(rng):
    assert mean_throughput(gaussian(rng, 200, 50, 2), 10, "phase-aware", "mpe") >= 3.95
    assert mean_throughput(gaussian(rng, 200, 10, 4), 15, "phase-aware", "mpe") >= 7.7


@pytest.mark.parametrize(("M", "offered"), list(itertools.product((2, 4, 6), (10, 50))))
def test_phase_aware_is_never_below_the_papers_pairs(M, offered, rng):
    channels = gaussian(rng, 25, offered, M)
    for snr_db in (0, 5, 10, 15, 20):
        rivals = mean_throughput(channels, snr_db, "sus", "mmse"), mean_throughput(channels, snr_db, "gus", "mpe")
        assert mean_throughput(channels, snr_db, "phase-aware", "mpe") >= max(rivals)


def test_phase_aware_is_close_to_exhaustive_search():
    assert 0.98 < against_exhaustive_search(2, 7, 8, 30) <= 1 + 1e-4


def test_phase_aware_ignores_each_users_own_phase(rng):
    H = gaussian(rng, 20, 2)
    turned = H * np.exp(2j * np.pi * rng.random((20, 1)))
    assert set(mpe.select_users(H, "phase-aware", 0.1)) == set(mpe.select_users(turned, "phase-aware", 0.1))


def test_phase_aware_finds_weaker_users_behind_a_strong_cluster(rng):
    H = np.vstack([10 * gaussian(rng, 500, 1) * [1, 1], gaussian(rng, 5, 2)])
    assert len(mpe.select_users(H, "phase-aware", 1e-3)) == 4


@pytest.mark.parametrize("method", mpe.SELECTORS)
def test_caps_priorities_scale_and_dead_users_are_respected(method, rng):
    H = gaussian(rng, 12, 3)
    H[4], H[5] = 0, H[6]
    users = mpe.select_users(H, method, 0.01)
    assert 4 not in users
    assert len(set(users)) == len(users) >= 2
    assert np.array_equal(users, mpe.select_users(1e-6 * H, method, 1e-14))
    priorities = np.r_[1e3, 0, np.ones(10)]
    favoured = mpe.select_users(H, method, 0.01, max_users=2, priorities=priorities)
    assert 0 in favoured
    assert 1 not in favoured
    assert len(favoured) <= 2
    assert len(mpe.select_users(np.zeros((3, 2)), method, 0.1)) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "best"}, "unknown selector"),
        ({"method": "phase-aware"}, "needs noise="),
        ({"noise": 0}, "above 0"),
        ({"max_users": 0}, "max_users"),
        ({"priorities": [1, -1]}, "priorities"),
        ({"H": np.broadcast_to(1.0, (1_000_001, 2))}, "limit of 1,000,000"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        mpe.select_users(**{"H": np.eye(2), **arguments})


@pytest.mark.parametrize("rank", [3, 8])
@pytest.mark.parametrize("leaders", [1, 7, 4096])
def test_sus_picks_as_its_definition_does_however_few_users_it_keeps_up_to_date(leaders, rank, rng, monkeypatch):
    monkeypatch.setattr(importlib.import_module("gnuradio.mpe.selection.sus"), "_LEADERS", leaders)
    H, weights = gaussian(rng, 900, rank) @ np.linalg.qr(gaussian(rng, 8, 8))[0][:rank], rng.uniform(0.5, 1, 900)
    expected, available, outside = [], np.ones(900, bool), H.copy()
    while len(expected) < rank and available.any():
        expected.append(best := np.argmax(available * weights * np.linalg.norm(outside, axis=1) ** 2))
        direction = outside[best] / np.linalg.norm(outside[best])
        available &= (np.abs(H @ direction.conj()) < 0.5 * np.linalg.norm(H, axis=1)) & (np.arange(900) != best)
        outside -= np.outer(outside @ direction.conj(), direction)
    assert mpe.select_users(H, "sus", priorities=weights).tolist() == expected
