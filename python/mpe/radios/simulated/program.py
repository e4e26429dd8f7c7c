"""The air's own program: it carries a station's samples through the room as the clock reaches them.

Its standard input brings a pickled `Job`. On its standard output it says that it is ready, or why it ends.
"""

import os
import pickle
import signal
import sys
import threading
import time
from typing import Any, NamedTuple, NoReturn

from ..sockets import AirOutlet
from .handover import GRACE_SECONDS, Arrivals, Handover
from .room import Room
from .source import Overflows, break_tags
from .timeline import STEP_SECONDS, forget_before, gathered

READY = b"ready\n"
REFUSED = 2  # the exit status for an address that cannot be used
_WATCH_SECONDS = 0.05


class Job(NamedTuple):
    """All that the program is told."""

    parent: int  # its process id
    address: str
    sample_rate: float
    room: Room
    overflows: list[Overflows]  # for each user
    handover: Handover


def _carry_for_ever(job: Job, outlets: list[AirOutlet]) -> NoReturn:
    rate = job.sample_rate
    arrivals = Arrivals(job.handover)
    while arrivals.origin is None:
        time.sleep(STEP_SECONDS)
        arrivals.read()
    origin = arrivals.origin + GRACE_SECONDS
    step = max(round(STEP_SECONDS * rate), 1)
    most = job.room.most_samples()
    position = 0
    while True:
        time.sleep(max(origin + (position + min(step, most)) / rate - time.monotonic(), 0))
        now = int((time.monotonic() - origin) * rate)
        arrivals.read()  # after the clock, so that all that was in time is known
        if now - position > job.handover.longest_lag:
            position = now
        forget_before(arrivals.pieces, position)
        stop = min(now, position + most)
        sent = gathered(arrivals.pieces, job.handover.antennas, position, stop)
        for outlet, overflows, heard in zip(outlets, job.overflows, job.room.carry(position, sent)):
            for first, samples, after_break in overflows.stretches(*heard):
                outlet.send(samples, break_tags(first, rate) if after_break else {})
        position = stop


def main() -> None:
    """Do the job until the parent ends, or SIGTERM comes."""
    outlets: list[AirOutlet] = []

    def leave(status: int, cause: str = "") -> NoReturn:
        try:
            for outlet in outlets:
                outlet.remove_file()
            print(cause, flush=True)
        finally:
            os._exit(status)

    def on_signal(*_: Any) -> None:
        leave(1, "it was told to stop")

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        leave(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, on_signal)
    try:
        job: Job = pickle.load(sys.stdin.buffer)
        threading.Thread(target=watch, args=(job.parent,), daemon=True).start()
        try:
            for user in range(len(job.overflows)):
                outlets.append(AirOutlet(job.address, user))
        except ValueError as error:
            leave(REFUSED, str(error))
        job.room.compile()
        os.write(sys.stdout.fileno(), READY)
        _carry_for_ever(job, outlets)
    except Exception as error:  # the station gives it as the cause
        leave(1, f"{type(error).__name__}: {error}")
