"""The transmitting end: which frame goes out next, and when."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import ComplexArray
from ...phy.coding.codes import CODES
from ...phy.header import RATES_VERSION, Header, lowest_version
from ...phy.waveform import DEFAULT_PEAK, Waveform
from ...planning.air_times import AirTimes
from ...planning.plan import Plan
from ...streams import Stream
from .. import packets
from ..arq.selective_repeat import Acknowledgement
from .epochs import Epochs
from .plans import PlanOnAir
from .queues import PacketQueues
from .sizes import packet_bits
from .timetable import Timetable


class Frame(NamedTuple):
    """One frame, ready for the radio."""

    samples: ComplexArray  # (antennas, samples), of those that did not go straight to an output
    time: int  # on the radio's clock, in samples
    status: dict[str, Any]


class Sender:
    """Turns plans and packets into frames. Without a plan, a frame only sounds the channel.

    Args:
        gap: The seconds between timed bursts, or None for a continuous stream.

    Attributes:
        test_pattern: Whether users get the test pattern instead of their packets.
        max_delay: Seconds after its sounding at which a plan is withdrawn.
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float,
        *,
        gap: float | None = None,
        start_time: float = 0.0,
        peak: float = DEFAULT_PEAK,
        queue_packets: int = 256,
        retransmit: bool = False,
        spectral_mask: bool = False,
        seed: int | None = None,
    ) -> None:
        self._waveform = waveform
        self._assembler = waveform.assembler(peak, spectral_mask)
        self.level = self._assembler.level
        self._in_pieces = retransmit  # once set it stays, since a packet may be half sent
        self.test_pattern = False
        self.max_delay = 1.0
        period = waveform.samples + waveform.grid * math.ceil((gap or 0) * sample_rate / waveform.grid)
        self._rate = sample_rate
        self._timed = gap is not None
        self._frame_seconds = period / sample_rate
        self.queues = PacketQueues(queue_packets, waveform.payload_bytes, retransmit, frame_seconds=self._frame_seconds)
        self.timetable = Timetable(period, waveform.grid, sample_rate, self._timed)
        self.timetable.begin(start_time * sample_rate)
        self._epochs = Epochs(seed)
        self._retuned = False
        self.sequence = 0
        self._held: PlanOnAir | None = None
        self._coming: deque[PlanOnAir] = deque(maxlen=16)
        self._air_times = AirTimes()
        self._expired = 0
        self._plans_late = 0

    def retune(self) -> None:
        """Begin a new epoch with the next frame. Any thread may call it."""
        self._retuned = True

    def take_plan(self, plan: Plan) -> Plan:
        """Use a plan from the frame that it is for, or the next, unless it is from before a retune.

        Return it as it would be sent.
        """
        held = PlanOnAir(plan, self._waveform, self._assembler)
        if plan.epoch in (None, self._epochs.current):
            self._coming.append(held)
        return held.plan

    def take_at_once(self, held: PlanOnAir) -> None:
        """Use a plan from the next frame on, unless it is from before a retune."""
        if held.plan.epoch == self._epochs.current and not self._retuned:
            self._held = held

    def acknowledge(self, user: int, epoch: int, sequence: int, acknowledgement: Acknowledgement) -> None:
        """Take what a user had received before a frame. One of another epoch, or of a frame to come, is ignored."""
        back = (self.sequence - 1 - sequence) % 2**32
        if epoch == self._epochs.current and back < min(self.sequence, 2**31):
            self.queues.acknowledge(user, self.sequence - 1 - back, acknowledgement)

    def packet_bits(self, longest_packet: int) -> int:
        """Return the bits of the longest unit on air that one wrong bit spoils, given the longest packet's bytes."""
        most = packet_bits(self._waveform.payload_bytes, self.test_pattern, in_pieces=self._in_pieces)
        return most if self.test_pattern else min(most, 8 * (longest_packet + packets.OVERHEAD))

    def on_clock_set(self, now: float) -> None:
        """Note that the radio's clock has been started or set, and now shows these seconds."""
        self.timetable.restart(now * self._rate)
        if self.sequence:
            self.retune()

    def on_underflow(self, seconds: float | None) -> None:
        """Note that the radio ran dry, at a time if its report gave one."""
        self.timetable.on_underflow(None if seconds is None else seconds * self._rate)
        if not (self._timed or self.timetable.paced):
            self.retune()  # nothing tells how long the gap lasted, so no estimate's age is known

    def wait(self, now: float) -> float:
        """Return the seconds that are still to pass before the next frame is to be assembled."""
        return self.timetable.wait(now * self._rate) / self._rate

    def next_frame(self, now: float | None = None, out: Sequence[ComplexArray] | None = None) -> Frame:
        """Assemble the next frame, into `out` if that is given. `now` is the radio's time, if that is known."""
        time = self.timetable.next_frame(None if now is None else now * self._rate)
        self._air_times.note(self.sequence, time / self._rate, self._frame_seconds)
        if self._retuned or (self.sequence and not self.sequence % 2**32):  # numbers compare only within an epoch
            self._retuned = False
            self._held = None
            self._coming.clear()
            self._epochs.renew()
        self._take_up_plans(time / self._rate)
        age = self._held.age(self.sequence, self._air_times) if self._held else None
        if age is not None and age > self.max_delay:
            self._held = None
            self._expired += 1
            age = None
        held = self._held
        plan = held.plan if held else Plan.for_nobody(self._waveform.antennas)
        version = max(lowest_version((), self._in_pieces), held.version if held else 1)
        fields = Header(
            epoch=self._epochs.current,
            sequence=self.sequence % 2**32,
            plan_id=plan.plan_id,
            streams=plan.streams,
            tap_offsets=held.tap_offsets if held else (),
            test_pattern=self.test_pattern,
            version=version,
            acknowledged=self.queues.retransmit,
        )
        self._in_pieces = fields.in_pieces
        payloads = [self._payload(stream, fields) for stream in plan.streams]
        samples = self._assembler.assemble(fields, plan.U, payloads, out)
        status = {
            "epoch": fields.epoch,
            "sequence": fields.sequence,
            "frame_seconds": self._frame_seconds,
            "waiting": None if fields.test_pattern else np.array(self.queues.waiting(), np.int64),
            "plan_id": plan.plan_id if held else None,
            "users": plan.users,
            "error_probability": plan.error_probability,
            "packet_error_rate": plan.packet_error_rate,
            "codes": plan.code_places() if plan.names_codes else None,
            "symbol_bits": np.array(fields.bits, np.int64) if max(fields.bits, default=1) > 1 else None,
            "clipping_rate": held.clipping_rate if held else None,
            "delay": age,
            "air_time": time / self._rate,
            "lead": None if now is None else self.timetable.lead / self._rate,
            "plans_late": None if now is None else self._plans_late,
            "put_off": self.timetable.put_off,
            "frame_bits": plan.frame_bits,
            "plans_expired": self._expired,
        }
        self.sequence += 1
        return Frame(samples, time, status)

    def _take_up_plans(self, air_time: float) -> None:
        """Put in force the newest plan that is not for a later frame than the one at this time."""
        for index, coming in reversed(list(enumerate(self._coming))):
            meant_for = air_time if coming.plan.air_time is None else coming.plan.air_time
            if meant_for < air_time + self._frame_seconds or not self.timetable.paced:
                self._held = coming
                if meant_for < air_time:
                    self._plans_late += 1
                for _ in range(index + 1):
                    self._coming.popleft()
                return

    def _payload(self, stream: Stream, fields: Header) -> bytes:
        payload_bytes = stream.bits * self._waveform.payload_bytes
        code = CODES[stream.code]
        size = code.capacity(payload_bytes)
        if fields.test_pattern:
            data = packets.pattern(size)
        else:
            is_wide = fields.version >= RATES_VERSION
            data = self.queues.payload(stream.user, size, self.sequence, fields.in_pieces, is_wide)
        return code.encode(data, payload_bytes)
