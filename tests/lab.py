"""Running Python among the test devices."""

import contextlib
import os
import signal
import sys
import tempfile
from pathlib import Path

from gnuradio.mpe.radios.rehearsal.build import built
from gnuradio.mpe.radios.rehearsal.lab import Lab


def new_lab(folder, **options):
    return Lab(folder, built(), **options)


@contextlib.contextmanager
def running(lab, *arguments):
    """Give a process, whose `log` is the path of all that it prints."""
    with tempfile.NamedTemporaryFile(dir=lab.folder, suffix=".log", delete=False) as log:
        command = [sys.executable, *map(str, arguments)]
        with lab.start(command, cwd=lab.folder, stdout=log, stderr=log, start_new_session=True) as process:
            process.log = Path(log.name)
            try:
                yield process
            finally:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
                print(process.log.read_text())


def output_of(lab, *arguments):
    with running(lab, *arguments) as process:
        assert process.wait(220) == 0
        return process.log.read_text()
