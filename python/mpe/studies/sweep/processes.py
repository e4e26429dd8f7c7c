"""Worker processes on this computer, through `concurrent.futures`."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from types import ModuleType
from typing import Any

import cloudpickle  # unlike pickle, it sends a lambda, or a function of a script or a notebook, by value

_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _prepare() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _run(job: bytes) -> Any:
    return pickle.loads(job)()


@contextlib.contextmanager
def _as_a_bare_worker() -> Iterator[None]:
    """Have a new process start deaf to Ctrl-C, with one BLAS thread, and without running the caller's script again."""
    with contextlib.ExitStack() as undo:
        if os.name == "posix":
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        for name in set(_THREAD_SETTINGS) - os.environ.keys():
            os.environ[name] = "1"
            undo.callback(os.environ.pop, name)
        undo.callback(sys.modules.update, __main__=sys.modules["__main__"])
        sys.modules["__main__"] = ModuleType("__main__")
        yield


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except futures.BrokenExecutor:
        raise ChildProcessError(
            "a worker ended abruptly, perhaps for lack of memory. Finished batches are kept: "
            "run it again, with fewer `workers` if need be."
        ) from None


class _Worker(futures.ProcessPoolExecutor):
    """A pool of one process, which may be killed at any moment. A larger pool's share their pipes and locks."""

    def __init__(self) -> None:
        super().__init__(1, multiprocessing.get_context("spawn"), initializer=_prepare)
        with _as_a_bare_worker():
            self.submit(int)  # starts the process
        private: Any = self
        (self._process,) = private._processes.values()
        # While the pool holds the worker's ends of its pipes, it waits for ever on one that dies in mid-message.
        private._call_queue._reader.close()
        private._result_queue._writer.close()

    def kill(self) -> None:
        """Abandon the job. Before Python 3.14 a pool can only wait for it."""
        self._process.kill()
        self.shutdown()


class Processes:
    """Runs up to `width` jobs at once. A process starts when there is first a job for it."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._workers: list[_Worker] = []
        self._idle: list[_Worker] = []
        self._busy: dict[futures.Future[Any], tuple[str, _Worker]] = {}

    def submit(self, key: str, job: Callable[[], Any]) -> None:
        with _explained():
            if not self._idle:
                self._workers.append(_Worker())
                self._idle.append(self._workers[-1])
            worker = self._idle.pop()
            self._busy[worker.submit(_run, cloudpickle.dumps(job))] = key, worker

    def collect(self, seconds: float) -> Iterator[tuple[str, Any]]:
        for future in futures.wait(self._busy, seconds, futures.FIRST_COMPLETED).done:
            key, worker = self._busy.pop(future)
            self._idle.append(worker)
            with _explained():
                result = future.result()
            yield key, result

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
