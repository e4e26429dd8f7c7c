"""Where a sweep's batches run: on this computer's cores, or on a Dask cluster."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from ... import _interrupts
from .cluster import Cluster
from .processes import Processes

_POLL_SECONDS = 0.1
_MOST_AHEAD = 32  # results for each worker that may wait for an earlier, slower job


class Workers(Protocol):
    """Something that runs jobs side by side."""

    width: int

    def submit(self, key: str, job: Callable[[], Any]) -> None:
        """Start a job. At most `width` may be uncollected."""

    def collect(self, seconds: float) -> Iterator[tuple[str, Any]]:
        """Yield the key and result of each finished job, after waiting up to this long for one."""

    def close(self) -> None:
        """Abandon any jobs that are still running."""


@contextlib.contextmanager
def open_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Yield a cluster, or this many processes. The default is one for each core."""
    count = count or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    with _interrupts.held():
        workers: Workers = Cluster(scheduler) if scheduler else Processes(count)
        with contextlib.closing(workers):
            yield workers


class Job(NamedTuple):
    """Some work, under a key of its own."""

    key: str
    run: Callable[[], Any]
    result: Any = None  # if an earlier run has left one


def run_in_order(workers: Workers, jobs: Iterator[Job], on_finished: Callable[[str, Any], Any]) -> Iterator[Any]:
    """Yield the jobs' results in the jobs' order. A job is drawn only when there is room for it.

    `on_finished` gets each new result with its key at once, whatever the order.
    """
    waiting: deque[str] = deque()
    results: dict[str, Any] = {}
    while True:
        _interrupts.check()
        running = len(waiting) - len(results)
        has_room = running < workers.width and len(results) < _MOST_AHEAD * workers.width
        job = next(jobs, None) if has_room else None
        if job:
            waiting.append(job.key)
            if job.result is None:
                workers.submit(job.key, job.run)
            else:
                results[job.key] = job.result
        elif running:
            for key, result in workers.collect(_POLL_SECONDS):
                on_finished(key, result)
                results[key] = result
        else:
            return
        while waiting and waiting[0] in results:
            yield results.pop(waiting.popleft())
