"""The real-time predictor, against the true channel and the plain predictor."""

import numpy as np
import pytest
from gnuradio.mpe.channels.fading import DopplerFading, complex_normal
from gnuradio.mpe.channels.prediction import Predictor
from gnuradio.mpe.channels.prediction_real_time import RealTimePredictor
from gnuradio.mpe.channels.tracking import Report

HORIZON = 0.03


def errors_db(tracker, period, doppler):
    """Return the true and the stated error on a band's 46 entries, once the track has settled."""
    rng = np.random.default_rng(0)
    fading = DopplerFading(complex_normal(rng, 23, 2), 0.0, rng)
    errors = []
    for count in range(round(0.7 / period)):
        time = period * (count + 0.1 * rng.random())
        channel = fading.after(time * doppler).ravel() + 0.03 * complex_normal(rng, 46)
        tracker.add(Report(time, channel * np.exp(2j * np.pi * rng.random()), 0.01, 0.03**2))
        predicted, stated = tracker.at(time + HORIZON)
        if time > 0.4:
            truth = fading.after((time + HORIZON) * doppler).ravel()
            turn = np.exp(1j * np.angle(np.vdot(predicted, truth)))
            errors.append((np.mean(np.abs(turn * predicted - truth) ** 2), stated))
    return 10 * np.log10(np.mean(errors, axis=0))


@pytest.mark.parametrize(("period", "doppler", "gain_db"), [(5e-3, 3, -1), (5e-3, 10, -1), (0.8e-3, 3, 3)])
def test_it_predicts_as_well_from_slow_reports_and_better_from_fast_ones(period, doppler, gain_db):
    error, stated = errors_db(RealTimePredictor(), period, doppler)
    assert error < errors_db(Predictor(), period, doppler)[0] - gain_db
    assert stated == pytest.approx(error, abs=3)


@pytest.mark.parametrize("bad", [np.full(4, np.nan), np.zeros(4), np.full(4, 1e200)])
def test_a_bad_report_spoils_no_pool(bad):
    tracker = RealTimePredictor()
    channel = np.array([1, 1j, -1, 0.5])
    for count in range(60):
        tracker.add(Report(count * 1e-3, bad + 0j if count % 7 == 3 else channel, 0.01, 1e-4))
    predicted, _ = tracker.at(0.09)
    assert np.abs(np.vdot(predicted, channel)) == pytest.approx(np.vdot(channel, channel).real, rel=0.02)
