"""Share a run of independent items among this process's cores.

The threads are plain ones that live for one call. Numba's own pools abort when two scheduler threads enter them, or
after a fork, depending on the back end.
"""

import multiprocessing
import sys
import threading
from collections.abc import Callable

import numba

_CHUNK_SECONDS = 2e-3  # some twenty times the cost of starting a thread, and short enough for Ctrl-C


def thread_count() -> int:
    """Return the cores that this process may use, or NUMBA_NUM_THREADS. A worker gets 1: its siblings have the rest."""
    dask_task = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    if multiprocessing.parent_process() or hasattr(dask_task, "execution_state"):
        return 1
    return max(1, int(numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]


def share(work: Callable[[int, int], None], count: int, seconds_each: float) -> None:
    """Call work(first, stop) on chunks that cover range(count). If any raise, raise the earliest chunk's error.

    `seconds_each` is a rough cost of one item. It decides only the size of a chunk.
    """
    size = max(1, int(_CHUNK_SECONDS / seconds_each))
    chunks, lock, ended = iter(range(0, count, size)), threading.Lock(), threading.Event()
    failures: dict[int, Exception] = {}

    def serve() -> None:
        while not ended.is_set():
            with lock:
                first = next(chunks, None)
            if first is None:
                return
            try:
                work(first, min(first + size, count))
            except Exception as error:
                failures[first] = error
                ended.set()

    threads = []
    try:
        for _ in range(min(thread_count(), count // size) - 1):
            thread = threading.Thread(target=serve, name="gr-mpe batch", daemon=True)
            try:
                thread.start()
            except RuntimeError:  # the system has no more threads to give
                break
            threads.append(thread)
        serve()
    finally:
        ended.set()
        for thread in threads:
            thread.join()
    if failures:
        raise failures[min(failures)]
