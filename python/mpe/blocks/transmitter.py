"""The Transmitter block."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr

from .. import _checks
from .._arrays import ComplexArray
from .._fields import keywords_from
from .._limits import MAX_BACKLOG
from ..mac.tx.ending import Ending
from ..mac.tx.radio_clock import RadioClock, RadioFault
from ..mac.tx.sender import Sender
from ..phy.coding import codes
from ..phy.header import MAX_USER
from ..phy.waveform import DEFAULT_PEAK
from ..phy.waveforms import make_waveform, warm_up
from ..planning import planner
from ..planning.csi import strays
from ..settings import LinkSettings
from ._messages.delivery import decode_acknowledgement, decode_packet, is_progress
from ._messages.plans import decode_plan
from ._messages.radio import LENGTH_TAG, TX_TIME_TAG, decode_sink_event, encode_time
from ._pmt import Pmt, dictionary, encode
from ._runtime.block import Block

_BUFFER_SECONDS = 0.002  # at least, so that one work call can make several short frames
_FRAMES_TO_JUDGE = 25
_SECONDS_TO_JUDGE = 2.0  # on air
_MOST_MISMATCH = 3  # between the packets that are sent and those that are selected for


class transmitter(Block):
    """Sends frames (preamble, sounding, header, precoded payload) as one stream per antenna, for a USRP Sink.

    Ports: `packets`, `plan`, `async_msgs`, `retune` and `feedback` in; a complex stream per antenna, `status`
    (once a frame) and `refused` (packets that found their queue full) out. Without a plan, frames
    only sound the channel.

    Args:
        antennas: M.
        sample_rate: The radio's true rate.
        test_pattern: Send the test pattern to every user instead of packets.
        burst: Tag each frame as a timed burst, with `packet_len` and `tx_time`.
        gap: Seconds of silence between bursts.
        lead_in: Seconds of that gap that are sent as zeros before each frame, while the amplifiers switch on.
        start_time: The radio's time for the first burst, if there is no `clock`.
        peak: The largest symbol amplitude, at unit power, that the back-off leaves room for. On OFDM,
            more of it means less clipping.
        max_delay: Seconds after its sounding at which a plan is withdrawn.
        queue_packets: The capacity of each user's queue.
        tuning: Any value that stands for the radio's settings. See `set_tuning`.
        lockstep: Wait for a plan after every frame, for repeatable simulations.
        seed: For the epochs. None differs from run to run, as a radio needs.
        clock: Returns the radio's seconds, and is first called once every block has started. With it,
            each frame is assembled just before its time. Without it, frames wait in the radio's queue.
        retransmit: Send each packet until its receiver has it, in order. The receivers' estimates must
            then come to `feedback` too.
        spectral_mask: Keep OFDM within 802.11a's mask, scaled to the rate. Set it for a real radio.
        settings: The frame's, which `__init__` lists. Receivers must agree on them.

    Attributes:
        level: The back-off: the amplitude of a symbol of unit power, after a unit-energy matched filter or FFT.
        largest_packet: The most bytes that a packet may have.
        refused, underflows, lost_on_wire: Counts of full queues and of the sink's reports.
    """

    @keywords_from(LinkSettings)
    def __init__(
        self,
        antennas: int = LinkSettings.antennas,
        sample_rate: float = LinkSettings.sample_rate,
        *,
        test_pattern: bool = False,
        burst: bool = False,
        gap: float = 0.001,
        lead_in: float = 0.0,
        start_time: float = 0.5,
        peak: float = DEFAULT_PEAK,
        max_delay: float = 1.0,
        queue_packets: int = 256,
        tuning: Any = None,
        lockstep: bool = False,
        seed: int | None = None,
        clock: Callable[[], float] | None = None,
        retransmit: bool = False,
        spectral_mask: bool = False,
        **settings: Any,
    ) -> None:
        link = LinkSettings(antennas, sample_rate, **settings)
        layout = make_waveform(link)
        super().__init__(None, [np.complex64] * layout.antennas, publishes=("status", "refused"))
        self._rate = link.sample_rate
        self._frame_samples = layout.samples
        self._tells_status = True
        self._burst = bool(burst)
        self._lockstep = bool(lockstep)
        self._tuning = tuning
        gap = _checks.number("gap", gap, 0, 10)
        lead_in = _checks.number("lead_in", lead_in, 0, gap if self._burst else 10)
        self._lead_in = math.floor(lead_in * self._rate + 1e-6) if self._burst else 0
        self._burst_samples = self._lead_in + layout.samples
        self._stamps_jumps = clock is not None and not self._burst and layout.antennas > 1
        self._stream_time: int | None = None  # at which the next sample of a continuous stream is due
        if clock is not None and not callable(clock):
            raise ValueError(
                f"clock must be a function that returns the radio's seconds, but got {_checks.shown(clock)}."
            )
        self._clock = None if clock is None else RadioClock(clock)
        self._sender = Sender(
            layout,
            self._rate,
            gap=gap if self._burst else None,
            start_time=max(_checks.number("start_time", start_time, 0, 2**33), self._lead_in / self._rate),
            peak=_checks.number("peak", peak, 1, 4),
            queue_packets=_checks.integer("queue_packets", queue_packets, 1, MAX_BACKLOG),
            retransmit=bool(retransmit),
            spectral_mask=bool(spectral_mask),
            seed=None if seed is None else _checks.integer("seed", seed),
        )
        if self._clock:  # frames then wait in no buffer, however large
            self._prepare_for_real_time(4 * layout.samples)
        elif layout.fft_size:  # at a band's rates, two frames are no wait worth counting
            self._hold(max(2 * layout.samples, round(_BUFFER_SECONDS * self._rate)))
        self._slips: set[str] = set()  # that have been warned of
        self._has_feedback = False
        self._longest_packet = 0
        self._awaiting_plan = False
        self._unsent = np.empty((layout.antennas, 0), np.complex64)
        self._status: dict[str, Any] = {}
        self.level = self._sender.level
        self.largest_packet = self._sender.queues.largest_packet
        self.refused = self.underflows = self.lost_on_wire = 0
        self.set_test_pattern(test_pattern)
        self.set_max_delay(max_delay)
        self._listen("plan", self._on_plan)
        self._listen("async_msgs", self._on_sink_event)
        self._listen("retune", lambda _: self.retune())
        self._listen("packets", self._on_packet)
        self._listen("feedback", self._on_feedback)
        self._ending = Ending()
        self._outlive_senders(self._ending.on_sender_gone)
        warm_up(link.waveform, receiving=False)
        planner.warm_up(band=layout.fft_size is not None)
        codes.warm_up()

    def set_test_pattern(self, test_pattern: bool) -> None:
        """Switch between the test pattern and packets. Queued packets wait meanwhile."""
        self._sender.test_pattern = bool(test_pattern)

    def set_max_delay(self, max_delay: float) -> None:
        """Change how long a plan lasts."""
        self._sender.max_delay = _checks.positive("max_delay", max_delay)

    def set_tuning(self, tuning: Any) -> None:
        """Call `retune` if the value differs from the last. In GRC, give it the frequency and the gain."""
        if repr(tuning) != repr(self._tuning):
            self._tuning = tuning
            self.retune()

    def retune(self) -> None:
        """Start a new epoch: drop the plan, and have the collector drop every estimate made so far."""
        self._sender.retune()

    def send(self, user: int, data: bytes) -> bool:
        """Queue a packet, as the `packets` port does. Return False if the user's queue is full."""
        if isinstance(data, str):
            raise ValueError("a packet is bytes, so encode the text first.")
        _checks.integer("a packet's length", len(data), 1, self._sender.queues.largest_packet)
        self._longest_packet = max(self._longest_packet, len(data))
        return self._sender.queues.offer(_checks.integer("user", user, 0, MAX_USER), bytes(data))

    @property
    def late(self) -> int:
        """The number of bursts that reached the radio after their time."""
        return self._sender.timetable.late

    def counts(self) -> dict[int, dict[str, int]]:
        """Return for each user the packets `queued` and `sent`. See docs/reference/delivery.md."""
        return self._sender.queues.counts()

    def status(self) -> dict[str, Any]:
        """Return what the latest `status` message held."""
        return self._status

    def start(self) -> bool:
        if self._sender.sequence:  # a restarted radio has new phases, and the frame in progress is lost
            self.retune()
            self._unsent = self._unsent[:, :0]
            self._awaiting_plan = False
        self._ending.reset()
        self._stream_time = None
        self._tells_status = self._is_heard("status")
        if self._clock:
            self._clock.forget()
        return super().start()

    def _on_packet(self, message: Pmt) -> None:
        user, data, is_stream = decode_packet(message, self._sender.queues.largest_packet)
        self._longest_packet = max(self._longest_packet, len(data))
        queued = self._sender.queues.offer(user, data, is_stream)
        if is_stream:
            self._ending.on_record(user, data)
        if not queued:
            self.refused += 1
            self._warn(f"refused a packet: the queue of user {user} is full.")
            self._publish("refused", message)

    def _on_feedback(self, message: Pmt) -> None:
        self._has_feedback = True
        if is_progress(message):
            return
        acknowledgement = decode_acknowledgement(message)
        if acknowledgement:
            self._sender.acknowledge(*acknowledgement)

    def _on_sink_event(self, message: Pmt) -> None:
        codes, seconds = decode_sink_event(message)
        if any(code.startswith("underflow") for code in codes):
            self.underflows += 1
            self._sender.on_underflow(seconds)
        if any(code.startswith("seq_error") for code in codes):
            self.lost_on_wire += 1
        if "time_error" in codes:
            self._sender.timetable.on_late(None if seconds is None else seconds * self._rate)

    def _on_plan(self, message: Pmt) -> None:
        plan = decode_plan(message, band=True)
        taken = self._sender.take_plan(plan)
        note = strays(plan.users, taken.users)
        if note:
            self._drop("part of a plan", note)
        self._awaiting_plan = False

    def _radio_time(self) -> float | None:
        """Return the radio's seconds, or None if they are not known."""
        try:
            now, stepped = self._clock.now() if self._clock else (math.nan, False)
        except RadioFault:
            raise
        except Exception as error:  # it is the user's function, and a radio can fail to answer
            self._drop("a reading of the clock", error)
            return self._radio_time()  # the next reading is not due yet
        if stepped:
            self._sender.on_clock_set(now)
        return None if math.isnan(now) else now

    def _gather(self) -> bool:
        """Take in what comes by other ways than the ports. Return False to end."""
        return True

    def _await_plan(self) -> int:
        return self._idle()

    def _counters(self) -> dict[str, Any]:
        """Return what a status holds beside its frame's own."""
        return {name: getattr(self, name) for name in ("refused", "underflows", "late", "lost_on_wire")}

    def _on_frame(self, status: dict[str, Any]) -> None:
        """Pass a frame's status on by other ways than the port."""

    def _check_wiring(self, status: dict[str, Any]) -> None:
        """Warn once of each slip in the blocks around this one, which would otherwise be silent."""
        if status["sequence"] < _FRAMES_TO_JUDGE or status["sequence"] % _FRAMES_TO_JUDGE:
            return
        slips = {}
        has_waited = status["sequence"] * status["frame_seconds"] > _SECONDS_TO_JUDGE
        if self._sender.queues.retransmit and has_waited and self._longest_packet and not self._has_feedback:
            slips["feedback"] = (
                "retransmit is on, but nothing has come to the port feedback, so no packet can go out. "
                "Connect the receivers' estimates to it, or use base_station."
            )
        sent = self._sender.packet_bits(self._longest_packet)
        if status["frame_bits"] and sent > _MOST_MISMATCH * status["frame_bits"]:
            slips["frame_bits"] = (
                f"users are selected for packets of {status['frame_bits']} bits, but these have {sent}, so more will "
                f"be lost than is predicted. Set the selector's frame_bits to {sent}, or use base_station."
            )
        for name in slips.keys() - self._slips:
            self._slips.add(name)
            self._warn(slips[name])

    def _next_frame(self, now: float | None, outputs: list[ComplexArray], offset: int) -> int:
        """Assemble a frame, straight into the outputs if it fits there. Return the number of samples written."""
        start = offset + self._lead_in
        fits = start + self._frame_samples <= len(outputs[0])
        frame = self._sender.next_frame(now, [out[start:] for out in outputs] if fits else None)
        self._status = {**frame.status, **self._counters()}
        self._on_frame(frame.status)
        self._check_wiring(frame.status)
        if self._tells_status:
            self._publish("status", dictionary(self._status))
        self._tag(self.nitems_written(0) + offset, frame.time)
        self._awaiting_plan = self._lockstep
        self._unsent = frame.samples
        if not fits:
            self._unsent = np.pad(frame.samples, ((0, 0), (self._lead_in, 0)))
            return self._send_rest(outputs)
        if self._lead_in:
            for out in outputs:
                out[offset:start] = 0
        return self._burst_samples

    def _tag(self, first: int, time: int) -> None:
        """Tell the USRP Sink a frame's time. It reads tags on its first input only.

        With several channels it stamps a continuous stream by counting samples, so it must hear of every jump.
        """
        if self._burst or (self._stamps_jumps and time != self._stream_time):
            self.add_item_tag(0, first, TX_TIME_TAG, encode_time(time - self._lead_in, self._rate))
        if self._burst:
            self.add_item_tag(0, first, LENGTH_TAG, encode(self._burst_samples))
        self._stream_time = time + self._frame_samples

    def _send_rest(self, outputs: list[ComplexArray]) -> int:
        count = min(len(outputs[0]), self._unsent.shape[1])
        for out, samples in zip(outputs, self._unsent):
            out[:count] = samples[:count]
        self._unsent = self._unsent[:, count:]
        return count

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        self._catch_up()
        if self._unsent.size:
            return self._send_rest(output_items)
        if not self._gather() or self._ending.is_due(self._sender, self._awaiting_plan):
            return int(gr.WORK_DONE)
        if self._awaiting_plan:
            return self._await_plan()
        try:
            now = self._radio_time()
        except RadioFault:
            return int(gr.WORK_DONE)
        wait = 0.0 if now is None else self._sender.wait(now)
        if wait > 0:
            return self._sleep(wait)
        written = self._next_frame(now, output_items, 0)
        while now is None and not self._lockstep and written + self._burst_samples <= len(output_items[0]):
            written += self._next_frame(now, output_items, written)
        return written
