"""Running a flowgraph from a script: waiting on it, and taking it down whatever happens."""

import contextlib
import gc
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import gr

from .. import _interrupts
from ..blocks._runtime.shortcuts import wait

_PATIENCE_SECONDS = 60.0


class Flowgraph(gr.top_block):
    """A top block for one run of an experiment."""

    def __init__(self) -> None:
        gc.collect()  # frees the buffers of earlier runs: the system has shared memory for only so many
        gr.top_block.__init__(self, "gr-mpe", catch_exceptions=True)

    def chain(self, port: str, *blocks: Any) -> None:
        """Connect each block's message output to the next block's input of the same name."""
        for source, target in itertools.pairwise(blocks):
            self.msg_connect(source, port, target, port)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Run the flowgraph for the length of a `with` statement. Ctrl-C is held back meanwhile."""
        with _interrupts.held():
            try:
                gc.freeze()  # a full collection would stop every block for longer than a radio's queue lasts
                self.start()
                yield
            finally:
                gc.unfreeze()
                self.stop()
                wait(self)

    def run_to_end(self) -> None:
        """Run a short flowgraph until it is done. `run` would swallow a Ctrl-C and return as if it were."""
        with self.running():
            wait(self)


def wait_until(done: Callable[[], Any], progress: Callable[[], Any] = lambda: None, poll: float = 0.001) -> None:
    """Wait for a condition. Raise a TimeoutError if `progress` returns the same value for a minute."""
    seen, deadline = None, time.monotonic() + _PATIENCE_SECONDS
    while True:
        _interrupts.check()
        if done():
            return
        if (now := progress()) != seen:
            seen, deadline = now, time.monotonic() + _PATIENCE_SECONDS
        elif time.monotonic() > deadline:
            raise TimeoutError(f"the flowgraph made no progress for {_PATIENCE_SECONDS:.0f} s. See the log above.")
        time.sleep(poll)
