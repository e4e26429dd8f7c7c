"""A lab day on the test devices: one transmitter sends a file to each of its receivers."""

import contextlib
import random
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from .. import _interrupts
from ..radios.rehearsal.lab import B210, DONGLES, TWO_X310S, Lab

COMMAND = (sys.executable, "-m", "gnuradio.mpe")
_POLL_SECONDS = 0.1
_STOP_SECONDS = 5.0
_FAREWELL_SECONDS = 30.0  # for the receivers, once the transmitter has gone


class Kit(NamedTuple):
    """The radios of a lab, as flags. A receiver's have a place for its serial."""

    link: str
    transmitter: str
    receiver: str


KITS = {
    "b210": Kit(
        "--antennas 2 --frequency 915e6",
        f"--device {B210} --gain 70",
        "--radio soapy --device driver=rtlsdr,serial={serial}",
    ),
    "x310": Kit(
        "--antennas 4 --frequency 915e6",
        f"--device {TWO_X310S} --reference external --gain 12",
        f"--device {B210},serial={{serial}}",
    ),
}


def stop(process: subprocess.Popen[bytes]) -> None:
    """End a station, by force if it does not go when asked."""
    process.terminate()
    try:
        process.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextlib.contextmanager
def _running(lab: Lab, name: str, arguments: Sequence[str]) -> Iterator[subprocess.Popen[bytes]]:
    with (lab.folder / f"{name}.log").open("wb") as log:
        process = lab.start([*COMMAND, *arguments], cwd=lab.folder, stdout=log, stderr=log)
    try:
        yield process
    finally:
        stop(process)


def _commands(kit: Kit, users: int, sample_rate: float, waveform: str) -> dict[str, list[str]]:
    link = f"{kit.link} --sample-rate {sample_rate:.9g} --waveform {waveform} --feedback ipc://feedback"
    files = " ".join(f"--send {user}=sent{user}" for user in range(users))
    commands = {"tx": f"tx {link} {kit.transmitter} {files}"}
    for user in range(users):
        radio = kit.receiver.format(serial=DONGLES[user])
        commands[f"rx{user}"] = f"rx {link} {radio} --user {user} --output received{user}"
    return {name: command.split() for name, command in commands.items()}


def _wait(processes: dict[str, subprocess.Popen[bytes]]) -> None:
    """Wait until all have ended, or one has failed."""
    deadline = time.monotonic() + _FAREWELL_SECONDS
    while time.monotonic() < deadline:
        statuses = [process.poll() for process in processes.values()]
        if any(statuses) or None not in statuses:
            return
        if processes["tx"].returncode is None:
            deadline = time.monotonic() + _FAREWELL_SECONDS
        time.sleep(_POLL_SECONDS)
        _interrupts.check()


def rehearse(
    lab: Lab, kit: str, users: int, sample_rate: float, waveform: str, size: int, say: Callable[[str], Any]
) -> list[str]:
    """Start all the stations at once, and compare the files. Return a sentence for each thing that failed."""
    for user in range(users):
        (lab.folder / f"sent{user}").write_bytes(random.Random(user).randbytes(size))
    with contextlib.ExitStack() as stack:
        processes = {}
        for name, arguments in _commands(KITS[kit], users, sample_rate, waveform).items():
            say(f"gr-mpe {shlex.join(arguments)}")
            processes[name] = stack.enter_context(_running(lab, name, arguments))
        _wait(processes)
        statuses = {name: process.returncode for name, process in processes.items()}
    failures = []
    for name, status in statuses.items():
        lines = (lab.folder / f"{name}.log").read_text(errors="replace").splitlines()
        if status:
            failures.append(f"{name} exited with {status}: {' '.join(lines[-2:])}")
        else:
            say(f"{name}: {''.join(lines[-1:])}" if status == 0 else f"{name} was stopped.")
    for user in range(users):
        received = lab.folder / f"received{user}"
        if not received.exists() or received.read_bytes() != (lab.folder / f"sent{user}").read_bytes():
            failures.append(f"user {user}'s file did not arrive whole.")
    return failures
