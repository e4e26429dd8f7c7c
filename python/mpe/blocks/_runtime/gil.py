"""Waiting less for the GIL, for as long as a block that keeps to a clock runs.

Each work call waits for the GIL several times, and by default a busy thread keeps it for 5 ms.
"""

import sys
import threading

_SWITCH_SECONDS = 0.0002
_lock = threading.Lock()
_hurried: set[int] = set()  # the blocks' ids
_before = sys.getswitchinterval()


def hurry(block: object) -> None:
    """Shorten Python's switch interval, for the whole process."""
    global _before
    with _lock:
        if not _hurried:
            _before = sys.getswitchinterval()
            sys.setswitchinterval(min(_before, _SWITCH_SECONDS))
        _hurried.add(id(block))


def relax(block: object) -> None:
    """Put the interval back, unless another block is in a hurry."""
    with _lock:
        if _hurried == {id(block)}:
            sys.setswitchinterval(_before)
        _hurried.discard(id(block))
