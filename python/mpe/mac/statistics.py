"""A receiver's running statistics."""

import math
from typing import Any

import numpy as np

from ..phy.header import Header
from ..phy.single_carrier.frame import FrameFormat
from ..phy.single_carrier.reception import Head, Payload
from . import packets

_COUNTERS = (
    "frames", "frames_missed", "bad_headers", "frames_served", "bits", "errors", "packets", "packet_errors",
    "packets_missed", "overflows",
)  # fmt: skip


class Statistics:
    """Turns what a `FrameReceiver` yields into counts, measurements in physical units, and packets."""

    def __init__(self, layout: FrameFormat, sample_rate: float) -> None:
        self._layout, self._symbol_rate = layout, sample_rate / layout.samples_per_symbol
        self.counts = dict.fromkeys(_COUNTERS, 0)
        self._measured: dict[str, Any] = {}
        self._header: Header | None = None
        self._next_packet: int | None = None
        self._payload_frequency: float | None = None  # of the last frame: far finer than a sounding's

    def on_head(self, head: Head) -> None:
        """Note a frame."""
        last, self._header = self._header, head.fields
        if last is not None and head.fields.sequence <= last.sequence:  # the transmitter has restarted
            self._next_packet = None
        elif last is not None and last.epoch == head.fields.epoch:
            self.counts["frames_missed"] += head.fields.sequence - last.sequence - 1
        self.counts["frames"] += 1
        power = np.vdot(head.channel, head.channel).real / len(head.channel)
        frequency = head.frequency if self._payload_frequency is None else self._payload_frequency
        self._payload_frequency = None
        self._measured = {
            "sequence": head.fields.sequence,
            "snr_db": 10 * math.log10(power / head.noise),
            "frequency_offset": frequency * self._symbol_rate,
            "clock_offset_ppm": 1e6 * head.clock_offset,
            "antenna_delays": head.delays / self._symbol_rate,
        }

    def on_payload(self, payload: Payload) -> list[packets.Packet]:
        """Note this user's part of the latest frame, and return the packets to deliver."""
        counts, size = self.counts, self._layout.payload_bytes
        good, failed = packets.extract(payload.data)
        counts["frames_served"] += 1
        counts["packets"] += len(good)
        self._payload_frequency = payload.frequency
        if self._header is not None and self._header.test_pattern:
            wrong = int.from_bytes(payload.data, "big") ^ int.from_bytes(packets.pattern(size), "big")
            counts["bits"] += 8 * size
            counts["errors"] += wrong.bit_count()
            counts["packet_errors"] += packets.pattern_packets(size) - len(good)
            return []
        counts["packet_errors"] += failed
        for packet in good:
            if self._next_packet is not None:
                counts["packets_missed"] += (packet.sequence - self._next_packet) % 2**16
            self._next_packet = packet.sequence + 1
        return good

    def summary(self) -> dict[str, Any]:
        """Return the latest measurements and all the counts. `ber` is of the test pattern."""
        return {**self._measured, "ber": self.counts["errors"] / (self.counts["bits"] or math.nan), **self.counts}
