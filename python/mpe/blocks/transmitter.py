"""The Transmitter block."""

import math
import random
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import ComplexArray
from .._limits import MAX_BACKLOG, MAX_SAMPLE_RATE
from ..mac import packets
from ..mac.queues import PacketQueues
from ..mac.timetable import Timetable
from ..phy.header import MAX_USER, Header
from ..phy.single_carrier.assembly import DEFAULT_PEAK, FrameAssembler
from ..phy.single_carrier.frame import GRID, FrameFormat
from ..precoding import error_probability, ml_taps
from ._messages import LENGTH_TAG, TX_TIME_TAG, Plan, decode_packet, decode_sink_event, encode_time
from ._pmt import Pmt, dictionary, encode
from ._runtime.block import Block

_LATE_LEAD_SECONDS = 0.1


class transmitter(Block):
    """Sends frames (preamble, sounding, header, precoded payload) as one stream per antenna, for a USRP Sink.

    Ports: `packets`, `plan`, `async_msgs` and `retune` in; a complex stream per antenna, `status`
    (once a frame) and `refused` (packets that found their queue full) out. Without a plan, frames
    only sound the channel.

    Args:
        antennas: M.
        sample_rate: The radio's true rate.
        payload_bytes: For each user in each frame. Receivers must agree.
        samples_per_symbol: Receivers must agree.
        test_pattern: Send the test pattern to every user instead of packets.
        burst: Tag each frame as a timed burst, with `packet_len` and `tx_time`.
        gap: Seconds of silence between bursts.
        start_time: The radio's time for the first burst.
        peak: The largest symbol amplitude, at unit power, that the back-off leaves room for.
        max_delay: Seconds after its sounding at which a plan is withdrawn.
        queue_packets: The capacity of each user's queue.
        tuning: Any value that stands for the radio's settings. See `set_tuning`.
        lockstep: Wait for a plan after every frame, for repeatable simulations.
        seed: For the epochs. None differs from run to run, as a radio needs.

    Attributes:
        level: The back-off: the amplitude of a symbol of unit power, after a unit-energy matched filter.
        refused, underflows, late, lost_on_wire: Counts of full queues and of the sink's reports.
    """

    def __init__(
        self,
        antennas: int = 2,
        sample_rate: float = 1e6,
        *,
        payload_bytes: int = 1024,
        samples_per_symbol: int = 2,
        test_pattern: bool = False,
        burst: bool = False,
        gap: float = 0.001,
        start_time: float = 0.5,
        peak: float = DEFAULT_PEAK,
        max_delay: float = 1.0,
        queue_packets: int = 256,
        tuning: Any = None,
        lockstep: bool = False,
        seed: int | None = None,
    ) -> None:
        self._layout = layout = FrameFormat(antennas, payload_bytes, samples_per_symbol)
        super().__init__(None, [np.complex64] * layout.antennas, publishes=("status", "refused"))
        self._rate = rate = _checks.number("sample_rate", sample_rate, 1, MAX_SAMPLE_RATE)
        self._assembler = FrameAssembler(layout, _checks.number("peak", peak, 1, 4))
        self._queues = PacketQueues(_checks.integer("queue_packets", queue_packets, 1, MAX_BACKLOG))
        self._burst, self._lockstep, self._tuning = bool(burst), bool(lockstep), tuning
        grid = GRID * layout.samples_per_symbol
        period = layout.samples + self._burst * grid * math.ceil(_checks.number("gap", gap, 0, 10) * rate / grid)
        self._frame_seconds = period / rate
        self._timetable = Timetable(period, grid, round(_LATE_LEAD_SECONDS * rate))
        self._timetable.begin(_checks.number("start_time", start_time, 0, 2**33) * rate)
        self._epochs = random.Random(None if seed is None else _checks.integer("seed", seed))
        self._epoch, self._sequence = self._epochs.randrange(2**16), 0
        self._retuned = self._awaiting_plan = False
        self._plan: Plan | None = None
        self._offsets: tuple[float, ...] = ()
        self._unsent = np.empty((layout.antennas, 0), np.complex64)
        self._status: dict[str, Any] = {}
        self.level = self._assembler.level
        self.refused = self.underflows = self.late = self.lost_on_wire = 0
        self.set_test_pattern(test_pattern)
        self.set_max_delay(max_delay)
        self._listen("plan", self._on_plan)
        self._listen("async_msgs", self._on_sink_event)
        self._listen("retune", lambda _: self.retune())
        self._listen("packets", self._on_packet)
        self._assembler.assemble(Header(0, 0, 0, (0,), (0.0,), True), [bytes(layout.payload_bytes)])  # compiles now
        error_probability([[1.0]], [[1.0]], [1.0], 1.0)

    def set_test_pattern(self, test_pattern: bool) -> None:
        """Switch between the test pattern and packets. Queued packets wait meanwhile."""
        self._test_pattern = bool(test_pattern)

    def set_max_delay(self, max_delay: float) -> None:
        """Change how long a plan lasts."""
        self._max_delay = _checks.positive("max_delay", max_delay)

    def set_tuning(self, tuning: Any) -> None:
        """Call `retune` if the value differs from the last. In GRC, give it the frequency and the gain."""
        if repr(tuning) != repr(self._tuning):
            self._tuning = tuning
            self.retune()

    def retune(self) -> None:
        """Start a new epoch: drop the plan, and have the collector drop every estimate made so far."""
        self._retuned = True

    def send(self, user: int, data: bytes) -> bool:
        """Queue a packet, as the `packets` port does. Return False if the user's queue is full."""
        _checks.integer("a packet's length", len(data), 1, self._layout.payload_bytes - packets.OVERHEAD)
        return self._queues.offer(_checks.integer("user", user, 0, MAX_USER), bytes(data))

    def status(self) -> dict[str, Any]:
        """Return what the latest `status` message held."""
        return self._status

    def start(self) -> bool:
        if self._sequence:  # a restarted radio has new phases, and the frame in progress is lost
            self.retune()
            self._unsent, self._awaiting_plan = self._unsent[:, :0], False
        return super().start()

    def _on_packet(self, message: Pmt) -> None:
        user, data = decode_packet(message, self._layout.payload_bytes - packets.OVERHEAD)
        if not self._queues.offer(user, data):
            self.refused += 1
            self._warn(f"refused a packet: the queue of user {user} is full.")
            self._publish("refused", message)

    def _on_sink_event(self, message: Pmt) -> None:
        codes, seconds = decode_sink_event(message)
        self.underflows += any(code.startswith("underflow") for code in codes)
        self.lost_on_wire += any(code.startswith("seq_error") for code in codes)
        if "time_error" in codes:
            self.late += 1
            self._timetable.late(None if seconds is None else seconds * self._rate)

    def _on_plan(self, message: Pmt) -> None:
        plan = Plan.decode(message)
        plan.check_fits(self._layout.antennas, MAX_USER + 1)
        if len(plan.users) > self._layout.slots:
            raise ValueError(
                f"a frame carries {self._layout.slots} users, but the plan has {len(plan.users)}. Select fewer."
            )
        if len(plan.users) and (plan.H is None or plan.noise is None):
            raise ValueError("a plan needs H on air, since each tap is sent as an offset from the user's ML tap.")
        self._awaiting_plan = False
        if plan.epoch not in (None, self._epoch):
            return  # designed before a retune
        scale = self._assembler.set_precoder(plan.U)
        self._plan, self._offsets = plan, ()
        if plan.H is not None and plan.noise is not None and plan.estimate_error is not None:
            self._offsets = tuple(np.angle(plan.taps / ml_taps(plan.H, plan.U)).tolist())
            if scale < 1:
                predicted = error_probability(
                    plan.H, scale * plan.U, plan.taps, plan.noise, estimate_error=plan.estimate_error
                )
                self._plan = plan._replace(error_probability=predicted)

    def _delay(self) -> float | None:
        """Return the seconds from the current plan's oldest sounding to the next frame."""
        if self._plan is None or self._plan.sequence is None or self._plan.epoch is None:
            return None
        return (self._sequence - self._plan.sequence) % 2**32 * self._frame_seconds

    def _next_frame(self) -> ComplexArray:
        if self._retuned:
            self._retuned, self._plan = False, None
            self._epoch = (self._epoch + self._epochs.randrange(1, 2**16)) % 2**16
        if (self._delay() or 0) > self._max_delay:
            self._plan = None
        plan, pattern, size = self._plan, self._test_pattern, self._layout.payload_bytes
        users = tuple(plan.users.tolist()) if plan else ()
        payloads = [packets.pattern(size) if pattern else self._queues.payload(user, size) for user in users]
        fields = Header(self._epoch, self._sequence, plan.plan_id if plan else 0, users, self._offsets, pattern)
        frame = self._assembler.assemble(fields, payloads)
        self._status = {
            "epoch": self._epoch,
            "sequence": self._sequence % 2**32,
            "frame_seconds": self._frame_seconds,
            "waiting": None if pattern else np.array(self._queues.waiting(), np.int64),
            "plan_id": plan.plan_id if plan else None,
            "users": np.array(users, np.int64),
            "error_probability": plan.error_probability if plan else None,
            "delay": self._delay(),
            "refused": self.refused,
            "underflows": self.underflows,
            "late": self.late,
            "lost_on_wire": self.lost_on_wire,
        }
        self._publish("status", dictionary(self._status))
        self._sequence += 1
        self._awaiting_plan = self._lockstep
        return frame

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        self._catch_up()
        if not self._unsent.size:
            if self._awaiting_plan:
                return self._idle()
            self._unsent = self._next_frame()
            if self._burst:  # the USRP Sink reads tags on its first input only
                first = self.nitems_written(0)
                self.add_item_tag(0, first, TX_TIME_TAG, encode_time(self._timetable.next_burst(), self._rate))
                self.add_item_tag(0, first, LENGTH_TAG, encode(self._layout.samples))
        count = min(len(output_items[0]), self._unsent.shape[1])
        for out, samples in zip(output_items, self._unsent):
            out[:count] = samples[:count]
        self._unsent = self._unsent[:, count:]
        return count
