import dataclasses

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.phy.waveforms import frame_seconds
from gnuradio.mpe.selection.schemes import Scheme
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.studies.link.lockstep import LinkScenario, run_scheme

BEST = Scheme("phase-aware", "mpe")


@pytest.mark.parametrize(("M", "snr_db"), [(2, 10.5), (4, 11)])
def test_the_link_serves_2m_users_within_1_db_of_theory(M, snr_db):
    row = run_scheme(LinkScenario(LinkSettings(M), 4 * M, frames=20, frames_per_draw=5, frame_bits=1), BEST, snr_db)
    assert (row["users_served"], row["frames_lost"]) == (2 * M, 0)
    assert 2e-4 < row["ideal_ber"] < row["ber"] < 5e-3
    assert row["loss_db"] < 1


@pytest.mark.parametrize("M", [2, 4])
def test_goodput_is_1_9_times_that_of_sus_and_zf(M):
    scenario = LinkScenario(LinkSettings(M), 4 * M, frames=6, frames_per_draw=3)
    ours, theirs = (run_scheme(scenario, case, 25.0)["throughput"] for case in (BEST, Scheme("sus", "zf")))
    assert theirs > 0.55 * M
    assert ours >= 1.9 * theirs


def test_lost_frames_count_as_errors():
    scenario = LinkScenario(LinkSettings(), 4, frames=30, frames_per_draw=30, impairments={"linewidth": 0.0})
    row = run_scheme(scenario, Scheme("all", "mpe"), -1.0)
    assert row["frames_lost"] > 0
    assert row["ber"] > row["predicted_ber"] * (1 - row["frames_lost"]) + 0.4 * row["frames_lost"]


def test_a_run_is_repeatable_and_its_feedback_delay_is_as_set():
    scenario = LinkScenario(LinkSettings(), 5, frames=4, feedback_frames=3)
    first, again = (run_scheme(scenario, BEST, 8.0) for _ in range(2))
    assert (first["ber"], first["predicted_ber"]) == pytest.approx((again["ber"], again["predicted_ber"]), rel=1e-3)
    assert first["max_delay"] == pytest.approx(3 * frame_seconds(scenario.settings))


@pytest.mark.parametrize(("code", "snr_db"), [("1/2", 2.5), ("3/4", 5.0)])
def test_coded_packets_fail_as_theory_says_within_half_a_db(code, snr_db):
    H = np.exp(1j * np.outer([0, 1.5, 3, 4.5], [0, 1]))
    room = {"antenna_gain": 0.0}
    scenario = LinkScenario(LinkSettings(), 4, 30, 30, frame_bits=1024, code=code, channels=H[None], impairments=room)
    row = run_scheme(scenario, Scheme("all", "mpe"), snr_db)
    best, worst = (
        CODES[code].packet_error_rate(mpe.precode(H, 10 ** (-snr / 10)).error_probability, 1024).mean()
        for snr in (snr_db + 0.5, snr_db - 0.5)
    )
    assert best < row["packet_error_rate"] < worst < 0.95


def test_auto_is_about_as_good_as_the_best_fixed_code():
    scenario = LinkScenario(LinkSettings(), 8, frames=12, frames_per_draw=4)
    rows = {code: run_scheme(dataclasses.replace(scenario, code=code), BEST, 6.0) for code in ("none", "3/4", "auto")}
    assert rows["auto"]["throughput"] > max(0.95 * rows["3/4"]["throughput"], 1.2 * rows["none"]["throughput"])
    assert rows["auto"]["bit_rate"] == pytest.approx(rows["auto"]["throughput"] * 5e5)
