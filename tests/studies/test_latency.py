"""The simulation of packets' delays, against queueing theory."""

import numpy as np
import pytest
from gnuradio.mpe.phy.waveforms import frame_seconds
from gnuradio.mpe.planning.plan import Plan
from gnuradio.mpe.settings import LinkSettings, PlanningSettings
from gnuradio.mpe.streams import Stream
from gnuradio.mpe.studies.latency import ByPlanner, OldestFirst, packet_delays, poisson_arrivals

LINK = LinkSettings(sample_rate=10e6, waveform="ofdm")
PERIOD = frame_seconds(LINK)


def delays_in_frames(rule, users, load, frames, packet_bytes=1000):
    arrivals = poisson_arrivals(users, load / users / PERIOD, LINK, np.random.default_rng(0))
    return packet_delays(rule, arrivals, frames, packet_bytes, LINK, np.random.default_rng(1)) / PERIOD


def one_packet_a_frame(loss):
    def rule(waiting, now):
        return Plan.for_nobody(2)._replace(streams=(Stream(waiting[0]),), packet_error_rate=np.array([loss]))

    return rule


@pytest.mark.parametrize(("users", "load"), [(1, 0.2), (3, 0.6)])
def test_one_packet_a_frame_is_a_slotted_md1_queue(users, load):
    delays = delays_in_frames(one_packet_a_frame(0.0), users, load, 20_000)
    assert delays.mean() == pytest.approx(1.5 + load / (2 * (1 - load)), rel=0.04)


def test_each_loss_costs_a_report():
    delays = delays_in_frames(one_packet_a_frame(0.2), 8, 0.03, 40_000)
    tries = 1 + np.floor((delays - 1) / 5)  # a frame, and 5 ms rounded up to four more
    assert tries.mean() == pytest.approx(1 / 0.8, abs=0.06)


def test_packets_that_never_arrive_still_count():
    delays = delays_in_frames(one_packet_a_frame(1.0), 1, 0.2, 50)
    assert len(delays) and np.isinf(delays).all()


@pytest.mark.parametrize("rule", [ByPlanner, OldestFirst])
def test_a_lone_strong_user_waits_only_for_the_next_frame(rule):
    settings = PlanningSettings("greedy", "mmse", "adaptive", "ldpc", 2048, max_users=2)
    delays = delays_in_frames(rule(np.ones((48, 1, 2), complex), 1e-4, settings), 1, 1.0, 60, packet_bytes=200)
    assert len(delays) > 30
    assert delays.min() >= 1 and delays.max() <= 2
