"""Share a run of independent items among this process's cores.

The pool lives for one call. Numba's own pools abort when two scheduler threads enter them, or after a fork, depending
on the back end.
"""

import multiprocessing
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba

_CHUNK_SECONDS = 2e-3  # some ten times the cost of starting a thread, and short enough for Ctrl-C


def thread_count() -> int:
    """Return the cores that this process may use, or NUMBA_NUM_THREADS. A worker gets 1: its siblings have the rest."""
    dask_task = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    if multiprocessing.parent_process() or hasattr(dask_task, "execution_state"):
        return 1
    if not threading.main_thread().is_alive():  # a pool takes no work once the main thread has ended
        return 1
    return max(1, int(numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]


def share(work: Callable[[int, int], None], count: int, seconds_each: float) -> None:
    """Call work(first, stop) on chunks that cover range(count). If any raise, raise the earliest chunk's error.

    `seconds_each` is a rough cost of one item. It decides only the size of a chunk.
    """
    size = max(1, int(_CHUNK_SECONDS / seconds_each))
    firsts = range(0, count, size)
    stops = [*firsts[1:], count]
    threads = min(thread_count(), count // size)
    if threads < 2:
        for first, stop in zip(firsts, stops):
            work(first, stop)
        return
    pool = ThreadPoolExecutor(threads, "gr-mpe batch")
    try:
        list(pool.map(work, firsts, stops))
    finally:
        pool.shutdown(cancel_futures=True)
