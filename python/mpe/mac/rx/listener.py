"""The receiving end: what one user makes of the frames that it hears."""

import functools
import math
import random
from typing import Any

import numpy as np

from ..._arrays import ByteArray, RealArray
from ...channels.tracking import Report, channel_change_db
from ...phy.coding.codes import CODES
from ...phy.header import Header
from ...phy.waveform import Head, Payload
from ...planning.csi import Feedback, Outcome
from .. import packets
from ..arq.selective_repeat import WINDOW, ReliableInbox
from .delivery import Delivery
from .soundings import SoundingMean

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
_MOST_SPOILT = 3  # soundings in a row that bursts may hit before one is reported all the same


@functools.cache
def _pattern_on_air(name: str, payload_bytes: int) -> ByteArray:
    code = CODES[name]
    return np.frombuffer(code.encode(packets.pattern(code.capacity(payload_bytes)), payload_bytes), np.uint8)


class Listener:
    """Turns what a waveform's receiver yields into reports, packets, counts and measurements in physical units.

    Args:
        report_period: The most seconds on air between reports, while frames come at least as often.
    """

    def __init__(self, user: int, sample_rate: float, report_period: float = 0.0) -> None:
        self._user = user
        self._rate = sample_rate
        self._period = report_period
        self.counts = dict.fromkeys(_COUNTERS, 0)
        self._header: Header | None = None
        self._latest: tuple[Head, Head, float] | None = None  # the head before, the newest, and its carrier offset
        self._delivery = Delivery()
        self.inbox = ReliableInbox(random.Random())
        self._stream_outcomes: list[tuple[float, int]] = []  # the share of packets that failed, and their bytes
        self._frame_outcomes: list[tuple[int, float, int]] = []  # the same since the last report, after each frame
        self._payload_frequency: float | None = None  # of the last frame: far finer than a sounding's
        self._mean = SoundingMean()  # since the last report
        self._afresh = True
        self._spoilt = 0  # soundings in a row
        self._heard_at = 0.0
        self._reported_at = 0.0
        self._reported_session = 0
        self._unacknowledged = 0  # pieces received since the last report

    def restart(self) -> None:
        """Note that samples were lost, or the radio was retuned. The next frame is reported alone, and at once."""
        self._afresh = True

    def on_head(self, head: Head, time: float = 0.0) -> Feedback | None:
        """Note a frame that came at a time on air. Return the report for the transmitter, if one is due."""
        self._close_frame()
        self._count_frame(head.fields)
        frequency = head.frequency if self._payload_frequency is None else self._payload_frequency
        self._payload_frequency = None
        self._latest = self._latest[1] if self._latest else head, head, frequency
        self._spoilt = self._spoilt + 1 if head.is_spoilt else 0
        if self._spoilt % (_MOST_SPOILT + 1):
            self._heard_at = time
            return None
        if self._afresh or not self._period or not self._mean.add(head):
            self._mean.begin(head)
            self._afresh = True
        next_frame = 2 * time - self._heard_at
        self._heard_at = time
        if not (self._afresh or next_frame >= self._reported_at + self._period or self._window_needs_report()):
            return None
        report = Feedback(self._mean.take(self._user), self._take_outcome())
        self._afresh = False
        self._reported_at = time
        self._reported_session = self.inbox.session
        self._unacknowledged = 0
        return report

    def _count_frame(self, fields: Header) -> None:
        last = self._header
        self._header = fields
        step = (fields.sequence - last.sequence) % 2**32 if last else 1
        if not 0 < step < 2**31:
            self._delivery.restart()
            self._afresh = True
        elif last is not None and last.epoch != fields.epoch:
            self._delivery.new_epoch()
            self._afresh = True
        else:
            self.counts["frames_missed"] += step - 1
        self.counts["frames"] += 1

    def _window_needs_report(self) -> bool:
        return self.inbox.session != self._reported_session or 4 * self._unacknowledged >= WINDOW

    def _close_frame(self) -> None:
        """Note how this user's streams fared in the latest frame, if any of them held packets."""
        streams = self._stream_outcomes
        if self._header and streams:
            failed = sum(share for share, _ in streams) / len(streams)
            self._frame_outcomes.append((self._header.sequence, failed, max(size for _, size in streams)))
            self._stream_outcomes = []

    def _take_outcome(self) -> Outcome | None:
        """Return the mean outcome of the frames since the last report."""
        if not self._frame_outcomes:
            return None
        frames, failed, sizes = zip(*self._frame_outcomes)
        self._frame_outcomes = []
        return Outcome(np.array([frames[-1]]), np.array([sum(failed) / len(failed)]), 8 * max(sizes) or None)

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
            self._unacknowledged += len(found)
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
        starts = range(0, count * size, size)
        good = count if data == sent else sum(data[at : at + size] == sent[at : at + size] for at in starts)
        self.counts["good_bits"] += 8 * good * length
        self._note_outcome(good, count - good, count, size)

    def _note_outcome(self, delivered: int, failed: int, sent: int, size: int) -> None:
        self.counts["packets"] += delivered
        self.counts["packet_errors"] += failed
        if sent:
            self._stream_outcomes.append((failed / sent, size))

    def _measurements(self) -> dict[str, Any]:
        if self._latest is None:
            return {}
        before, head, frequency = self._latest
        power = np.vdot(head.channel, head.channel).real / head.channel.size
        measured = {
            "sequence": head.fields.sequence,
            "snr_db": 10 * math.log10(power / head.noise),
            "frequency_offset": frequency * self._rate,
            "clock_offset_ppm": 1e6 * head.clock_offset,
            "antenna_delays": head.delays / self._rate,
            "late_echoes_db": 10 * math.log10((head.band.beyond_taps if head.band else head.echoes) + 1e-6),
        }
        if head.band:
            measured["delay_spread"] = head.band.delay_spread / self._rate
            measured["noisy_subcarriers"] = head.band.noisy_subcarriers
        soundings = [Report(0.0, each.channel.ravel(), each.noise, each.estimate_error) for each in (before, head)]
        return {**measured, "channel_change_db": channel_change_db(*soundings)}

    def summary(self) -> dict[str, Any]:
        """Return the latest measurements and all the counts. `ber` is of the test pattern."""
        return {
            "user": self._user,
            **self._measurements(),
            "ber": self.counts["errors"] / (self.counts["bits"] or math.nan),
            **self.counts,
            "packets_missed": self._delivery.missed,
            "restarts": self._delivery.restarts,
            "rivals": self.inbox.rivals,
        }
