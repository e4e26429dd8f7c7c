import itertools

import numpy as np
import pytest
from gnuradio import mpe
from scipy.special import ndtr
from support import gaussian


@pytest.mark.parametrize("method", ["zf", "wl-zf"])
def test_zero_forcing_has_the_textbooks_error_rate(method, rng):
    H, noise = gaussian(rng, 3, 4), 0.3
    symbol_snr = 1 / np.trace(np.linalg.inv(H @ H.conj().T)).real / noise
    found = mpe.precode(H, noise, method, modulation="qpsk").error_probability
    np.testing.assert_allclose(found, np.full(6, ndtr(-np.sqrt(symbol_snr))))


@pytest.mark.parametrize("method", ["mrt", "mmse", "mslnr", "wl-mmse", "wl-mmse-joint", "mpe", "mpe-ml", "max-margin"])
def test_error_rates_match_monte_carlo(method, rng):
    H, noise, count = gaussian(rng, 2, 2), 0.3, 200_000
    design, bits = mpe.precode(H, noise, method, modulation="qpsk"), rng.choice([-1, 1], (4, count))
    received = (H @ design.U @ bits + np.sqrt(noise) * gaussian(rng, 2, count)).repeat(2, axis=0)  # one noise to a user
    counted = np.mean((design.taps[:, None] * received).real * bits < 0, axis=1)
    assert np.all(np.abs(counted - design.error_probability) < 4 * np.sqrt(design.error_probability / count))
    assert np.linalg.norm(design.U) == pytest.approx(1)


def test_a_linear_baseline_sends_one_square_constellation_on_its_usual_beam(rng):
    H = gaussian(rng, 2, 3)
    bpsk, qpsk = (mpe.precode(H, 0.1, "mmse", modulation=modulation).U for modulation in ("bpsk", "qpsk"))
    np.testing.assert_allclose(qpsk, np.kron(bpsk, [1, 1j]) / np.sqrt(2))


def test_auto_takes_equal_adjacent_rows_as_one_user(rng):
    H = gaussian(rng, 2, 2)
    design = mpe.precode(H[[0, 0, 1]], 0.01, "zf", modulation="auto")
    gains = (design.taps[:, None] * H[[0, 0, 1]] @ design.U).real
    np.testing.assert_allclose(gains, gains[0, 0] * np.eye(3), atol=1e-12)


@pytest.mark.parametrize(("precoder", "modulation"), [("zf", "bpsk"), ("zf", "qpsk"), ("wl-mmse", "bpsk")])
def test_greedy_comes_close_to_an_exhaustive_search(precoder, modulation, rng):
    def rate(H):
        return mpe.throughput(mpe.precode(H, 0.1, precoder, modulation=modulation).error_probability, 100)

    sets = [
        list(rows) for size in range(1, 3 if precoder == "zf" else 5) for rows in itertools.combinations(range(6), size)
    ]
    pairs = [
        (
            rate(H[mpe.select_users(H, "greedy", 0.1, precoder=precoder, modulation=modulation)]),
            max(rate(H[s]) for s in sets),
        )
        for H in gaussian(rng, 20, 6, 2)
    ]
    assert 0.9 < np.divide(*np.mean(pairs, axis=0)) <= 1 + 1e-9


@pytest.mark.parametrize(("selector", "precoder"), [("phase-aware", "mpe"), ("greedy", "zf"), ("sus", "zf")])
def test_with_auto_m_users_get_all_2m_streams(selector, precoder):
    H = np.array([[1, 0.2j], [0.3, -1]])
    assert mpe.select_users(H, selector, 1e-3, precoder=precoder, modulation="auto").tolist() == [0, 0, 1, 1]
    assert len(set(mpe.select_users(H, selector, 1e-3, precoder=precoder, modulation="auto", max_users=1))) == 1
