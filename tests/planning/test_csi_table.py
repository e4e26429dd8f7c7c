import numpy as np
from gnuradio.mpe.monitor.diagnosis import why_unserved
from gnuradio.mpe.planning.csi import Csi
from gnuradio.mpe.planning.csi_table import CsiTable
from gnuradio.mpe.planning.status import FrameStatus
from hypothesis import given
from hypothesis import strategies as st


def report(user, sequence, epoch=1):
    row = np.array([[sequence, 1j]])
    return Csi(np.array([user]), row, np.array([0.1]), np.zeros(1), np.array([sequence]), epoch)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 20), st.sampled_from([1, 1, 2]))))
def test_each_user_has_its_newest_report_of_this_epoch_whatever_the_order(reports):
    table = CsiTable(2)
    table.tick(FrameStatus(1, 20, 0.01))
    kept = sum(table.add(report(*fields), 0.0) for fields in reports)
    newest = {user: sequence for user, sequence, epoch in sorted(reports) if epoch == 1}
    offer = table.offer(0.0)
    assert dict(zip(offer.users, offer.H[:, 0].real)) == newest
    assert kept + table.counts["stale"] == len(reports)


def test_without_a_clock_users_expire_by_the_time_given():
    table = CsiTable(2, max_age=0.5)
    table.add(report(0, 5), 100.0)
    table.add(report(1, 5), 100.4)
    assert (table.expire(100.45), table.expire(100.55)) == (False, True)
    assert table.offer(100.55).users.tolist() == [1]


def test_on_air_an_id_that_no_header_can_carry_is_refused():
    table = CsiTable(2)
    table.add(report(300, 0), 0.0)
    table.tick(FrameStatus(1, 0, 0.01))
    table.add(Csi(*map(np.concatenate, zip(report(300, 0)[:5], report(254, 0)[:5])), 1), 0.0)
    assert table.offer(0.0).users.tolist() == [254]


def test_reports_age_by_time_on_air_and_those_that_come_too_late_are_counted_and_explained():
    table, status = CsiTable(2, max_age=0.5), {"sequence": 100, "users": []}
    table.tick(FrameStatus(1, 99, 0.02, air_time=2.0))
    assert "no report has come" in why_unserved(status, table.summary())
    table.tick(FrameStatus(1, 100, 0.02, air_time=2.7))
    assert not table.add(report(0, 99), 0.0)
    assert table.counts == {"reports": 1, "stale": 0, "expired": 1}
    assert "reports come 0.70 s after their sounding" in why_unserved(status, table.summary())
