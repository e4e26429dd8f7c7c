"""One spoiled report changes nothing, and a lasting change is followed from its second report."""

import numpy as np
import pytest
from gnuradio.mpe.channels.prediction import Predictor
from gnuradio.mpe.channels.prediction_real_time import RealTimePredictor
from gnuradio.mpe.channels.screening import Screen
from gnuradio.mpe.channels.tracking import NewestReport, Report
from gnuradio.mpe.planning.csi import Csi
from gnuradio.mpe.planning.csi_table import CsiTable
from gnuradio.mpe.planning.status import FrameStatus
from support import gaussian

NOISE = 1e-3
TRACKERS = [NewestReport, Predictor, RealTimePredictor]  # without prediction, in the collector, in a base station


def offers(tracker, reports, period=0.005):
    """Return the offer after each frame, whose report is a channel and a noise, or None if it is lost."""
    table = CsiTable(2, max_age=0.5)
    table.use(tracker)
    made = []
    for sequence, report in enumerate(reports):
        table.tick(FrameStatus(1, sequence, period))
        table.expire(0.0)
        if report:
            channel, noise = report
            row = np.array([noise])
            assert table.add(Csi(np.array([0]), channel[None], row, row / 10, np.array([sequence]), 1), 0.0)
        made.append(table.offer(0.0))
    return made


def still(rng, channel, count, noise=NOISE):
    errors = np.sqrt(noise / 10) * gaussian(rng, count, 2)
    return [((channel + error) * np.exp(2j * np.pi * rng.random()), noise) for error in errors]


@pytest.mark.parametrize("tracker", TRACKERS)
@pytest.mark.parametrize(("size", "noise"), [(0, 1e4), (0, 3), (3, 1e4), (1, 1), (1e6, 1), (0, 1e-6)])
def test_a_spoiled_report_is_as_a_lost_one(tracker, size, noise, rng):
    reports = still(rng, np.array([1, 1j]), 20)
    spoiled = (reports[12][0] + size * np.array([1, -1j]), noise * NOISE)
    with_it, without = (offers(tracker, [*reports[:12], report, *reports[13:]]) for report in (spoiled, None))
    for got, expected in zip(with_it, without):
        np.testing.assert_array_equal(got.H, expected.H)
        np.testing.assert_array_equal(got.noise, [NOISE])
        np.testing.assert_array_equal(got.estimate_error, expected.estimate_error)


@pytest.mark.parametrize("tracker", TRACKERS)
@pytest.mark.parametrize(
    ("channel", "noise", "held"), [([10, 10j], 100, 0), ([0.1, 0.1j], 1, 1), ([1, -1j], 1, 1), ([1, 1j], 10, 1)]
)
def test_a_step_of_gain_is_followed_at_once_and_any_other_from_its_second_report(tracker, channel, noise, held, rng):
    reports = still(rng, np.array([1, 1j]), 20) + still(rng, np.array(channel), 1 + held, noise * NOISE)
    offer = offers(tracker, reports)[-1]
    assert offer.noise == [noise * NOISE]
    assert np.vdot(offer.H, offer.H).real == pytest.approx(np.vdot(channel, channel).real, rel=0.3)
    assert abs(np.vdot(offer.H, channel)) > 0.95 * np.linalg.norm(offer.H) * np.linalg.norm(channel)


def test_a_user_that_reports_seldom_stays_through_two_spoiled_reports(rng):
    reports = still(rng, np.array([1, 1j]), 9)
    reports[5:7] = [(np.array([5, 0j]), 10.0), (np.array([0j, 50]), 1e3)]
    assert [offer.noise.tolist() for offer in offers(NewestReport, reports, period=0.2)] == [[NOISE]] * 9


def test_a_burst_is_held_back_however_fast_the_channel_moves(rng):
    screen = Screen()
    for time in range(10):
        screen.passed(Report(time, gaussian(rng, 2), NOISE, NOISE / 10))
    assert screen.passed(Report(10, 10 * gaussian(rng, 2), 1e3, 1e2)) == []


@pytest.mark.parametrize("turn", [0.0, 0.03, 0.3, 3.0])
def test_hardly_any_report_of_a_fading_channel_waits(turn, rng):
    dopplers = turn * np.cos(2 * np.pi * rng.random((2, 16)))
    paths = gaussian(rng, 2, 16) / 4
    screen = Screen()
    held = 0
    for time in range(1000):
        channel = (paths * np.exp(1j * dopplers * time)).sum(axis=1) + 0.01 * gaussian(rng, 2)
        held += not screen.passed(Report(time, channel, NOISE * rng.uniform(0.8, 1.25), 1e-4))
    assert held <= 20
