"""Running a flowgraph from a script: waiting on it, and taking it down whatever happens."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from gnuradio import gr

from ..blocks._base import KeptAlive

_PATIENCE_SECONDS = 60.0
AnyBlock = TypeVar("AnyBlock")


class Flowgraph(gr.top_block):
    """A top block that runs once, and then lets go of its blocks."""

    def __init__(self) -> None:
        gr.top_block.__init__(self, "gr-mpe", catch_exceptions=True)
        self._members: list[Any] = []

    def add(self, block: AnyBlock) -> AnyBlock:
        """Hold a block for as long as the flowgraph lives, and return it."""
        self._members.append(block)
        return block

    def chain(self, port: str, *blocks: Any) -> None:
        """Connect each block's message output to the next block's input of the same name."""
        for source, target in zip(blocks, blocks[1:]):
            self.msg_connect(source, port, target, port)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Run the flowgraph for the length of a `with` statement."""
        try:
            self.start()
            yield
        finally:
            self.stop()
            gr.top_block_wait_unlocked(self._impl)  # top_block.wait would swallow a Ctrl-C
            for block in self._members:
                if isinstance(block, KeptAlive):
                    block.release()


def wait_until(done: Callable[[], Any], progress: Callable[[], Any] = lambda: None, poll: float = 0.001) -> None:
    """Wait for a condition. Raise a TimeoutError if `progress` returns the same value for a minute."""
    seen, deadline = None, time.monotonic() + _PATIENCE_SECONDS
    while not done():
        if (now := progress()) != seen:
            seen, deadline = now, time.monotonic() + _PATIENCE_SECONDS
        elif time.monotonic() > deadline:
            raise TimeoutError(f"the flowgraph made no progress for {_PATIENCE_SECONDS:.0f} s. See the log above.")
        time.sleep(poll)
