"""The plan in force on air, and its expiry."""

import numpy as np

from ..phy.header import MAX_USER
from ..phy.waveform import Assembler, Waveform
from ..precoding import ml_taps
from .air_times import AirTimes
from .messages import Plan


class PlanOnAir:
    """A plan that fits the frame, as the header states it. The constructor raises a ValueError for any other.

    Attributes:
        plan: With its prediction corrected for any back-off.
        tap_offsets: Radians from each user's ML tap.
    """

    def __init__(self, plan: Plan, waveform: Waveform, assembler: Assembler) -> None:
        self.plan = plan = plan.fitted(waveform.antennas, MAX_USER + 1)
        self.tap_offsets: tuple[float, ...] = ()
        if len(plan.users) > waveform.slots:
            raise ValueError(
                f"a frame carries {waveform.slots} streams, but the plan has {len(plan.users)}. Select fewer."
            )
        if not len(plan.users):
            return
        if plan.H is None or plan.noise is None:
            raise ValueError("a plan needs H on air, since each tap is sent as an offset from the user's ML tap.")
        self.tap_offsets = tuple(np.angle(plan.taps / ml_taps(plan.H, plan.U)).tolist())
        if (scale := assembler.back_off(plan.U)) < 1:
            self.plan = plan.predicted(scale)

    def age(self, sequence: int, air_times: AirTimes) -> float | None:
        """Return the seconds from the plan's oldest sounding to a frame, or None if the plan names no sounding."""
        if self.plan.sequence is None or self.plan.epoch is None:
            return None
        return air_times.of(sequence) - air_times.of(sequence - (sequence - self.plan.sequence) % 2**32)
