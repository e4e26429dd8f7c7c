"""A station's hold on the air's program."""

import contextlib
import os
import pickle
import subprocess
import weakref

from ..._children import start_child
from .program import READY, REFUSED, Job

_STOP_SECONDS = 2.0


def _end(process: subprocess.Popen[bytes]) -> None:
    with process:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_SECONDS)
        process.kill()


class AirProcess:
    """Starts the program, and waits until it has bound its addresses and compiled its kernels.

    Raises:
        ValueError: If an address cannot be used.
        ChildProcessError: If the program ends for another reason.
    """

    def __init__(self, job: Job) -> None:
        descriptors = job.handover.memory, job.handover.notices
        try:
            self._process = start_child(Job.__module__, stdout=subprocess.PIPE, pass_fds=descriptors)
        finally:
            for descriptor in descriptors:
                os.close(descriptor)
        self._finalizer = weakref.finalize(self, _end, self._process)
        self._failure = ""
        try:
            self._await_ready(job)
        except BaseException:
            self._finalizer()
            raise

    def _await_ready(self, job: Job) -> None:
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(BrokenPipeError), self._process.stdin as pipe:
            pickle.dump(job, pipe)
        said = self._process.stdout.readline()
        if said == READY:
            return
        if self._process.wait() == REFUSED:
            raise ValueError(said.decode().strip())
        raise ChildProcessError(self._cause(said))

    def _cause(self, said: bytes) -> str:
        status = self._process.returncode
        ending = f"it was killed by signal {-status}" if status < 0 else f"its exit status was {status}"
        return f"the simulated air's program ended: {said.decode().strip().rstrip('.') or ending}."

    @property
    def failure(self) -> str:
        """Why the program ended before `close`, or an empty string."""
        if not self._failure and self._finalizer.alive and self._process.poll() is not None:
            assert self._process.stdout
            self._failure = self._cause(self._process.stdout.read())
        return self._failure

    def close(self) -> None:
        """End the program, and wait for that."""
        self._failure = self.failure
        self._finalizer()
