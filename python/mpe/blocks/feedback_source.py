"""The Feedback Source block."""

from __future__ import annotations

import threading
import weakref

from ..settings import FEEDBACK_ADDRESS
from ._addresses import feedback_socket
from ._messages import wire
from ._runtime.block import Block

_POLL_MS = 20


class feedback_source(Block):
    """Takes the receivers' messages from a ZeroMQ socket, as a ZMQ SUB Message Source that binds would.

    Ports: `out`. A damaged message is logged and counted in `dropped`, where it would deafen or abort the stock block.

    Args:
        address: What to bind. One that another station holds is refused.
    """

    def __init__(self, address: str = FEEDBACK_ADDRESS) -> None:
        super().__init__(publishes=("out",))
        self._socket = feedback_socket(address)
        weakref.finalize(self, self._socket.close, linger=0)
        self._reader: threading.Thread | None = None

    def close(self) -> None:
        """Give the address up, once the flowgraph has stopped for good."""
        self._socket.close(linger=0)

    def _read(self) -> None:
        while self._running:
            if self._socket.poll(_POLL_MS):
                self._guarded("a message from the feedback socket", self._pass_on, self._socket.recv())

    def _pass_on(self, data: bytes) -> None:
        self._publish("out", wire.parse(data))

    def start(self) -> bool:
        started = super().start()
        self._reader = threading.Thread(target=self._read, name="gr-mpe feedback", daemon=True)
        self._reader.start()
        return started

    def stop(self) -> bool:
        stopped = super().stop()
        if self._reader:
            self._reader.join()
        return stopped
