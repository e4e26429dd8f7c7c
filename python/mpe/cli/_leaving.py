"""Ending the process when something in it will not: a write to a full pipe, or a block that never returns."""

import contextlib
import os
import select
import signal
import sys
from collections.abc import Iterator
from types import FrameType

from .. import _interrupts

INTERRUPTED = 130
_GRACE_SECONDS = 2.0
_RECHECK_SECONDS = 0.5


def _takes_more(descriptor: int) -> bool:
    return bool(select.select([], [descriptor], [], 0)[1])


@contextlib.contextmanager
def heeding_signals() -> Iterator[None]:
    """Take over Ctrl-C and SIGTERM. Two seconds after one, a pipe that nobody reads no longer holds the process."""
    if os.name != "posix":
        _interrupts.install()
        yield
        return
    results = os.dup(1)
    may_start = True

    def on_alarm(number: int, frame: FrameType | None) -> None:
        if not _takes_more(2):
            os._exit(INTERRUPTED)
        if not _takes_more(results):
            os.write(2, b"gr-mpe: interrupted, while nothing was reading standard output.\n")
            os._exit(INTERRUPTED)

    def start_timer() -> None:
        nonlocal may_start
        if may_start:
            may_start = False
            signal.signal(signal.SIGALRM, on_alarm)
            signal.setitimer(signal.ITIMER_REAL, _GRACE_SECONDS, _RECHECK_SECONDS)

    _interrupts.install(start_timer)
    try:
        yield
    finally:
        if not may_start:
            signal.setitimer(signal.ITIMER_REAL, 0)
        may_start = False
        os.close(results)


def leave_if_stuck(status: int) -> None:
    """End the process here if a stopped flowgraph's block is still at work, since a shutdown would wait for it."""
    flowgraph = sys.modules.get(f"{__package__.rpartition('.')[0]}.stations.flowgraph")
    if flowgraph and flowgraph.any_left_behind():
        sys.stderr.flush()
        os._exit(status)
