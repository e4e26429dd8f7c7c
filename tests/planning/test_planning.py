import numpy as np
import pytest
from gnuradio.mpe.planning.messages import Clock, Csi
from gnuradio.mpe.planning.outer_loop import OuterLoop
from gnuradio.mpe.planning.planner import Designer, Selector
from scipy.special import ndtr
from support import all_symbols, gaussian

NOISE, BITS = 0.01, 1024


def good_packets(plan, truth):
    """Each user's chance of a good packet on the true channel, over every vector of symbols."""
    gains, symbols = truth[plan.users] @ plan.U, all_symbols(len(plan.users))
    taps = np.exp(1j * np.angle(plan.taps * np.diag(plan.H @ plan.U) * np.diag(gains).conj()))
    return (1 - ndtr(-symbols * (taps[:, None] * gains @ symbols).real / np.sqrt(NOISE / 2)).mean(axis=1)) ** BITS


def serve(error, rng, selector="phase-aware", precoder="mpe", draws=120):
    """Return the means of the users served, their good packets, and those predicted, with 8 users on 2 antennas."""
    rows, designer = [], Designer(precoder)
    for _ in range(draws):
        known = np.sqrt(1 - error) * gaussian(rng, 8, 2)
        offered = Csi(np.arange(8), known, np.full(8, NOISE), np.full(8, error), np.zeros(8, int), air_time=1.0)
        plan = designer.design(Selector(selector, frame_bits=BITS).select(offered))
        truth = known + np.sqrt(error) * gaussian(rng, 8, 2)
        rows.append((len(plan.users), good_packets(plan, truth).sum(), np.sum(1 - plan.packet_error_rate)))
    return np.mean(rows, axis=0)


def test_users_are_given_up_gradually_as_the_error_grows_and_the_prediction_holds(rng):
    served, good, predicted = np.transpose([serve(error, rng) for error in (1e-3, 0.1, 0.3, 0.6, 0.99)])
    assert served[0] == 4 > served[2] > served[3] > 1.9
    assert 2.5 < served[2] < 3.9
    np.testing.assert_allclose(predicted[:2], good[:2], rtol=0.03)
    np.testing.assert_allclose(predicted, good, rtol=0.15)  # it expects heavier tails than these Gaussian errors have


@pytest.mark.parametrize("error", [0.1, 0.5, 0.99])
def test_more_packets_arrive_than_under_sus_and_zf_with_the_same_knowledge(error, rng):
    assert serve(error, rng)[1] > 1.1 * serve(error, rng, "sus", "zf")[1]


def test_the_correction_settles_where_the_prediction_meets_what_arrives(rng):
    correction, errors = OuterLoop(), []
    for frame in range(3000):
        errors.append(correction.corrected(5, 0.01, 0.0))
        predicted = np.array([np.exp(-0.08 / errors[-1])])
        correction.on_frame(Clock(0, frame, 0.01, users=np.array([5]), packet_error_rate=predicted))
        failed = rng.binomial(8, np.exp(-0.08 / 0.05)) / 8  # the true error is five times that stated
        for _ in range(2):
            correction.on_outcome(5, frame, failed)
            correction.on_outcome(6, frame, 1.0)
    assert np.mean(errors[500:]) == pytest.approx(0.05, rel=0.15)
    assert correction.corrected(6, 0.01, 0.0) == 0.01
