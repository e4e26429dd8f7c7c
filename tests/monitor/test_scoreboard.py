import math

import numpy as np
import pytest
from gnuradio.mpe.monitor.scoreboard import Scoreboard, Stage


class Link:
    """Ten frames a second, each with 1,000 bits for a user that is served, of which 800 are delivered."""

    def __init__(self):
        self.board, self.frame, self.now = Scoreboard(), 0, 0.0
        keys = ("frames", "frames_served", "frames_missed", "bits", "errors", "good_bits")
        self.totals = [dict.fromkeys(keys, 0) for _ in range(2)]

    def run(self, seconds, users=(0, 1), heard=(0, 1), errors=0, status=True, **fields):
        for _ in range(10 * seconds):
            self.frame += 1
            self.now = self.frame / 10
            if status:
                self.board.on_status({"sequence": self.frame, "users": np.array(users, int), **fields}, self.now)
            for user in heard:
                gains = {"frames_served": 1, "bits": 1000, "errors": errors, "good_bits": 800} if user in users else {}
                for key, gain in {"frames": 1, **gains}.items():
                    self.totals[user][key] += gain
                self.board.on_stats({"user": user, "snr_db": 20.0, **self.totals[user]}, self.now)
        return self.board.rows(self.now)


def test_ber_forgets_while_the_counts_do_not():
    link = Link()
    link.run(10, errors=100)
    row = link.run(3, errors=2)[0]
    assert (row["ber"], row["goodput"], row["share"]) == pytest.approx((0.002, 8000, 1))
    assert row["errors"] == 10_060
    assert link.board.warning(link.now) == ""


def test_a_qpsk_user_has_one_row_with_the_mean_prediction_of_its_streams():
    link = Link()
    rows = link.run(3, users=(1, 1, 0), error_probability=np.array([0.01, 0.03, 0.5]), delay=0.04)
    assert [row["predicted_ber"] for row in rows.values()] == pytest.approx([0.5, 0.02])
    assert link.board.headline(link.now).split("      ") == [
        "Serving: 0, 1 (QPSK)",
        "Goodput: 16.0 kb/s",
        "Plan's age: 40 ms",
    ]


def test_unserved_and_unheard_users_keep_no_live_figures():
    link = Link()
    link.run(3)
    unserved, unheard = link.run(2, users=(1,), heard=(0,)).values()
    assert (unserved["state"], unserved["snr_db"], unserved["goodput"]) == ("not served", 20, 0)
    assert (unheard["state"], unheard["goodput"]) == ("not heard", 0)
    assert np.isnan([unserved["ber"], *(unheard[key] for key in ("ber", "snr_db", "frames_missed"))]).all()


def test_a_restart_reaches_users_that_send_nothing():
    link = Link()
    link.run(3, errors=5, late=7)
    link.board.restart(link.now)
    rows = link.run(1, heard=(0,), late=8)
    assert [(row["bits"], row["errors"]) for row in rows.values()] == [(10_000, 0), (0, 0)]
    assert "Late: 1" in link.board.headline(link.now)


def test_a_meters_recent_prediction_is_of_its_recent_bits_at_any_pace():
    board = Scoreboard()
    for step, (errors, predicted) in enumerate([(100, 0.1), (200, 0.1), (204, 0.069), (208, 0.052)], 1):
        board.on_stats({"user": 0, "bits": 1000 * step, "errors": errors, "predicted_ber": predicted}, 3.0 * step)
    row = board.rows(14.5)[0]
    assert (row["state"], row["ber"], row["predicted_ber"]) == ("served", 0.004, pytest.approx(0.001))
    assert board.rows(19.0)[0]["state"] == "not served"
    board.on_stats({"user": 0, "bits": 0, "errors": 0, "predicted_ber": math.nan}, 20.0)
    assert board.rows(20.0)[0]["bits"] == 0


@pytest.mark.parametrize(
    ("news", "cause"),
    [
        ({"heard": ()}, "no receiver hears"),
        ({"heard": (), "status": False}, "transmitter has stopped"),
        ({"waiting": np.array([], int)}, "nothing is queued"),
        ({"plan_id": 4}, "reach the collector"),
        ({}, "slow or fails"),
    ],
)
def test_it_says_why_nobody_is_served(news, cause):
    link = Link()
    link.run(1)
    link.run(3, users=(), **news)
    assert cause in link.board.warning(link.now)


def test_a_lone_receiver_tells_not_served_from_not_heard():
    link = Link()
    link.run(2, users=(), heard=(0,), status=False)
    assert "frames are heard" in link.board.warning(link.now)
    assert "no frame is being heard" in link.board.warning(link.now + 2)


@pytest.mark.parametrize(
    ("stage", "cause"),
    [(Stage("selector", 0, "", 30), "the selector is slow"), (Stage("precoder", 1, "NaN", 0), "precoder fails: NaN")],
)
def test_a_slow_or_failing_method_is_named_until_it_recovers(stage, cause):
    link = Link()
    for users, opening in (((0,), "An old plan"), ((), "Nobody is served")):
        link.run(3, users=users)
        link.board.on_stage(stage := stage._replace(failures=2 * stage.failures), link.now)
        assert link.board.warning(link.now).startswith(opening)
        assert cause in link.board.warning(link.now)
    link.run(3)
    link.board.on_stage(stage._replace(backlog=0), link.now)
    assert link.board.warning(link.now) == ""


def test_goodput_leaves_out_a_silence_that_has_ended():
    link = Link()
    link.run(3)
    link.run(50, heard=())
    assert link.run(1)[0]["goodput"] == pytest.approx(8000)


def test_traffic_counts_from_a_restart_and_outlasts_a_bad_status():
    def counts(down):
        zeros = {key: [0] for key in ("packets_up", "dropped_full", "dropped_delay", "dropped_source")}
        return {"network_users": [1], "packets_down": [down], "dropped_old": [2], "queue_delay": [0.03], **zeros}

    link = Link()
    link.run(1, **counts(10))
    link.board.restart(link.now)
    link.run(1, **counts(17), dropped_unrouted=4)
    with pytest.raises(ValueError, match="2 values of packets_up"):
        link.run(1, **counts(99) | {"packets_up": [1, 2]})
    link.board.on_stats({"user": 1, "dropped_malformed": 1, "dropped_oversized": 2}, link.now)
    row = link.board.traffic(link.now)[1]
    assert [row[key] for key in ("packets_down", "dropped_old", "queue_delay", "dropped_at_user")] == [7, 0, 0.03, 3]
    assert "Unrouted packets: 4" in link.board.headline(link.now)
    assert math.isnan(link.board.traffic(link.now + 5)[1]["queue_delay"])
