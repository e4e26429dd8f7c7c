"""Both predictors on TGn's Doppler spectrum. Run as a script, it prints the table in docs/reference/prediction.md."""

import numpy as np
import pytest
from gnuradio.mpe.channels.fading import complex_normal
from gnuradio.mpe.channels.prediction import Predictor
from gnuradio.mpe.channels.prediction_real_time import RealTimePredictor
from gnuradio.mpe.channels.tracking import Report

STEP, AHEAD, NOISE = 5e-3, 22.5e-3, 10**-3.5
SCORED = 4  # of a track's last predictions
TRACKS = {Predictor: (2, 24), RealTimePredictor: (46, 80)}  # entries in a report, and reports


def covariance(cycles, tails):
    if tails == "whole":
        return np.exp(-2 * np.pi * np.abs(np.subtract.outer(cycles, cycles)) / 3)
    shifts = np.linspace(-5, 5, 501)
    waves = np.exp(2j * np.pi * np.outer(cycles, shifts)) / np.sqrt(1 + 9 * shifts**2)
    products = (waves @ waves.conj().T).real
    return products / products[0, 0]


def miss(estimate, truth):
    return np.mean(np.abs(estimate * np.exp(1j * np.angle(np.vdot(estimate, truth))) - truth) ** 2)


def errors_db(kind, tails, doppler, users):
    """Return the newest report's error, the prediction's and the stated one, on an exact Gaussian process."""
    entries, count = TRACKS[kind]
    rng = np.random.default_rng(0)
    times = STEP * np.arange(count)
    values, vectors = np.linalg.eigh(covariance(doppler * np.r_[times, times[-SCORED:] + AHEAD], tails))
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    errors = []
    for H in root @ complex_normal(rng, users, len(root), entries):
        tracker = kind()
        for number, time in enumerate(times):
            report = (H[number] + np.sqrt(NOISE) * complex_normal(rng, entries)) * np.exp(2j * np.pi * rng.random())
            tracker.add(Report(time, report, 0.01, NOISE))
            predicted, stated = tracker.at(time + AHEAD)
            if number >= count - SCORED:
                errors.append((miss(report, H[number + SCORED]), miss(predicted, H[number + SCORED]), stated))
    return 10 * np.log10(np.mean(errors, axis=0))


@pytest.mark.parametrize("doppler", [0.5, 2, 6, 20])
@pytest.mark.parametrize("tails", ["cut", "whole"])
@pytest.mark.parametrize(("kind", "users"), [(Predictor, 40), (RealTimePredictor, 3)])
def test_it_does_no_worse_than_the_newest_report_and_states_its_error(kind, users, tails, doppler):
    newest, error, stated = errors_db(kind, tails, doppler, users)
    chance = 0.1 if tails == "whole" else 0  # there the best possible prediction all but equals the newest report
    assert error < newest + chance
    assert stated == pytest.approx(error, abs=3)


if __name__ == "__main__":
    for tails in ("cut", "whole"):
        for kind, users in ((Predictor, 500), (RealTimePredictor, 30)):
            columns = np.transpose([errors_db(kind, tails, doppler, users) for doppler in (0.5, 2, 6, 20)])
            for name, row in zip(("newest report", "predicted", "stated"), columns):
                print("|", tails, "|", kind.__name__, "|", name, "|", " | ".join(f"{x:.2f}" for x in row), "|")
