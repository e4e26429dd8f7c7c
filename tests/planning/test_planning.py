import numpy as np
import pytest
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.planning.csi import Csi
from gnuradio.mpe.planning.outer_loop import OuterLoop
from gnuradio.mpe.planning.planner import Planner
from gnuradio.mpe.planning.status import FrameStatus
from gnuradio.mpe.settings import PlanningSettings
from scipy.special import ndtr
from support import all_symbols, brute_force, gaussian

NOISE, BITS = 0.01, 1024


def good_packets(plan, truth):
    """Each user's chance of a good packet on the true channel, over every vector of symbols."""
    gains, symbols = truth[plan.users] @ plan.U, all_symbols(len(plan.users))
    taps = np.exp(1j * np.angle(plan.taps * np.diag(plan.H @ plan.U) * np.diag(gains).conj()))
    return (1 - ndtr(-symbols * (taps[:, None] * gains @ symbols).real / np.sqrt(NOISE / 2)).mean(axis=1)) ** BITS


def serve(error, rng, selector="phase-aware", precoder="mpe", draws=120):
    """Return the means of the users served, their good packets, and those predicted, with 8 users on 2 antennas."""
    rows, planner = [], Planner(PlanningSettings(selector, precoder, frame_bits=BITS))
    for _ in range(draws):
        known = np.sqrt(1 - error) * gaussian(rng, 8, 2)
        offered = Csi(np.arange(8), known, np.full(8, NOISE), np.full(8, error), np.zeros(8, int), air_time=1.0)
        plan = planner.plan(offered)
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
    loop, errors = OuterLoop(), []
    for frame in range(3000):
        errors.append(loop.corrected(5, 0.01, 0.0))
        predicted = np.array([np.exp(-0.08 / errors[-1])])
        loop.on_frame(FrameStatus(0, frame, 0.01, users=np.array([5]), packet_error_rate=predicted))
        failed = rng.binomial(8, np.exp(-0.08 / 0.05)) / 8  # the true error is five times that stated
        for _ in range(2):
            loop.on_outcome(5, frame, failed)
            loop.on_outcome(6, frame, 1.0)
    assert np.mean(errors[500:]) == pytest.approx(0.05, rel=0.15)
    assert loop.corrected(6, 0.01, 0.0) == 0.01


@pytest.mark.parametrize("predicted", [[0.8, 0.0], [0.0, 0.8]])
def test_the_outer_loop_expects_of_a_qpsk_user_the_mean_of_both_streams(predicted):
    loop = OuterLoop()
    loop.on_frame(FrameStatus(0, 0, 0.01, users=np.array([5, 5]), packet_error_rate=np.array(predicted)))
    loop.on_outcome(5, 0, 0.4)
    assert loop.rates() == pytest.approx((0.4, 0.4))
    assert loop.corrected(5, 0.01, 0.0) == pytest.approx(0.01)


def test_a_plan_lists_each_stream_with_its_axis_and_the_code_that_suits_it():
    H = np.array([[3, 0], [0, 0.8]], complex)
    plan = Planner(PlanningSettings("all", "zf", "qpsk", "auto", 1024)).plan(Csi.of(H, np.array([0.2, 0.2])))
    assert [stream[:3] for stream in plan.streams] == [(0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, 1)]
    by_code = {name: CODES[name].packet_error_rate(plan.error_probability, 1024) for name in ("none", "1/2", "3/4")}
    best = max(by_code, key=lambda name: CODES[name].rate * (1 - by_code[name][0]))
    assert {stream.code for stream in plan.streams} == {best} != {"none"}
    np.testing.assert_allclose(plan.packet_error_rate, by_code[best])


def test_past_eight_streams_a_prediction_is_redone_with_the_error_as_noise_and_stays_close(rng):
    csi = Csi.of(gaussian(rng, 2, 10, 5), 0.03, 0.002)
    plan = Planner(PlanningSettings("all")).plan(csi)
    exact = [brute_force(H, 0.9 * U, taps, 0.03, 0.002) for H, U, taps in zip(csi.H, plan.U, plan.taps)]
    np.testing.assert_allclose(plan.predicted(0.9).error_probability, np.mean(exact, axis=0), rtol=0.1)
