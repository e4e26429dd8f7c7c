"""Ctrl-C and SIGTERM, delivered where it is safe to stop.

Python raises KeyboardInterrupt wherever the main thread happens to be. Between taking a lock and
entering the `try` that frees it, that leaves the lock taken, and the next thread to want it waits
for ever. Inside a finaliser it is swallowed. So code that works beside other threads or processes
runs under `held`, and calls `check` as it waits.
"""

import contextlib
import signal
from collections.abc import Iterator
from types import FrameType

_pending = _holding = False


def _on_signal(number: int, frame: FrameType | None) -> None:
    global _pending
    _pending = True  # if the exception below is swallowed, the next check raises it again
    if not _holding:
        raise KeyboardInterrupt


def install() -> None:
    """Take over both signals for this process."""
    global _pending
    _pending = False
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _on_signal)


def check() -> None:
    """Raise KeyboardInterrupt if a signal has come since the last check."""
    global _pending
    if _pending:
        _pending = False
        raise KeyboardInterrupt


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Hold the signals back until a `check`, or the end of the `with` statement."""
    global _holding
    before, _holding = _holding, True
    try:
        yield
    finally:
        _holding = before
        check()  # also in place of an error, since a signal to the process group ends our children too
