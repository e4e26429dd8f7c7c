"""The transmitting radio: what gr-uhd's sink and a USRP do with samples and their tags."""

import numpy as np
import pmt

from ..._arrays import ComplexArray
from ...phy.samples import finite
from .._messages import LENGTH_TAG, TX_TIME_TAG, decode_time, encode_sink_event
from .._runtime.block import Block

_FIRST_BURST_SECONDS = 0.002  # of silence, at most: nobody needs the wait for the first burst simulated


class sink(Block):
    """Clips at full scale, and in burst mode sends only well-formed bursts, each at its time."""

    def __init__(self, antennas: int, sample_rate: float, burst: bool) -> None:
        super().__init__([np.complex64] * antennas, [np.complex64] * antennas, publishes=("async_msgs",))
        self._rate, self._burst = sample_rate, burst
        self._now = 0  # the radio's clock, in samples
        self._silence = self._left = self._stall = 0  # still to send: zeros, then samples of the burst
        self._late = self._tags_read = False
        self.clipped = self.rejected = 0

    def stall(self, seconds: float) -> None:
        """Let the radio's clock run on with no samples from the host."""
        self._stall += round(seconds * self._rate)

    def _report(self, code: str) -> None:
        self._publish("async_msgs", encode_sink_event(code, self._now / self._rate))

    def _reject(self, reason: str) -> None:
        self.rejected += 1
        self._warn(reason)

    def _read_tags(self, tags: list) -> None:
        values = {pmt.symbol_to_string(tag.key): tag.value for tag in tags if pmt.is_symbol(tag.key)}
        length, time = (values.get(pmt.symbol_to_string(key)) for key in (LENGTH_TAG, TX_TIME_TAG))
        if length is not None:
            if self._left:
                self._reject("tP: a burst began before the last one had ended.")
            self._left, self._late = max(pmt.to_long(length), 0) if pmt.is_integer(length) else 0, False
        if time is None or not self._left:
            return
        try:
            wait = decode_time(time, self._rate) - self._now
        except ValueError as error:
            self._reject(str(error))
            self._late = True
            return
        if wait < 0:
            self._late = True
            self._report("time_error")
        else:
            self._silence = wait if self._now else min(wait, round(_FIRST_BURST_SECONDS * self._rate))
            self._now += wait - self._silence

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        if self._stall:
            stall, self._stall = self._stall, 0
            self._silence += stall
            self._report("underflow")
        count = min(map(len, [output_items[0], *input_items]))
        if self._burst and not self._silence:
            tags, count = self._next_tags(count)
            if not self._tags_read:
                self._read_tags(tags)
                self._tags_read = True
        if self._silence:
            count = min(self._silence, len(output_items[0]))
            self._silence, self._now = self._silence - count, self._now + count
            for out in output_items:
                out[:count] = 0
            return count

        self._tags_read, sending = False, True
        if self._burst and not self._left:
            self._reject("tG: samples outside any burst. Each needs a packet_len tag that is a long.")
            sending = False
        elif self._burst:
            count, sending = min(count, self._left), not self._late
            self._left -= count
            if sending and not self._left:
                self._report("burst_ack")
        for samples, out in zip(input_items, output_items if sending else ()):
            parts = finite(samples[:count])[0].view(np.float32)
            self.clipped += int(np.count_nonzero(np.abs(parts) > 1))
            np.clip(parts, -1, 1, out=out[:count].view(np.float32))
        self._now += count * sending
        self.consume_each(count)
        return count * sending
