"""The transmitting end: which frame goes out next, and when."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import ComplexArray
from ..phy.coding.codes import CODES
from ..phy.header import Header
from ..phy.waveform import DEFAULT_PEAK, Waveform
from . import packets
from .epochs import Epochs
from .messages import Plan
from .plans import PlanOnAir
from .queues import PacketQueues
from .timetable import Timetable

_LATE_LEAD_SECONDS = 0.1


class Frame(NamedTuple):
    """One frame, ready for the radio."""

    samples: ComplexArray  # (antennas, samples)
    time: int  # on the radio's clock, in samples
    status: dict[str, Any]


class Sender:
    """Turns plans and packets into frames. Without a plan, a frame only sounds the channel.

    Attributes:
        test_pattern: Whether users get the test pattern instead of their packets.
        max_delay: Seconds after its sounding at which a plan is withdrawn.
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float,
        *,
        gap: float = 0.0,
        start_time: float = 0.0,
        peak: float = DEFAULT_PEAK,
        queue_packets: int = 256,
        seed: int | None = None,
    ) -> None:
        self._waveform, self._assembler, self._code = waveform, waveform.assembler(peak), CODES["none"]
        self.level = self._assembler.level
        self.largest_packet = self._code.capacity(waveform.payload_bytes) - packets.OVERHEAD
        self.queues = PacketQueues(queue_packets)
        self.test_pattern, self.max_delay = False, 1.0
        period = waveform.samples + waveform.grid * math.ceil(gap * sample_rate / waveform.grid)
        self._frame_seconds = period / sample_rate
        self.timetable = Timetable(period, waveform.grid, round(_LATE_LEAD_SECONDS * sample_rate))
        self.timetable.begin(start_time * sample_rate)
        self._epochs, self._retuned, self.sequence = Epochs(seed), False, 0
        self._held: PlanOnAir | None = None

    def retune(self) -> None:
        """Begin a new epoch with the next frame. Any thread may call it."""
        self._retuned = True

    def take_plan(self, plan: Plan) -> Plan:
        """Use a plan from the next frame on, unless it is from before a retune. Return it as it would be sent."""
        held = PlanOnAir(plan, self._waveform, self._assembler)
        if plan.epoch in (None, self._epochs.current):
            self._held = held
        return held.plan

    def next_frame(self) -> Frame:
        """Assemble the next frame."""
        if self._retuned:
            self._retuned, self._held = False, None
            self._epochs.renew()
        age = self._held.age(self.sequence, self._frame_seconds) if self._held else None
        if age is not None and age > self.max_delay:
            self._held = age = None
        held, pattern = self._held, self.test_pattern
        plan = held.plan if held else Plan.for_nobody(self._waveform.antennas)
        users, offsets = tuple(plan.users.tolist()), held.tap_offsets if held else ()
        fields = Header(self._epochs.current, self.sequence, plan.plan_id, users, offsets, pattern)
        samples = self._assembler.assemble(fields, plan.U, [self._payload(user, pattern) for user in users])
        status = {
            "epoch": fields.epoch,
            "sequence": fields.sequence % 2**32,
            "frame_seconds": self._frame_seconds,
            "waiting": None if pattern else np.array(self.queues.waiting(), np.int64),
            "plan_id": plan.plan_id if held else None,
            "users": plan.users,
            "error_probability": plan.error_probability,
            "delay": age,
        }
        self.sequence += 1
        return Frame(samples, self.timetable.next_burst(), status)

    def _payload(self, user: int, pattern: bool) -> bytes:
        payload_bytes = self._waveform.payload_bytes
        size = self._code.capacity(payload_bytes)
        return self._code.encode(packets.pattern(size) if pattern else self.queues.payload(user, size), payload_bytes)
