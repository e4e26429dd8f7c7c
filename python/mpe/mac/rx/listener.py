"""The receiving end: what one user makes of the frames that it hears."""

import functools
import math
import random
from collections import deque
from typing import Any

import numpy as np

from ..._arrays import ByteArray, RealArray
from ...channels.tracking import Report, channel_change_db
from ...phy.coding.codes import CODES
from ...phy.header import Header
from ...phy.waveform import Head, Payload
from ...planning.csi import Csi, Feedback, Outcome
from .. import packets
from ..arq.selective_repeat import ReliableInbox
from .delivery import Delivery

_COUNTERS = (
    "frames",
    "frames_missed",
    "bad_headers",
    "frames_served",
    "bits",
    "errors",
    "packets",
    "packet_errors",
    "overflows",
    "good_bits",
)


@functools.cache
def _pattern_on_air(name: str, payload_bytes: int) -> ByteArray:
    code = CODES[name]
    return np.frombuffer(code.encode(packets.pattern(code.capacity(payload_bytes)), payload_bytes), np.uint8)


class Listener:
    """Turns what a waveform's receiver yields into reports, packets, counts and measurements in physical units."""

    def __init__(self, user: int, sample_rate: float) -> None:
        self._user = user
        self._rate = sample_rate
        self.counts = dict.fromkeys(_COUNTERS, 0)
        self._measured: dict[str, Any] = {}
        self._header: Header | None = None
        self._delivery = Delivery()
        self.inbox = ReliableInbox(random.Random())
        self._soundings: deque[Report] = deque(maxlen=2)
        self._stream_outcomes: list[tuple[float, int]] = []  # the share of packets that failed, and their bytes
        self._payload_frequency: float | None = None  # of the last frame: far finer than a sounding's

    def on_head(self, head: Head) -> Feedback:
        """Note a frame, and return the report for the transmitter."""
        last = self._header
        fields = head.fields
        self._header = fields
        step = (fields.sequence - last.sequence) % 2**32 if last else 1
        if not 0 < step < 2**31:
            self._delivery.restart()
        elif last is not None and last.epoch != fields.epoch:
            self._delivery.new_epoch()
        else:
            self.counts["frames_missed"] += step - 1
        self.counts["frames"] += 1
        power = np.vdot(head.channel, head.channel).real / head.channel.size
        band = head.band
        frequency = head.frequency if self._payload_frequency is None else self._payload_frequency
        self._payload_frequency = None
        self._measured = {
            "sequence": fields.sequence,
            "snr_db": 10 * math.log10(power / head.noise),
            "frequency_offset": frequency * self._rate,
            "clock_offset_ppm": 1e6 * head.clock_offset,
            "antenna_delays": head.delays / self._rate,
        }
        if band:
            self._measured["delay_spread"] = band.delay_spread / self._rate
            self._measured["late_echoes_db"] = 10 * math.log10(band.beyond_taps + 1e-6)
            self._measured["noisy_subcarriers"] = band.noisy_subcarriers
        self._soundings.append(Report(0.0, head.channel.ravel(), head.noise, head.estimate_error))
        csi = Csi(
            users=np.array([self._user]),
            H=(band.taps if band else head.channel)[..., None, :],
            noise=np.array([head.noise]),
            estimate_error=np.array([head.estimate_error]),
            sequence=np.array([fields.sequence]),
            epoch=fields.epoch,
            fft_size=band.fft_size if band else None,
        )
        return Feedback(csi, self._take_outcome(last))

    def _take_outcome(self, frame: Header | None) -> Outcome | None:
        """Return how this user's streams fared in the frame before, if any of them held packets."""
        streams = self._stream_outcomes
        self._stream_outcomes = []
        if not (frame and streams):
            return None
        failed = sum(share for share, _ in streams) / len(streams)
        longest = max(size for _, size in streams)
        return Outcome(np.array([frame.sequence]), np.array([failed]), 8 * longest or None)

    def acknowledgement(self) -> bytes | None:
        """Return what to add to the latest frame's report, if the transmitter asks for that."""
        return self.inbox.acknowledgement().pack() if self._header and self._header.acknowledged else None

    def on_payload(self, payload: Payload) -> list[packets.Packet]:
        """Note this user's part of the latest frame, and return the packets to deliver."""
        fields = self._header
        assert fields is not None
        stream = fields.streams[payload.slot]
        if stream.axis == 0:
            self.counts["frames_served"] += 1
        self._payload_frequency = payload.frequency
        data = CODES[stream.code].decode(payload.llrs)
        if fields.test_pattern:
            self._check_pattern(stream.code, payload.llrs, data)
            return []
        if fields.acknowledged:
            found = packets.extract(data, True, self.inbox.session)
            whole = self.inbox.take(found)
            found = found if self.inbox.session else []  # before it joins, every piece fails
        else:
            found = packets.extract(data, fields.in_pieces)
            whole = self._delivery.take(found, fields.in_pieces)
        longest = max((packet.size for packet in found if packet), default=0)
        self._note_outcome(len(whole), found.count(None), len(found), longest)
        self.counts["good_bits"] += 8 * sum(len(packet.data) for packet in whole)
        return whole

    def _check_pattern(self, code: str, llrs: RealArray, data: bytes) -> None:
        """Count the bits that are wrong before decoding, and the packets that are wrong after it."""
        wrong = np.packbits(llrs > 0) ^ _pattern_on_air(code, len(llrs) // 8)
        self.counts["bits"] += len(llrs)
        self.counts["errors"] += int.from_bytes(wrong.tobytes(), "big").bit_count()
        sent = packets.pattern(len(data))
        count, length = packets.pattern_shape(len(data))
        size = length + packets.OVERHEAD
        good = sum(data[start : start + size] == sent[start : start + size] for start in range(0, count * size, size))
        self.counts["good_bits"] += 8 * good * length
        self._note_outcome(good, count - good, count, size)

    def _note_outcome(self, delivered: int, failed: int, sent: int, size: int) -> None:
        self.counts["packets"] += delivered
        self.counts["packet_errors"] += failed
        if sent:
            self._stream_outcomes.append((failed / sent, size))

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
            "restarts": self._delivery.restarts,
            "rivals": self.inbox.rivals,
        }
