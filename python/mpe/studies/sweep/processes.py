"""Worker processes on this computer, with one pipe each.

They share no lock or queue, so any of them, or their parent, can be killed at any moment.
ProcessPoolExecutor cannot stop a running job, and before Python 3.11.5 it hangs if a worker dies
while a large job is on its way.
"""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from multiprocessing import connection, resource_tracker
from multiprocessing.process import BaseProcess
from types import ModuleType
from typing import Any

try:  # unlike pickle, it sends a lambda, or a function of a script or a notebook, by value
    from cloudpickle import dumps
except ImportError:
    from numba.cloudpickle import dumps

_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(pipe: connection.Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            job = pipe.recv_bytes()
            try:
                reply = pickle.loads(job)()
            except (ValueError, ImportError, MemoryError) as error:  # any other is a bug, and prints its traceback
                reply = error
            pipe.send(reply)


@contextlib.contextmanager
def _ctrl_c_masked() -> Iterator[None]:
    """Have new processes start deaf to Ctrl-C, which a terminal sends to them too."""
    with contextlib.ExitStack() as stack:
        if os.name == "posix":
            resource_tracker.ensure_running()  # starting it would lift the mask
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


@contextlib.contextmanager
def _as_a_bare_worker() -> Iterator[None]:
    """Have new processes start with one BLAS thread, and without running the caller's script again."""
    main, unset = sys.modules["__main__"], [name for name in _THREAD_SETTINGS if name not in os.environ]
    sys.modules["__main__"] = ModuleType("__main__")
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in unset:
            del os.environ[name]


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (EOFError, ConnectionError):
        raise ChildProcessError(
            "a worker ended abruptly, perhaps for lack of memory. Finished batches are kept: "
            "run the command again, with fewer --workers if need be."
        ) from None


class Processes:
    """Runs up to `width` jobs at once. A process starts when there is first a job for it."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._processes: dict[Any, BaseProcess] = {}  # by pipe
        self._busy: dict[Any, str] = {}

    def _start(self) -> connection.Connection:
        ours, theirs = multiprocessing.Pipe()
        process = multiprocessing.get_context("spawn").Process(target=_serve, args=(theirs,))
        with theirs, _ctrl_c_masked(), _as_a_bare_worker():
            process.start()
        self._processes[ours] = process
        return ours

    def submit(self, key: str, job: Callable[[], Any]) -> None:
        idle = self._processes.keys() - self._busy.keys()
        pipe = idle.pop() if idle else self._start()
        self._busy[pipe] = key
        with _explained():
            pipe.send_bytes(dumps(job))

    def collect(self, seconds: float) -> Iterator[tuple[str, Any]]:
        ready: list[Any] = connection.wait(self._busy, seconds)
        for pipe in ready:
            with _explained():
                reply = pipe.recv()
            if isinstance(reply, Exception):
                raise reply
            yield self._busy.pop(pipe), reply

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
        for pipe, process in self._processes.items():
            process.join()
            pipe.close()
