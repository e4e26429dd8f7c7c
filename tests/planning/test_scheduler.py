import numpy as np
from gnuradio.mpe.channels.fading import complex_normal
from gnuradio.mpe.planning import scheduler as scheduling
from gnuradio.mpe.planning.csi import Csi
from gnuradio.mpe.planning.csi_table import CsiTable
from gnuradio.mpe.planning.status import FrameStatus
from gnuradio.mpe.settings import PlanningSettings


def test_a_packet_for_an_idle_user_is_planned_for_at_once_with_both_axes_and_all_the_power(rng, monkeypatch):
    monkeypatch.setattr(scheduling, "_PROMPT_SECONDS", 1.0)  # so that a slow computer does the same
    settings = PlanningSettings(modulation="adaptive", code="ldpc", frame_bits=2048, fair=True, max_users=4)
    scheduler = scheduling.Scheduler(CsiTable(2), settings, print)

    def on_frame(number, *waiting):
        status = FrameStatus(1, number, 0.01, np.array(waiting, int), 0.01 * number, plans_late=0)
        scheduler.on_status(status, 0.0)

    on_frame(0)
    scheduler.table.add(Csi.of(complex_normal(rng, 6, 2), 0.01)._replace(epoch=1, sequence=np.zeros(6, int)), 0.0)
    assert not scheduler.plan(0.0).streams
    assert scheduler.wait(0.0) > 0
    scheduler.on_packet(5)
    assert scheduler.wait(0.0) <= 0
    plan = scheduler.plan(0.0)
    assert (plan.users.tolist(), round(np.sum(np.abs(plan.U) ** 2), 6)) == ([5, 5], 1)
    on_frame(1, 2, 3)
    assert set(scheduler.plan(0.0).users) == {2, 3}
