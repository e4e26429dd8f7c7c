"""The BER Meter block."""

from __future__ import annotations

import math
import threading

import numpy as np

from .. import _checks
from .._arrays import ByteArray
from ..monitor.error_counter import ErrorCounter
from ._messages.plans import BER_TAG
from ._pmt import Pmt, decode, dictionary
from ._runtime.block import Block


class ber_meter(Block):
    """Measures one user's bit error rate, beside the rate that its plans predict.

    Ports: decoded bits (from receive_filter), the bits sent, and `reset` in; `stats` out. It belongs to the
    symbol-level blocks, which carry only BPSK streams.

    Args:
        user: The id to put in the statistics.
        interval: Bits between `stats` messages.
        frame_bits: The frame length for counting frame errors.
        print_summary: Print one line when the flowgraph stops.
    """

    def __init__(
        self, user: int = 0, *, interval: int = 100_000, frame_bits: int = 100, print_summary: bool = False
    ) -> None:
        super().__init__([np.uint8, np.uint8], publishes=("stats",))
        self._user = _checks.integer("user", user)
        self._frame_bits = _checks.integer("frame_bits", frame_bits, 1)
        self._print_summary = bool(print_summary)
        self._predicted = math.nan
        self._lock = threading.Lock()
        self.set_interval(interval)
        self.reset()
        self._listen("reset", lambda _: self.reset())

    def set_interval(self, interval: int) -> None:
        """Change the number of bits between messages."""
        self._interval = _checks.integer("interval", interval, 1)

    def reset(self) -> None:
        """Start counting again, and say so at once: a user that is not served has no bits to prompt a message."""
        with self._lock:
            self._counter = ErrorCounter(self._frame_bits)
        if self._running:
            self._publish("stats", dictionary(self.stats()))

    def stats(self) -> dict[str, float]:
        """Return what a `stats` message would hold now."""
        with self._lock:
            totals = self._counter.summary()
        good_bits = (totals["frames"] - totals["frame_errors"]) * self._frame_bits
        return {"user": self._user, **totals, "good_bits": good_bits}

    def _on_prediction(self, value: Pmt) -> None:
        self._predicted = math.nan
        predicted = decode(value, "the predicted BER")
        if not (isinstance(predicted, float) and math.isnan(predicted)):
            self._predicted = _checks.number("the predicted BER", predicted, 0, 1)

    def general_work(self, input_items: list[ByteArray], output_items: list[np.ndarray]) -> int:
        self._catch_up()
        tags, count = self._next_tags(min(map(len, input_items)), BER_TAG)
        for tag in tags:
            self._guarded("a tag", self._on_prediction, tag.value)
        with self._lock:
            self._counter.add(input_items[1][:count], input_items[0][:count], self._predicted)
            due = self._counter.bits % self._interval < count
        if due:
            self._publish("stats", dictionary(self.stats()))
        self.consume_each(count)
        return count

    def stop(self) -> bool:
        if self._print_summary:
            line = "user {user}: {bits} bits, BER {ber:.3e}, predicted {predicted_ber:.3e} +- {ber_bound:.1e}\n"
            print(line.format(**self.stats()), end="", flush=True)
        return super().stop()
