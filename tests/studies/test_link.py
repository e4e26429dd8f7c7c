import dataclasses

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe._fields import real, setting
from gnuradio.mpe.phy.coding.codes import CODES
from gnuradio.mpe.phy.waveforms import frame_seconds
from gnuradio.mpe.settings import LinkSettings, PlanningSettings, RoomSettings
from gnuradio.mpe.studies.link.lockstep import run_in_lockstep
from gnuradio.mpe.studies.link.scenario import LinkScenario
from gnuradio.mpe.studies.link.settings import RunSettings
from studies.links import link_row


@dataclasses.dataclass(frozen=True)
class RoomOfEqualAntennas(RoomSettings):
    antenna_gain: float = setting(0.0, real(0), "in dB")


@pytest.mark.parametrize(("M", "snr_db"), [(2, 10.5), (4, 11)])
def test_the_link_serves_2m_users_within_1_db_of_theory(M, snr_db):
    row = link_row(antennas=M, snr=snr_db, frames=20, frames_per_draw=5, frame_bits=1)
    assert (row["users_served"], row["frames_lost"]) == (2 * M, 0)
    assert 2e-4 < row["ideal_ber"] < row["ber"] < 5e-3
    assert row["loss_db"] < 1
    assert row["predicted_packet_error_rate"] == pytest.approx(row["packet_error_rate"], abs=0.08)


@pytest.mark.parametrize("M", [2, 4])
def test_goodput_is_1_9_times_that_of_sus_and_zf(M):
    theirs, ours = mpe.run_link(antennas=M, snr=25, frames=6, frames_per_draw=3)
    assert (theirs["precoder"], ours["precoder"]) == ("zf", "mpe")
    assert theirs["throughput"] > 0.55 * M
    assert ours["throughput"] >= 1.9 * theirs["throughput"]


def test_lost_frames_count_as_errors():
    row = link_row("all", users=4, snr=-1, frames=30, frames_per_draw=30, linewidth=0)
    assert row["frames_lost"] > 0
    assert row["ber"] > row["predicted_ber"] * (1 - row["frames_lost"]) + 0.4 * row["frames_lost"]


def test_a_run_is_repeatable_and_its_feedback_delay_is_as_set():
    first, again = (link_row(users=5, snr=8, frames=4, feedback_frames=3) for _ in range(2))
    assert (first["ber"], first["predicted_ber"]) == pytest.approx((again["ber"], again["predicted_ber"]), rel=1e-3)
    assert [first["max_delay"], first["median_delay"]] == pytest.approx([3 * frame_seconds(LinkSettings())] * 2)


@pytest.mark.parametrize(("code", "snr_db"), [("1/2", 2.5), ("3/4", 5.0)])
def test_coded_packets_fail_as_theory_says_within_half_a_db(code, snr_db):
    H = np.exp(1j * np.outer([0, 1.5, 3, 4.5], [0, 1]))
    planning = PlanningSettings("all", code=code, frame_bits=1024)
    room = RoomOfEqualAntennas(**RoomSettings(snr=snr_db).fitted(5e5).as_dict())
    row = run_in_lockstep(LinkScenario(LinkSettings(), planning, room, RunSettings(4, 30, 30), H[None]))
    best, worst = (
        CODES[code].packet_error_rate(mpe.precode(H, 10 ** (-snr / 10)).error_probability, 1024).mean()
        for snr in (snr_db + 0.5, snr_db - 0.5)
    )
    assert best < row["packet_error_rate"] < worst < 0.95


def test_auto_is_about_as_good_as_the_best_fixed_code():
    rows = {code: link_row(snr=6, frames=12, frames_per_draw=4, code=code) for code in ("none", "3/4", "auto")}
    assert rows["auto"]["throughput"] > max(0.95 * rows["3/4"]["throughput"], 1.2 * rows["none"]["throughput"])
    assert rows["auto"]["bit_rate"] == pytest.approx(rows["auto"]["throughput"] * 5e5)
