"""Ctrl-C and SIGTERM, delivered where it is safe to stop.

Python raises KeyboardInterrupt wherever the main thread happens to be. Between taking a lock and
entering the `try` that frees it, that leaves the lock taken, and the next thread to want it waits
for ever. Inside a finaliser it is swallowed. So code that works beside other threads or processes
runs under `held`, and calls `check` as it waits. Signals go to the main thread, so in any other both do nothing.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

_pending = False
_holding = False


def install(on_signal: Callable[[], None] = lambda: None) -> None:
    """Take over both signals for this process. `on_signal` is called for each at once, even while it is held."""
    global _pending
    _pending = False

    def handle(number: int, frame: FrameType | None) -> None:
        global _pending
        _pending = True  # if the exception below is swallowed, the next check raises it again
        on_signal()
        if not _holding:
            raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)


def _in_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def check() -> None:
    """Raise KeyboardInterrupt if a signal has come since the last check."""
    global _pending
    if _pending and _in_main_thread():
        _pending = False
        raise KeyboardInterrupt


@contextlib.contextmanager
def despite_errors() -> Iterator[None]:
    """Raise KeyboardInterrupt in place of an error that follows a signal. Numba turns one into a SystemError."""
    try:
        yield
    except Exception:
        check()
        raise


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Hold the signals back until a `check`, or the end of the `with` statement."""
    global _holding
    if not _in_main_thread():
        yield
        return
    before = _holding
    _holding = True
    try:
        yield
    finally:
        _holding = before
        check()  # also in place of an error, since a signal to the process group ends our children too
