import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.selection import offer
from gnuradio.mpe.streams import MODULATIONS
from support import gaussian


def one_set_at_a_time(band, noise, precoder, modulation, priorities):
    """Greedy selection by its definition, from single calls."""

    def worth(rows):
        try:
            designs = [mpe.precode(H[rows], noise, precoder, modulation="auto") for H in band]
        except ValueError:
            return -1
        return mpe.throughput(np.mean([design.error_probability for design in designs], axis=0), 100, priorities[rows])

    axes, chosen, highest = MODULATIONS[modulation].axes, [], -1
    while True:
        sets = [
            sorted(chosen + [user] * step)
            for step in axes
            for user in range(band.shape[1])
            if chosen.count(user) + step <= max(axes) and len(chosen) + step <= 2 * band.shape[2]
        ]
        best = max(sets, key=worth, default=None)
        if best is None or worth(best) <= highest:
            return chosen[:: min(axes)]
        chosen, highest = best, worth(best)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "auto"])
@pytest.mark.parametrize(("precoder", "subcarriers"), [("zf", 1), ("mmse", 3), ("wl-mmse-joint", 3), ("mpe", 1)])
def test_batches_choose_what_single_calls_do(precoder, subcarriers, modulation, rng):
    for band in gaussian(rng, 3, subcarriers, 6, 2):
        priorities = rng.uniform(0.5, 1, 6)
        found = mpe.select_users(band, "greedy", 0.03, precoder=precoder, modulation=modulation, priorities=priorities)
        assert found.tolist() == one_set_at_a_time(band, 0.03, precoder, modulation, priorities)


def test_all_candidates_of_a_step_share_one_call(rng, monkeypatch):
    shapes, precode_streams = [], offer.precode_streams

    def watched(H, *arguments):
        shapes.append(H.shape[-3:])
        return precode_streams(H, *arguments)

    monkeypatch.setattr(offer, "precode_streams", watched)
    mpe.select_users(gaussian(rng, 50, 2), "greedy", 0.05, precoder="wl-mmse-joint")
    assert shapes == [(50, 1, 2), (49, 2, 2), (48, 3, 2), (47, 4, 2)]


def test_a_candidate_that_cannot_be_served_does_not_spoil_its_batch():
    H = np.array([[3, 0], [2, 0], [0, 1], [0, 0.1]])
    assert mpe.select_users(H, "greedy", 0.01, precoder="zf").tolist() == [0, 2]
