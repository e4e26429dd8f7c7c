import itertools

import numpy as np
import pytest
from gnuradio.mpe.mac.tx.radio_clock import RadioClock
from gnuradio.mpe.mac.tx.timetable import Timetable
from gnuradio.mpe.planning.air_times import AirTimes
from gnuradio.mpe.planning.lead import PlanningLead
from gnuradio.mpe.planning.status import FrameStatus
from hypothesis import given
from hypothesis import strategies as st

RATE, PERIOD, GRID = 1e6, 20_000, 32


def timetable():
    return Timetable(PERIOD, GRID, RATE, timed=True)


def run(table, latencies):
    """Assemble each frame when told to, and hand it over after a latency. Return the leads, and which were late."""
    now, leads, late = 0.0, [], []
    table.restart(now)
    for latency in latencies:
        now += max(table.wait(now), 0)
        time = table.next_frame(now)
        assert time % GRID == 0
        leads.append(time - now)
        late.append(now + latency > time)
        for packet in range(50 * late[-1]):
            table.on_late(now + latency + packet)
    return np.array(leads), np.array(late)


def test_the_lead_grows_until_bursts_are_on_time_and_shrinks_again():
    leads, late = run(timetable(), [30_000] * 3000 + [1000] * 1500)
    assert late[0]
    assert late[20:3000].mean() < 0.01
    assert (leads[2000:3000].max() < 61_000, leads[-1]) == (True, pytest.approx(4000, abs=GRID))


def test_under_a_heavy_tail_of_latencies_few_bursts_are_late_and_each_is_counted_once(rng):
    table = timetable()
    leads, late = run(table, rng.lognormal(np.log(1500), 0.8, 20_000))
    assert 0 < late.mean() < 0.01
    assert table.late == pytest.approx(late.sum(), abs=2)
    assert np.median(leads) < PERIOD


def test_a_frame_whose_time_has_passed_is_put_off():
    table = timetable()
    table.next_frame(0.0)
    assert 30e6 < table.next_frame(30e6) < 30e6 + PERIOD
    assert table.late == 0


def test_without_a_clock_bursts_move_ahead_of_the_time_in_a_late_report():
    table = timetable()
    table.begin(10)
    times = [table.next_frame() for _ in range(2)]
    for _ in range(1000):
        table.on_late(500_001)
    assert [*times, table.next_frame(), table.next_frame(), table.late] == [32, 20_032, 600_032, 620_032, 1]


@given(st.lists(st.sampled_from([0, 0, 0, 0.003, 30]), min_size=1))
def test_every_frames_time_is_recalled(gaps):
    times, recalled = np.cumsum(np.add(gaps, 0.02)), AirTimes()
    for sequence, time in enumerate(times):
        recalled.note(sequence, time, 0.02)
    np.testing.assert_allclose([recalled.of(sequence) for sequence in range(len(times))], times)


def test_the_clock_is_read_rarely_follows_drift_and_reports_a_step():
    host, readings, shift = itertools.count(0, 0.001), [], 7.0

    def read():
        readings.append(next(host))
        return readings[-1] * 1.0001 + shift

    clock = RadioClock(read, host.__next__)
    answers = [clock.now() for _ in range(50_000)]
    assert answers[-1][0] == pytest.approx(next(host) * 1.0001 + shift, abs=0.003)
    assert ([stepped for _, stepped in answers].count(True), len(readings) < 250) == (1, True)
    shift = -50.0  # as when a PPS edge sets it
    assert [clock.now()[1] for _ in range(1000)].count(True) == 1


@pytest.mark.parametrize("planning", [0.3, 0.8, 2.5])
def test_planning_begins_as_late_as_lets_nearly_every_plan_make_its_frame(planning):
    lead, late, spare = PlanningLead(), 0, []
    for frame in range(3000):
        ahead, wait = lead.next_plan(FrameStatus(0, frame, 1.0, plans_late=late))
        spare.append(ahead - wait - planning)
        late += spare[-1] < 0
    assert late < 0.03 * 3000
    assert max(spare[500:]) < 0.16 * planning


def test_a_host_that_wakes_late_gets_a_longer_lead_and_loses_little_air_time():
    table, now = timetable(), 0.0
    table.restart(now)
    for _ in range(3000):
        now += max(table.wait(now), 0) + 3000
        last = table.next_frame(now)
    assert 0 < table.put_off < 30
    assert last < 1.01 * 3000 * PERIOD


def test_a_report_from_the_future_does_not_stop_late_bursts_from_being_counted():
    table = timetable()
    table.next_frame(0.0)
    table.on_late(1e12)
    for _ in range(5):
        table.on_late(table.next_frame(0.0))
    assert table.late == 6


def test_the_lead_is_back_down_within_a_second_of_a_stall():
    second = round(RATE / PERIOD)
    leads, late = run(timetable(), [1000] * 2000 + [300_000] + [1000] * second)
    assert late.sum() == 1
    assert leads[2001] > 1.5 * leads[1999]
    assert leads[-1] == pytest.approx(leads[1999], rel=0.05)
