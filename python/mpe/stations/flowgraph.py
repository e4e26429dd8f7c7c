"""Running a flowgraph from a script: waiting on it, and taking it down whatever happens."""

import contextlib
import gc
import itertools
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import gr

from .. import _interrupts
from ..blocks._runtime.shortcuts import wait

_PATIENCE_SECONDS = 60.0
_STOP_SECONDS = 20.0  # for the blocks to return from their work
_HURRIED_STOP_SECONDS = 1.0
_POLL_SECONDS = 0.02
_WAITER = "gr-mpe flowgraph"
LEFT_BEHIND = "a block was left at its work: a selector or precoder that has not returned, or a write to a full pipe."


class Flowgraph(gr.top_block):
    """A top block for one run of an experiment.

    Args:
        real_time: Keep what exists out of garbage collection while it runs. A full collection would stop every
            block for longer than a radio's queue lasts.

    Attributes:
        left_behind: Whether some block was still at work when the wait for it to stop was given up.
    """

    def __init__(self, real_time: bool = False) -> None:
        gc.collect()  # frees the buffers of earlier runs: the system has shared memory for only so many
        gr.top_block.__init__(self, "gr-mpe", catch_exceptions=True)
        self._real_time = real_time
        self.left_behind = False
        self._stop_seconds = _STOP_SECONDS
        self._waiter: threading.Thread | None = None

    def chain(self, port: str, *blocks: Any) -> None:
        """Connect each block's message output to the next block's input of the same name."""
        for source, target in itertools.pairwise(blocks):
            self.msg_connect(source, port, target, port)

    def hurry(self) -> None:
        """Have the end of `running` wait only a second for the blocks, as it does after Ctrl-C."""
        self._stop_seconds = _HURRIED_STOP_SECONDS

    @contextlib.contextmanager
    def running(self, warn: bool = True) -> Iterator[None]:
        """Run the flowgraph for the length of a `with` statement. Ctrl-C is held back meanwhile.

        No thread can be ended from outside, so a block that does not return is left behind, with a warning
        unless the caller reports that itself.
        """
        with _interrupts.held():
            try:
                if self._real_time:
                    gc.freeze()
                self.start()
                yield
            except KeyboardInterrupt:
                self.hurry()
                raise
            finally:
                if self._real_time:
                    gc.unfreeze()
                self._take_down(warn)

    def run_to_end(self) -> None:
        """Run a short flowgraph until it is done. `run` would swallow a Ctrl-C and return as if it were."""
        with self.running():
            while not self._has_ended():
                _interrupts.check()

    def _has_ended(self) -> bool:
        """Wait a moment for every block to end. GNU Radio's own wait has no limit, so another thread does that."""
        if self._waiter is None:
            self._waiter = threading.Thread(target=wait, args=(self,), name=_WAITER, daemon=True)
            self._waiter.start()
        self._waiter.join(_POLL_SECONDS)
        return not self._waiter.is_alive()

    def _take_down(self, warn: bool) -> None:
        self.stop()
        began = time.monotonic()
        try:
            self._await_blocks(began)
        except KeyboardInterrupt:
            self.hurry()
            self._await_blocks(began, heed_signals=False)
            raise
        finally:
            self._waiter = None
            if self.left_behind and warn:
                warnings.warn(LEFT_BEHIND, RuntimeWarning, stacklevel=1)

    def _await_blocks(self, began: float, heed_signals: bool = True) -> None:
        while not self._has_ended():
            if time.monotonic() > began + self._stop_seconds:
                self.left_behind = True
                return
            if heed_signals:
                _interrupts.check()


def any_left_behind() -> bool:
    """Whether a block of a stopped flowgraph is still at work. The interpreter cannot then shut down in order."""
    return any(thread.name == _WAITER for thread in threading.enumerate())


def wait_until(done: Callable[[], Any], progress: Callable[[], Any] = lambda: None, poll: float = 0.001) -> None:
    """Wait for a condition. Raise a TimeoutError if `progress` returns the same value for a minute."""
    seen = None
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        _interrupts.check()
        if done():
            return
        mark = progress()
        if mark != seen:
            seen = mark
            deadline = time.monotonic() + _PATIENCE_SECONDS
        elif time.monotonic() > deadline:
            raise TimeoutError(f"the flowgraph made no progress for {_PATIENCE_SECONDS:.0f} s. See the log above.")
        time.sleep(poll)
