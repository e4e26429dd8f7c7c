"""The User Station block."""

from __future__ import annotations

import contextlib
import os
import time
import weakref
from typing import Any

import pmt
from gnuradio import gr

from .. import _checks
from .._arrays import ComplexArray
from .._fields import keywords_from
from ..blocks._messages.delivery import is_progress
from ..blocks._pmt import Pmt, symbol
from ..blocks._runtime.lifetime import Hierarchy
from ..blocks.receiver import receiver
from ..io.keys import read_key
from ..mac.packets import STREAM_INDEX, Packet
from ..phy.header import MAX_USER
from ..settings import FEEDBACK_ADDRESS, MAX_REPORT_PERIOD, REPORT_PERIOD, LinkSettings
from .announcement import encode_announcement
from .network.feedback import FeedbackClient
from .network.host import Host
from .network.ports import check_network, udp_port
from .network.uplink import encode_uplink

_FIRST_ANNOUNCEMENT_SECONDS = 0.1  # they then come ever less often, down to
_ANNOUNCEMENT_SECONDS = 1.0
_ATTENDING_SECONDS = 0.1  # between looks at the feedback socket


class station_receiver(receiver):
    """A receiver that sends its reports, a stream's progress, its settings and its IP packets to the base station."""

    def __init__(
        self,
        user: int,
        link: LinkSettings,
        announcement: Pmt,
        client: FeedbackClient | None,
        host: Host | None,
        **options: Any,
    ) -> None:
        super().__init__(user, **link.as_dict(), **options)
        self.message_port_register_out(symbol("feedback"))
        self._listen("progress", self._on_progress)
        self._announcement = announcement
        self._announce_at = 0.0
        self._announcement_period = _FIRST_ANNOUNCEMENT_SECONDS
        self._attend_at = 0.0
        self._client = client
        self._host = host
        self._logged = ""
        if client:
            weakref.finalize(self, client.close)
        if host:
            host.send_up = lambda packet: self._feed_back(encode_uplink(user, packet))

    @property
    def failure(self) -> str:
        """Why this end can carry no packets, or an empty string."""
        if self._client and self._client.refusal:
            return f"the base station refuses this end's `tun`: {self._client.refusal}"
        return self._host.reader.failure if self._host else ""

    @property
    def trouble(self) -> str:
        """Why the base station takes nothing from this end, or an empty string."""
        return self._client.trouble if self._client else ""

    def stats(self) -> dict[str, Any]:
        return super().stats() | (self._host.counts if self._host else {})

    def start(self) -> bool:
        if self._host:
            self._host.reader.start()
        return super().start()

    def stop(self) -> bool:
        if self._host:
            self._host.reader.stop()
        return super().stop()

    def _feed_back(self, message: Pmt) -> None:
        super()._publish("feedback", message)
        if self._client:
            self._client.send(pmt.serialize_str(message))

    def _publish(self, port: str, message: Pmt) -> None:
        super()._publish(port, message)
        if port == "estimate":
            self._feed_back(message)

    def _deliver(self, packet: Packet) -> None:
        if self._host and packet.part != STREAM_INDEX:
            self._host.deliver(packet.data)
        super()._deliver(packet)

    def _on_progress(self, message: Pmt) -> None:
        if not is_progress(message):
            raise ValueError("expected the progress of a stream_output.")
        self._feed_back(message)

    def _attend(self) -> None:
        if self._client:
            self._client.attend()
        cause = self.failure or self.trouble
        if cause and cause != self._logged:
            self._warn(cause)
        self._logged = cause

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        self._catch_up()
        now = time.monotonic()
        if now >= self._attend_at:
            self._attend_at = now + _ATTENDING_SECONDS
            self._attend()
        if now >= self._announce_at:
            self._announce_at = now + self._announcement_period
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
        tun: This end's addresses, as in "10.77.0.2/24". It makes a TUN interface, whose own packets go up the
            feedback path.
        tun_name: That interface's name. By default it is the first free one of mpe0, mpe1 and so on.
        udp: Instead of `tun`: the port on loopback to which each packet is sent as a datagram.
        key: A file with the secret that authenticates the feedback path.
        settings: The frame's, which `__init__` lists, as at the base station.

    Attributes:
        receiver: The block inside.
        interface: The TUN interface's name, or an empty string.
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
        tun: str | None = None,
        tun_name: str = "",
        udp: int | None = None,
        key: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        inputs = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "user_station", inputs, gr.io_signature(0, 0, 0))
        user = _checks.integer("user", user, 0, MAX_USER)
        link = LinkSettings(antennas, sample_rate, **settings)
        check_network(tun, tun_name, udp, feedback, key)
        secret = read_key(key) if key else None
        frequency = _checks.positive("frequency", frequency) if frequency else None
        period = _checks.number("report_period", report_period, 0, MAX_REPORT_PERIOD)
        with contextlib.ExitStack() as stack:
            host = client = None
            if tun or udp:
                host = Host(tun or "", tun_name, udp_port("udp", udp) if udp else None, link.payload_bytes)
                stack.callback(host.close)
            if feedback:
                client = FeedbackClient(feedback, secret, user, tun or "")
                stack.callback(client.close)
            announcement = encode_announcement(user, link, frequency, tun or "")
            options = {"report_period": period, "tap": tap, "swap_iq": swap_iq}
            self.receiver = station_receiver(user, link, announcement, client, host, **options)
            self._opened = stack.pop_all()
        self.interface = host.name if host else ""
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

    def close(self) -> None:
        """Remove the interface and leave the feedback path, once the flowgraph has stopped for good."""
        self._opened.close()
