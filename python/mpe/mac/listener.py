"""The receiving end: what one user makes of the frames that it hears."""

import math
from collections import deque
from typing import Any

import numpy as np

from ..channels.tracking import Report
from ..phy.coding.codes import CODES
from ..phy.header import Header
from ..phy.waveform import Head, Payload
from . import packets
from .delivery import Delivery
from .diagnosis import channel_change_db
from .messages import Channels

_COUNTERS = (
    "frames", "frames_missed", "bad_headers", "frames_served", "bits", "errors", "packets", "packet_errors",
    "overflows",
)  # fmt: skip


class Listener:
    """Turns what a waveform's receiver yields into reports, packets, counts and measurements in physical units."""

    def __init__(self, user: int, sample_rate: float) -> None:
        self._user, self._rate, self._code = user, sample_rate, CODES["none"]
        self.counts = dict.fromkeys(_COUNTERS, 0)
        self._measured: dict[str, Any] = {}
        self._header: Header | None = None
        self._delivery = Delivery()
        self._soundings: deque[Report] = deque(maxlen=2)
        self._outcome: dict[str, Any] = {}  # of the frame before, for the next report
        self._payload_frequency: float | None = None  # of the last frame: far finer than a sounding's

    def on_head(self, head: Head) -> Channels:
        """Note a frame, and return the report for the transmitter."""
        last, fields = self._header, head.fields
        self._header = fields
        if last is not None and fields.sequence <= last.sequence:
            self._delivery.restart()
        elif last is not None and last.epoch == fields.epoch:
            self.counts["frames_missed"] += fields.sequence - last.sequence - 1
        self.counts["frames"] += 1
        power = np.vdot(head.channel, head.channel).real / len(head.channel)
        frequency = head.frequency if self._payload_frequency is None else self._payload_frequency
        self._payload_frequency = None
        self._measured = {
            "sequence": fields.sequence,
            "snr_db": 10 * math.log10(power / head.noise),
            "frequency_offset": frequency * self._rate,
            "clock_offset_ppm": 1e6 * head.clock_offset,
            "antenna_delays": head.delays / self._rate,
        }
        self._soundings.append(Report(0.0, head.channel, head.noise, head.estimate_error))
        outcome, self._outcome = self._outcome, {}
        return Channels(
            np.array([self._user]), head.channel[None], np.array([head.noise]), np.array([head.estimate_error]),
            np.array([fields.sequence]), fields.epoch, **outcome,
        )  # fmt: skip

    def on_payload(self, payload: Payload) -> list[packets.Packet]:
        """Note this user's part of the latest frame, and return the packets to deliver."""
        counts, data = self.counts, self._code.decode(payload.soft)
        good, failed = packets.extract(data)
        counts["frames_served"] += 1
        counts["packets"] += len(good)
        self._payload_frequency = payload.frequency
        assert self._header is not None
        if self._header.test_pattern:
            wrong = int.from_bytes(data, "big") ^ int.from_bytes(packets.pattern(len(data)), "big")
            counts["bits"] += 8 * len(data)
            counts["errors"] += wrong.bit_count()
            failed = packets.pattern_packets(len(data)) - len(good)
        counts["packet_errors"] += failed
        if good or failed:
            rate = failed / (failed + len(good))
            self._outcome = {"served": np.array([self._header.sequence]), "packet_error_rate": np.array([rate])}
        return [] if self._header.test_pattern else self._delivery.take(good)

    def summary(self) -> dict[str, Any]:
        """Return the latest measurements and all the counts. `ber` is of the test pattern."""
        soundings = list(self._soundings)
        return {
            "user": self._user,
            **self._measured,
            **({"channel_change_db": channel_change_db(soundings[0], soundings[-1])} if soundings else {}),
            "ber": self.counts["errors"] / (self.counts["bits"] or math.nan),
            **self.counts,
            "packets_missed": self._delivery.missed,
        }
