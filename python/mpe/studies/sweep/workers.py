"""Where a sweep's batches run: on this computer's cores, or on a Dask cluster."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from ... import _interrupts
from .cluster import Cluster
from .processes import Processes

_POLL_SECONDS = 0.1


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


def run_jobs(workers: Workers, jobs: Iterator[tuple[str, Callable[[], Any]]]) -> Iterator[tuple[str, Any]]:
    """Yield each job's key and result as it finishes. A job is drawn only when there is room for it."""
    running = 0
    while True:
        _interrupts.check()
        for key, job in itertools.islice(jobs, workers.width - running):
            workers.submit(key, job)
            running += 1
        if not running:
            return
        for finished in workers.collect(_POLL_SECONDS):
            running -= 1
            yield finished
