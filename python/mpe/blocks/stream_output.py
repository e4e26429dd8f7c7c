"""The Stream Output block."""

from __future__ import annotations

import numpy as np
from gnuradio import gr

from .. import _checks
from .._arrays import ByteArray
from ..mac.transfer.byte_queue import ByteQueue
from ..mac.transfer.records import STATES
from ..phy.header import MAX_USER
from ._streams import StreamEnd


class stream_output(StreamEnd):
    """Gives back the bytes of a stream_input: in order, once each, and with none missing.

    Ports: `packets` (from a receiver) in; bytes and `progress` (for the stream_input) out. It ends
    when the stream does. `progress()["state"]` is then "whole", or the log says what went wrong.

    Args:
        user: This user's id.
    """

    def __init__(self, user: int = 0) -> None:
        self._bytes = ByteQueue()
        super().__init__(_checks.integer("user", user, 0, MAX_USER), self._bytes, [np.uint8])

    def general_work(self, input_items: list[ByteArray], output_items: list[ByteArray]) -> int:
        self._catch_up()
        data = self._bytes.read(len(output_items[0]))
        if data:
            output_items[0][: len(data)] = np.frombuffer(data, np.uint8)
            return len(data)
        return int(gr.WORK_DONE) if self._stream.closed else self._sleep(0.01)

    def stop(self) -> bool:
        if self._stream.state not in ("whole", "waiting"):
            self._warn(f"the stream ends after {self._stream.have:,} bytes, unverified: {STATES[self._stream.state]}.")
        return super().stop()
