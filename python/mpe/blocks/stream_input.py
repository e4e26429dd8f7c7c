"""The Stream Input block."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr

from .. import _checks
from .._arrays import ByteArray
from ..mac.transfer.byte_queue import ByteQueue
from ..phy.header import MAX_USER
from ._runtime.block import Block
from ._runtime.lifetime import Hierarchy
from ._streams import stream_pump


class _Intake(Block):
    """The scheduler ends a block with its input, so the part that must outlast the input is another block."""

    def __init__(self, queue: ByteQueue) -> None:
        super().__init__([np.uint8])
        self._queue_out = queue

    def start(self) -> bool:
        self._queue_out.set_ended(False)
        return super().start()

    def stop(self) -> bool:
        self._queue_out.set_ended(True)
        return super().stop()

    def general_work(self, input_items: list[ByteArray], output_items: list[ByteArray]) -> int:
        count = min(len(input_items[0]), self._queue_out.room())
        self._queue_out.write(input_items[0][:count].tobytes())
        self.consume(0, count)
        return self._sleep(0.02) if count < len(input_items[0]) else 0


class stream_input(Hierarchy):
    """Sends a byte stream to one user, and takes it no faster than it arrives.

    Ports: bytes and `progress` (from that user's stream_output) in; `packets` (for a transmitter
    with `retransmit`) out. When the input ends, so does the block, once the other end has checked
    the length and a hash. The transmitter ends after its last stream.

    Args:
        user: The user's id.
    """

    def __init__(self, user: int = 0) -> None:
        user = _checks.integer("user", user, 0, MAX_USER)
        gr.hier_block2.__init__(self, "stream_input", gr.io_signature(1, 1, 1), gr.io_signature(0, 0, 0))
        queue = ByteQueue()
        self._pump = stream_pump(user, queue, close_at_once=True)
        self.connect(self, _Intake(queue))
        self.message_port_register_hier_in("progress")
        self.msg_connect(self, "progress", self._pump, "progress")
        self._export(self._pump, "packets")

    def progress(self) -> dict[str, Any]:
        """Return the `user`, the `state`, the `bytes` that have arrived, and the `length` or None."""
        return self._pump.progress()
