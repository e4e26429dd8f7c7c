"""The Receiver block."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import ComplexArray
from .._fields import SWITCH, keywords_from
from ..mac.packets import STREAM_INDEX, Packet
from ..mac.rx.listener import Listener
from ..phy.coding import codes
from ..phy.header import MAX_USER
from ..phy.waveform import Head, Payload
from ..phy.waveforms import make_waveform, warm_up
from ..settings import LinkSettings
from ._messages.channels import encode_feedback
from ._messages.radio import marks_a_break
from ._pmt import Pmt, dictionary, float_pdu, pdu
from ._runtime.block import Block

TAPS = ("forwarded", "ml")
MAX_REPORT_PERIOD = 1.0  # seconds
_BUFFER_SECONDS = 0.004  # of input, so that a radio has somewhere to write while a payload is decoded
_LARGEST_BUFFER = 1 << 18  # samples
_SYMBOLS_SHOWN = 512
_FREQUENCIES = ("tone_frequency", "offset_past_limit")  # among the findings
_OPTIONAL = ("stats", "symbols", "response")  # ports whose messages are made only if something listens


class receiver(Block):
    """One user's receiver, for the stream of a USRP Source.

    Ports: a complex stream in; `packets`, `estimate` (for channel_collector), `stats`, `symbols` (for a
    constellation display) and `response` (each subcarrier's SNR in dB, for a time display) out. It reports its
    estimate whether or not it is served.

    Args:
        user: This user's id, from 0 to 254.
        antennas: The transmitter's M.
        sample_rate: The radio's true rate.
        tap: "forwarded" uses the tap in the header. "ml" uses this user's own ML tap. OFDM forwards
            none, so there "forwarded" is the best tap that the receiver can find.
        report_period: Seconds on air between reports, or 0 for one on every frame. A report is the mean of the
            soundings since the last. `stats` follows the same period.
        swap_iq: Undo a radio or a file that has I and Q the wrong way round.
        settings: The frame's, which `__init__` lists, as at the transmitter.
    """

    @keywords_from(LinkSettings)
    def __init__(
        self,
        user: int = 0,
        antennas: int = LinkSettings.antennas,
        sample_rate: float = LinkSettings.sample_rate,
        *,
        tap: str = "forwarded",
        report_period: float = 0.0,
        swap_iq: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__([np.complex64], publishes=("packets", "estimate", *_OPTIONAL))
        user = _checks.integer("user", user, 0, MAX_USER)
        link = LinkSettings(antennas, sample_rate, **settings)
        self._frames = make_waveform(link).receiver(user)
        self._rate = link.sample_rate
        self._swap_iq = SWITCH.check("swap_iq", swap_iq)
        self._period = _checks.number("report_period", report_period, 0, MAX_REPORT_PERIOD)
        self._listener = Listener(user, link.sample_rate, self._period)
        self._watcher: Callable[[int, Pmt | None], None] | None = None
        self._stats_due = False
        self._stats_at = -MAX_REPORT_PERIOD
        self._heard: set[str] = set()
        self._timed = False
        self.set_tap(tap)
        self._ask_for_buffer()
        warm_up(link.waveform)
        codes.warm_up()

    def set_tap(self, tap: str) -> None:
        """Change which tap is used."""
        self._frames.forwarded_tap = _checks.choice("tap", tap, TAPS) == "forwarded"

    def overhear(self) -> None:
        """Take retransmitted packets that another receiver with this id acknowledges, as in a capture."""
        self._listener.inbox.overhears = True

    def watch(self, watcher: Callable[[int, Pmt | None], None]) -> None:
        """Have a function called at each frame's head, with its number and any report made on it, for simulations."""
        self._watcher = watcher

    def stats(self) -> dict[str, Any]:
        """Return what a `stats` message would hold now."""
        findings = self._frames.findings()
        in_hertz = {key: findings[key] * self._rate for key in _FREQUENCIES if key in findings}
        return {**self._listener.summary(), **findings, **in_hertz, "bad_samples": self._frames.bad_samples}

    def _ask_for_buffer(self) -> None:
        """Pose as a decimator until the start: GNU Radio gives a block's input room for twice its decimation."""
        samples = min(_BUFFER_SECONDS * self._rate, _LARGEST_BUFFER)
        self.set_relative_rate(1, math.ceil(samples / 2))

    def stop(self) -> bool:
        self._ask_for_buffer()
        return super().stop()

    def start(self) -> bool:
        self.set_relative_rate(1, 1)
        self._restart()
        self._timed = False
        self._heard = set(filter(self._is_heard, _OPTIONAL))
        return super().start()

    def _restart(self) -> None:
        self._frames.restart()
        self._listener.restart()

    def _now(self) -> float:
        return self._frames.samples_read / self._rate

    def _on_head(self, head: Head) -> None:
        feedback = self._listener.on_head(head, self._now())
        report = encode_feedback(feedback, self._listener.acknowledgement()) if feedback else None
        self._stats_due = report is not None
        if report is not None:
            self._publish("estimate", report)
        if self._watcher:
            self._watcher(head.fields.sequence, report)
        if "response" in self._heard:
            snrs = np.square(np.abs(np.atleast_2d(head.channel))).mean(axis=1) / head.noise
            self._publish("response", float_pdu({"user": self._frames.user}, 10 * np.log10(snrs + 1e-6)))

    def _deliver(self, packet: Packet) -> None:
        fields = {"sequence": packet.sequence, "stream": packet.part == STREAM_INDEX or None}
        self._publish("packets", pdu({"user": self._frames.user, **fields}, packet.data))

    def _on_payload(self, payload: Payload) -> None:
        for packet in self._listener.on_payload(payload):
            self._deliver(packet)
        if "symbols" in self._heard:
            self._publish("symbols", pdu({"user": self._frames.user}, payload.symbols[:_SYMBOLS_SHOWN]))

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        tags, count = self._next_tags(len(input_items[0]))
        if marks_a_break(tags):
            if self._timed:
                self._listener.counts["overflows"] += 1
            self._timed = True
            self._restart()
        samples = input_items[0][:count]
        for event in self._frames.push(samples.conj() if self._swap_iq else samples):
            if isinstance(event, Head):
                self._on_head(event)
                if event.fields.slots_of(self._frames.user):
                    continue  # its statistics follow the payload
            elif isinstance(event, Payload):
                self._on_payload(event)
            else:
                self._listener.counts["bad_headers"] += 1
                self._stats_due = self._now() >= self._stats_at + self._period
            if self._stats_due and "stats" in self._heard:
                self._stats_at = self._now()
                self._publish("stats", dictionary(self.stats()))
        self.consume(0, count)
        return count
