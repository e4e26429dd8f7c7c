import math

import numpy as np
import pytest
from gnuradio.mpe.studies.demo.api import run_demo
from support import brute_force


def simulate(M, K, snr, selector, precoder, **keywords):
    (row,) = run_demo(antennas=M, users=K, snr=snr, selector=selector, precoder=precoder, **keywords)
    return row


@pytest.mark.parametrize("precoder", ["mpe", "mpe-ml"])
@pytest.mark.parametrize(("M", "K", "snr_db"), [(3, 2, 2), (3, 3, 5), (2, 4, 10)])
def test_measured_ber_matches_the_prediction(precoder, M, K, snr_db):
    row = simulate(M, K, snr_db, "all", precoder, frames=30, symbols=10_000)
    assert (row["bits"], row["users_served"]) == (K * 300_000, K)
    assert abs(row["ber"] - row["predicted_ber"]) < row["ber_bound"] < 0.06 * row["ber"]


def test_a_lone_user_has_the_textbook_error_rate_and_throughput():
    one = np.ones((1, 1))
    row = simulate(1, 1, 4.0, "all", "mrt", frames=2, symbols=200_000, channels=one[None])
    expected = brute_force(one, one, one[0], 10**-0.4)[0]
    assert row["ber"] == pytest.approx(expected, rel=0.05)
    assert row["throughput"] == pytest.approx((1 - expected) ** 100, abs=0.025)


def test_qpsk_users_count_once_and_have_the_textbook_error_rate():
    H = np.array([[[1, 1], [1j, -1j]]])
    row = simulate(2, 2, 10.0, "all", "zf", modulation="qpsk", frames=2, symbols=100_000, channels=H)
    expected = math.erfc(math.sqrt(2 * 10 / 4)) / 2  # an array gain of 2, and four bits share the power
    assert (row["modulation"], row["users_served"], row["streams"], row["bits"]) == ("qpsk", 2, 4, 800_000)
    assert row["predicted_ber"] == pytest.approx(expected, rel=1e-4)
    assert abs(row["ber"] - expected) < row["ber_bound"]
    assert row["throughput"] == pytest.approx(4 * (1 - expected) ** 100, abs=0.08)


def test_users_that_change_between_bpsk_and_qpsk_match_the_prediction():
    row = simulate(2, 3, 10.0, "phase-aware", "mpe", modulation="auto", frames=30, symbols=5001)
    assert row["users_served"] < row["streams"] < 2 * row["users_served"]
    assert abs(row["ber"] - row["predicted_ber"]) < row["ber_bound"]


def test_the_same_seed_gives_the_same_result():
    first, again, other = (simulate(2, 6, 5.0, "gus", "mpe", frames=10, symbols=3000, seed=seed) for seed in (1, 1, 2))
    assert (first["ber"], first["throughput"]) == (again["ber"], again["throughput"])
    assert first["ber"] != other["ber"]


def test_a_draw_that_cannot_be_served_is_an_error_and_not_a_hang():
    with pytest.raises(ValueError, match="draw 0 failed: zf needs independent channels"):
        simulate(2, 2, 10.0, "all", "zf", frames=3, symbols=100, channels=np.ones((1, 2, 2)))
