import itertools

import numpy as np
import pytest
from gnuradio import mpe
from support import echoes, gaussian, response


def throughput(band, users, noise, priorities=1.0):
    """Frames of 100 bits that span the band, under a cold solve on every subcarrier."""
    errors = mpe.precode(band[:, list(users)], noise).error_probability.mean(axis=0)
    return np.sum(np.broadcast_to(priorities, band.shape[1])[list(users)] * (1 - errors) ** 100)


@pytest.mark.parametrize(("snr", "uneven"), [(8, False), (14, False), (12, True)])
def test_one_set_for_a_band_is_within_2_percent_of_an_exhaustive_search(snr, uneven, rng):
    ours = best = 0
    for _ in range(4):
        band, noise = response(echoes(rng, 7, 2))[::2], 10 ** (-snr / 10)
        priorities = rng.uniform(0.3, 1, 7) if uneven else 1.0
        sets = (users for size in range(1, 5) for users in itertools.combinations(range(7), size))
        best += max(throughput(band, users, noise, priorities) for users in sets)
        ours += throughput(band, mpe.select_users(band, "phase-aware", noise, priorities=priorities), noise, priorities)
    assert ours > 0.98 * best


@pytest.mark.parametrize("method", mpe.SELECTORS)
def test_a_band_of_one_subcarrier_is_a_flat_channel(method, rng):
    H = gaussian(rng, 6, 2)
    np.testing.assert_array_equal(mpe.select_users(H[None], method, 0.1), mpe.select_users(H, method, 0.1))


@pytest.mark.parametrize(
    "method", ["phase-aware", "greedy", "sus", "gus", lambda H, _: [np.abs(H).sum(axis=1).argmax()]]
)
def test_a_user_who_is_strong_only_at_the_centre_loses_to_a_steady_one(method):
    band = np.ones((16, 2, 1))
    band[:, 0], band[7:10, 0], band[0] = 0.1, 5, 0
    assert mpe.select_users(band[1:], method, 0.1, max_users=1).tolist() == [1]
    assert mpe.select_users(band, method, 0.1, max_users=1, frame_bits=1).tolist() == [1]  # with a dead subcarrier


def test_greedy_on_a_band_steps_around_users_that_a_precoder_cannot_separate(rng):
    band = response(echoes(rng, 2, 2))[::6, [0, 0, 1]]
    for precoder in ("zf", lambda H, _: H.conj().T @ np.linalg.inv(H @ H.conj().T)):
        assert mpe.select_users(band, "greedy", 1e-4, precoder=precoder, modulation="qpsk").tolist() == [0, 2]


@pytest.mark.parametrize(
    ("H", "message"),
    [
        (np.ones((2, 3, 4, 2)), "Pick one snapshot"), (np.ones((5000, 2, 2)), "4,096 subcarriers"),
        (np.ones((4, 2, 65)), "65 antennas"), (np.full((4, 2, 2), np.nan), r"H\[0, 0, 0\] is nan"),
    ],
)  # fmt: skip
def test_a_bad_band_is_explained(H, message):
    with pytest.raises(ValueError, match=message):
        mpe.select_users(H, "phase-aware", 0.1)
