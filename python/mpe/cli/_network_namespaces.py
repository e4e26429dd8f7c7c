"""A base station and its users, each in a network namespace with no route out.

They all live in an enclosure: a PID namespace, whose processes the kernel ends with the first of them, and a mount
namespace, whose files and network namespaces go with the last. So nothing is left, however the command ends.
"""

import contextlib
import os
import secrets
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..radios.rehearsal.lab import ISOLATED, require_namespaces
from ._rehearsal import COMMAND, stop

BASE = None  # in place of a user's id
FOLDER = Path("/dev/shm/gr-mpe")  # on the enclosure's own file system
_ENCLOSED = (
    *ISOLATED,
    *("unshare", "--pid", "--fork", "--kill-child", "--mount-proc"),
    *("sh", "-c", f'mount -t tmpfs tmpfs {FOLDER.parent} && mkdir {FOLDER} && exec "$@"', "sh"),
)
_PACKAGES = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "ip": "iproute2",
    "ping": "iputils-ping",
    "iperf3": "iperf3",
}
_LIFELINE = "GR_MPE_LIFELINE"  # names a pipe that closes when the enclosure is to end
_FEEDBACK_HOST = "10.78.0.1"
_POLL_SECONDS = 0.1
_FIRST_ANSWER_SECONDS = 120.0  # a first run compiles its kernels
_OTHER_ANSWERS_SECONDS = 30.0


def address(user: int | None, version: int = 4) -> str:
    """Return a station's address on the link."""
    host = 1 if user is None else user + 2
    return f"10.77.0.{host}" if version == 4 else f"fd77::{host}"


def _search_path() -> str:
    return os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"])


def require_tools(*more: str) -> None:
    """Raise a ValueError unless the tools of a `Network`, and some more, are installed."""
    missing = [
        tool for tool in ("unshare", "nsenter", "ip", "ping", *more) if not shutil.which(tool, path=_search_path())
    ]
    if missing:
        packages = " ".join(dict.fromkeys(_PACKAGES[tool] for tool in missing))
        raise ValueError(f"this needs Linux, with {', '.join(missing)}. Install the package(s): {packages}.")
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        raise ValueError("/dev/net/tun cannot be opened. Load the module tun and give it mode 666, or use sudo.")
    require_namespaces(_ENCLOSED, "each station runs in a namespace of its own")


@contextlib.contextmanager
def enclosed(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[Any]]:
    """Start a program that makes a `Network`, and end all of it afterwards. The options are `subprocess.Popen`'s."""
    reader, writer = os.pipe()
    variables = os.environ | {_LIFELINE: str(reader), "PATH": _search_path()}
    with os.fdopen(reader, "rb"), os.fdopen(writer, "wb") as lifeline:
        process = subprocess.Popen([*_ENCLOSED, *command], env=variables, pass_fds=[reader], **options)
        try:
            yield process
        finally:
            lifeline.close()
            process.communicate()


def _end_with(lifeline: int) -> None:
    os.read(lifeline, 1)
    os._exit(1)


class Network:
    """The stations, for the program that `enclosed` started. That program is in the base station's namespace.

    The air is a set of sockets in `FOLDER`. Feedback goes by TCP, under a fresh key, over a veth pair for each user.

    Args:
        link: Flags for both ends.
        base: Flags for the base station alone.
    """

    def __init__(self, users: int, link: Sequence[str], base: Sequence[str]) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # which a namespace's first process ignores: the parent decides
        threading.Thread(target=_end_with, args=[int(os.environ.pop(_LIFELINE))], daemon=True).start()
        self.users = range(users)
        self.stations: dict[int | None, subprocess.Popen[bytes]] = {}
        key = FOLDER / "key"
        key.touch(0o600)
        key.write_text(secrets.token_hex())
        self._link = [*link, f"--key={key}", f"--air=ipc://{FOLDER}/air", f"--feedback=tcp://{_FEEDBACK_HOST}:5555"]
        self._base = base
        for user in self.users:
            self._wire(user)
        for station in (BASE, *self.users):
            self.start_station(station)

    def _wire(self, user: int) -> None:
        """Make a user's namespace, and its cable for feedback."""
        namespace = FOLDER / f"user{user}"
        namespace.touch()
        cable = f"feedback{user}"
        host = f"10.78.0.{user + 2}"
        self._set_up(BASE, f"unshare --net={namespace} ip link set lo up")
        self._set_up(BASE, f"ip link add name {cable} type veth peer name {cable} netns {namespace}")
        for station, near, far in ((BASE, _FEEDBACK_HOST, host), (user, host, _FEEDBACK_HOST)):
            self._set_up(station, f"ip address add {near} peer {far} dev {cable}")
            self._set_up(station, f"ip link set dev {cable} up")

    def _set_up(self, station: int | None, command: str) -> None:
        process = self.start(station, command.split(), stderr=subprocess.PIPE, text=True)
        complaint = process.communicate()[1].strip()
        if process.returncode:
            raise ValueError(f"'{command}' failed ({complaint}). The kernel must have network namespaces and veth.")

    def start(self, station: int | None, command: Sequence[str], **options: Any) -> subprocess.Popen[Any]:
        """Start a program in a station's namespace, out of Ctrl-C's reach. The options are `subprocess.Popen`'s."""
        entry = [] if station is BASE else ["nsenter", f"--net={FOLDER}/user{station}"]
        return subprocess.Popen([*entry, *command], stdin=subprocess.DEVNULL, start_new_session=True, **options)

    def start_station(self, station: int | None) -> None:
        """Start `tx` or an `rx`, for the first time or again."""
        if station is BASE:
            role = ["tx", f"--simulate={len(self.users)}", *self._base]
        else:
            role = ["rx", "--simulate", f"--user={station}"]
        addresses = f"{address(station)}/24"
        if Path("/proc/sys/net/ipv6").exists():
            addresses += f",{address(station, 6)}/64"
        command = [*COMMAND, *role, *self._link, f"--tun={addresses}", "--json"]
        with _file(station, "log").open("wb") as log, _file(station, "json").open("wb") as statistics:
            self.stations[station] = self.start(station, command, stdout=statistics, stderr=log)

    def stop_base_station(self) -> str:
        """End the base station, and return its statistics as JSON."""
        stop(self.stations[BASE])
        if self.stations[BASE].returncode:
            raise self._ending(BASE)
        return _file(BASE, "json").read_text()

    def last_words(self, station: int | None) -> str:
        """Return the last line of a station's log."""
        return "".join(_file(station, "log").read_text(errors="replace").splitlines()[-1:]).removeprefix("gr-mpe: ")

    def _ending(self, station: int | None) -> ChildProcessError:
        name = "the base station" if station is BASE else f"user {station}"
        return ChildProcessError(f"{name} exited with {self.stations[station].returncode}: {self.last_words(station)}")

    def wait(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        """Wait for a condition, and return whether it came in time. Raise a ChildProcessError if a station ends."""
        deadline = time.monotonic() + seconds
        while True:
            for station, process in self.stations.items():
                if process.poll() is not None:
                    raise self._ending(station)
            if until():
                return True
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_SECONDS)

    def silent_users(self) -> list[int]:
        """Wait until every user has answered a ping, and return those who have not done so in time."""
        silent = list(self.users)

        def call() -> int:
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            pings = {user: self.start(BASE, ["ping", "-nc1", "-W2", address(user)], **quiet) for user in silent}
            silent[:] = [user for user, ping in pings.items() if ping.wait()]
            return len(silent)

        if self.wait(_FIRST_ANSWER_SECONDS, lambda: call() < len(self.users)):
            self.wait(_OTHER_ANSWERS_SECONDS, lambda: not call())
        return silent


def _file(station: int | None, suffix: str) -> Path:
    return FOLDER / (f"tx.{suffix}" if station is BASE else f"rx{station}.{suffix}")
