import numpy as np
import pytest
from studies.links import link_row
from support import gaussian, gr_mpe, gr_mpe_json

SHORT = ["link", "--selector", "phase-aware", "--frames", 4]


def test_prediction_keeps_the_gain_of_a_moving_room_and_says_why_its_absence_loses_it():
    moving = {"sample_rate": 4e6, "snr": 20, "doppler": 10, "frames_per_draw": 60, "feedback_frames": 4}
    predicting = link_row(frames=60, **moving)
    newest = link_row(frames=20, predict=False, **moving)
    still = 4 * 8 * 8 * 120 / 9808  # four users' good packets, in every frame
    assert predicting["throughput"] > 0.75 * still > newest["throughput"]
    assert "the channel moves" in newest["cause"]


def test_a_feedback_delay_of_a_second_is_kept_and_stated():
    result = gr_mpe(*SHORT, "--users", 2, "--sample-rate", 2e5, "--feedback-delay", 1)
    assert "feedback delay 981 ms, delay spread 0 ns" in result.stdout
    assert result.stdout.split("mpe")[1].split()[1] == "2.00"


@pytest.mark.parametrize("setting", [{"samples_per_symbol": 16}, {"sample_rate": 250e6}, {"sample_rate": 1e4}])
def test_no_default_spoils_a_legal_setting(setting):
    row = link_row(frames=4, users=4, snr=30, payload_bytes=128, **setting)
    assert (row["users_served"], row["frames_lost"], row["ber"], row["cause"]) == (4, 0, 0, "")


@pytest.mark.parametrize(
    ("room", "cause"), [({"snr": -30}, "no receiver decoded a frame"), ({"snr": 30, "skew": 1.5e-6}, "skew")]
)
def test_a_failing_link_names_its_cause(room, cause):
    assert cause in link_row(frames=4, users=4, **room)["cause"]


def test_the_command_says_the_cause_and_an_impairment_of_0_db():
    result = gr_mpe(*SHORT, "--users", 4, "--carrier-offset", 3e5, "--compression", 0)
    assert "carrier offset" in result.stderr
    assert "compression 0 dB" in result.stdout


def test_a_channel_file_sets_the_users_the_antennas_and_the_channel(rng, tmp_path):
    np.save(tmp_path / "H.npy", np.vstack([gaussian(rng, 2, 3), np.zeros((3, 3))]))
    (row,) = gr_mpe_json(*SHORT, "--channels", tmp_path / "H.npy")
    assert (row["users_served"], row["ber"]) == (2, 0)
