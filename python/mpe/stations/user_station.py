"""The User Station block."""

from __future__ import annotations

import time
import weakref
from typing import Any

import pmt
import zmq
from gnuradio import gr

from .. import _checks
from .._arrays import ComplexArray
from .._fields import keywords_from
from ..blocks._addresses import explained
from ..blocks._messages.delivery import is_progress
from ..blocks._pmt import Pmt, symbol
from ..blocks._runtime.lifetime import Hierarchy
from ..blocks.receiver import receiver
from ..settings import FEEDBACK_ADDRESS, MAX_REPORT_PERIOD, REPORT_PERIOD, LinkSettings
from .announcement import encode_announcement

_FIRST_ANNOUNCEMENT_SECONDS = 0.1  # they then come ever less often, down to
_ANNOUNCEMENT_SECONDS = 1.0
_MOST_UNSENT = 64  # messages. An older report is of no use.


class station_receiver(receiver):
    """A receiver that sends its reports, a stream's progress and its own settings to the base station."""

    def __init__(self, user: int, link: LinkSettings, address: str, frequency: float | None, **options: Any) -> None:
        super().__init__(user, **link.as_dict(), **options)
        self.message_port_register_out(symbol("feedback"))
        self._listen("progress", self._on_progress)
        self._announcement = encode_announcement(int(user), link, frequency)
        self._announce_at = 0.0
        self._announcement_period = _FIRST_ANNOUNCEMENT_SECONDS
        self._socket: zmq.Socket | None = None
        if address:
            self._socket = zmq.Context.instance().socket(zmq.PUB)
            weakref.finalize(self, self._socket.close, linger=0)
            self._socket.setsockopt(zmq.SNDHWM, _MOST_UNSENT)
            with explained(address):
                self._socket.connect(address)

    def _feed_back(self, message: Pmt) -> None:
        super()._publish("feedback", message)
        if self._socket:
            self._socket.send(pmt.serialize_str(message))  # a PUB socket never waits

    def _publish(self, port: str, message: Pmt) -> None:
        super()._publish(port, message)
        if port == "estimate":
            self._feed_back(message)

    def _on_progress(self, message: Pmt) -> None:
        if not is_progress(message):
            raise ValueError("expected the progress of a stream_output.")
        self._feed_back(message)

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        self._catch_up()
        if time.monotonic() >= self._announce_at:
            self._announce_at = time.monotonic() + self._announcement_period
            self._announcement_period = min(2 * self._announcement_period, _ANNOUNCEMENT_SECONDS)
            self._feed_back(self._announcement)
        return super().general_work(input_items, output_items)


class user_station(Hierarchy):
    """One user's whole receiving end, for the stream of a USRP Source: a receiver, and its feedback.

    Ports: a complex stream and `progress` (from a stream_output) in; `packets`, `stats`, `symbols`, `response` and
    `estimate` as from `receiver`, and `feedback` out. It tells the base station its settings once a second, even
    while it decodes nothing.

    Args:
        user: This user's id, from 0 to 254.
        antennas: The base station's M.
        sample_rate: The radio's true rate.
        feedback: The base station's ZeroMQ address. With None or "", wire the port `feedback` to the base station's.
        report_period: Seconds between reports, each from all the soundings since the last. 0 is every frame.
        frequency: The carrier in Hz, for the base station to compare with its own.
        tap, swap_iq: As for `receiver`.
        settings: The frame's, which `__init__` lists, as at the base station.

    Attributes:
        receiver: The block inside.
    """

    @keywords_from(LinkSettings)
    def __init__(
        self,
        user: int = 0,
        antennas: int = LinkSettings.antennas,
        sample_rate: float = LinkSettings.sample_rate,
        *,
        feedback: str | None = FEEDBACK_ADDRESS,
        report_period: float = REPORT_PERIOD,
        frequency: float | None = None,
        tap: str = "forwarded",
        swap_iq: bool = False,
        **settings: Any,
    ) -> None:
        inputs = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "user_station", inputs, gr.io_signature(0, 0, 0))
        self.receiver = station_receiver(
            user,
            LinkSettings(antennas, sample_rate, **settings),
            feedback or "",
            _checks.positive("frequency", frequency) if frequency else None,
            report_period=_checks.number("report_period", report_period, 0, MAX_REPORT_PERIOD),
            tap=tap,
            swap_iq=swap_iq,
        )
        self.connect(self, self.receiver)
        self._import(self.receiver, "progress")
        for port in ("packets", "stats", "symbols", "response", "estimate", "feedback"):
            self._export(self.receiver, port)

    def set_tap(self, tap: str) -> None:
        """Change which tap is used."""
        self.receiver.set_tap(tap)

    def stats(self) -> dict[str, Any]:
        """Return what a `stats` message would hold now."""
        return self.receiver.stats()
