import dataclasses

import numpy as np
import pytest
from gnuradio.mpe.selection.schemes import Scheme
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.studies.link.lockstep import LinkScenario, run_scheme
from support import gaussian, gr_mpe, gr_mpe_json

BEST = Scheme("phase-aware", "mpe")
SHORT = ["link", "--selector", "phase-aware", "--frames", 4]


def test_prediction_keeps_the_gain_of_a_moving_room_and_says_why_its_absence_loses_it():
    scenario = LinkScenario(LinkSettings(2, 4e6), 8, 60, 60, feedback_frames=4, impairments={"doppler": 10.0})
    predicting = run_scheme(scenario, BEST, 20.0)
    newest = run_scheme(dataclasses.replace(scenario, predict=False, frames=20), BEST, 20.0)
    still = 4 * 8 * 8 * 120 / 9808  # four users' good packets, in every frame
    assert predicting["throughput"] > 0.75 * still > newest["throughput"]
    assert "the channel moves" in newest["cause"]


def test_a_feedback_delay_of_a_second_is_kept_and_stated():
    result = gr_mpe(*SHORT, "--users", 2, "--sample-rate", 2e5, "--feedback-delay", 1)
    assert "feedback delay 981 ms, delay spread 0 ns" in result.stdout
    assert result.stdout.split("mpe")[1].split()[1] == "2.00"


@pytest.mark.parametrize("flags", [("--samples-per-symbol", 16), ("--sample-rate", 250e6), ("--sample-rate", 1e4)])
def test_no_default_spoils_a_legal_setting(flags):
    (row,) = gr_mpe_json(*SHORT, "--users", 4, "--snr", 30, "--payload-bytes", 128, *flags)
    assert (row["users_served"], row["frames_lost"], row["ber"], row["cause"]) == (4, 0, 0, "")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--snr", -30), "no receiver decoded a frame"),
        (("--snr", 30, "--skew", 1.5e-6), "skew"),
        (("--carrier-offset", 3e5), "carrier offset"),
    ],
)
def test_a_failing_link_names_its_cause(flags, cause):
    assert cause in gr_mpe(*SHORT, "--users", 4, *flags).stderr


def test_a_channel_file_sets_the_users_the_antennas_and_the_channel(rng, tmp_path):
    np.save(tmp_path / "H.npy", np.vstack([gaussian(rng, 2, 3), np.zeros((3, 3))]))
    (row,) = gr_mpe_json(*SHORT, "--channels", tmp_path / "H.npy")
    assert (row["users_served"], row["ber"]) == (2, 0)
