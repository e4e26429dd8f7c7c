"""The program inside the enclosure: it measures the network with ping and iperf3, or runs a user's program on it.

Its argument is a `Job` as JSON. It prints its measurements as JSON.
"""

import json
import re
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..monitor.traffic import DROPS
from ._network_namespaces import BASE, FOLDER, Network, address

_PING_INTERVAL = 0.2  # seconds
_LAST_ECHO_SECONDS = 1.0
_LISTEN_SECONDS = 30.0
_CLOSING_SECONDS = 30.0  # for a timed download to connect, and to exchange its results
_FIRST_PORT = 5201
_BLOCK_BYTES = 8192  # iperf3 counts whole blocks, and its usual ones take a second at these rates


class Job(NamedTuple):
    """All that the program is told."""

    users: int
    link: list[str]  # flags for both ends
    base: list[str]  # and for the base station alone
    pings: int  # to each idle user
    seconds: float  # of each download; with a size, the longest
    size: int | None  # of each download, in bytes
    program: list[str]  # to run instead


class Echoes(NamedTuple):
    """What became of some pings."""

    sent: int = 0
    lost: int = 0
    median_ms: float | None = None


class Download(NamedTuple):
    """What a user received."""

    size: int = 0
    seconds: float = 0.0
    failure: str = ""


def echoes_in(output: str, count: int) -> Echoes:
    """Read the fate of the first `count` requests from all that ping printed."""
    total = re.search(r"(\d+) packets transmitted", output)
    sent = min(count, int(total[1])) if total else count
    replies = re.findall(r"icmp_seq=(\d+) .*time=([\d.]+) ms$", output, re.MULTILINE)
    times = [float(milliseconds) for number, milliseconds in replies if int(number) <= sent]
    return Echoes(sent, sent - len(times), statistics.median(times) if times else None)


class _Tool:
    """A program at work in a station's namespace, and what it has printed."""

    def __init__(self, network: Network, station: int | None, name: str, command: str) -> None:
        self._path = FOLDER / name
        with self._path.open("wb") as output:
            arguments = ["env", "LC_ALL=C", f"TMPDIR={FOLDER}", *command.split()]
            self.process = network.start(station, arguments, stdout=output, stderr=subprocess.DEVNULL)

    def output(self) -> str:
        return self._path.read_text(errors="replace")

    def has_ended(self) -> bool:
        return self.process.poll() is not None


def _start_pings(network: Network, users: Sequence[int]) -> dict[int, _Tool]:
    return {user: _Tool(network, BASE, f"ping{user}", f"ping -n -i {_PING_INTERVAL} {address(user)}") for user in users}


def _end_pings(network: Network, pings: dict[int, _Tool], counts: dict[int, int]) -> dict[int, Echoes]:
    """Let the pings run on, so that no echo that counts is still on its way, and then read them."""
    network.wait(_LAST_ECHO_SECONDS)
    for ping in pings.values():
        ping.process.send_signal(signal.SIGINT)
        ping.process.wait()
    return {user: echoes_in(ping.output(), counts[user]) for user, ping in pings.items()}


def _idle(network: Network, users: Sequence[int], count: int) -> dict[int, Echoes]:
    pings = _start_pings(network, users)
    network.wait(count * _PING_INTERVAL)
    return _end_pings(network, pings, dict.fromkeys(users, count))


def _download_of(client: _Tool, size: int | None, waited: float) -> Download:
    if not client.has_ended():
        client.process.kill()
        return Download(0, waited, f"had not ended after {waited:.0f} s.")
    try:
        report = json.loads(client.output())
    except ValueError:
        report = {"error": f"iperf3 exited with {client.process.returncode}"}
    if "error" in report:
        return Download(failure=f"failed: {report['error']}.")
    received = report["end"]["sum_received"]
    is_short = received["bytes"] < (size or 1)
    return Download(received["bytes"], received["seconds"], f"brought only {received['bytes']} bytes." * is_short)


def _loaded(network: Network, users: Sequence[int], job: Job) -> tuple[dict[int, Download], dict[int, Echoes]]:
    """Run a download to each user, with pings beside it. Users are the clients, so a size counts what has arrived."""
    serve = f"iperf3 --server --one-off --forceflush --bind {address(BASE)}"
    servers = [_Tool(network, BASE, f"server{user}", f"{serve} --port {_FIRST_PORT + user}") for user in users]
    if not network.wait(_LISTEN_SECONDS, lambda: all("listening" in server.output() for server in servers)):
        raise ChildProcessError("iperf3's server did not start. Check that 'iperf3 --server' works.")
    extent = f"--bytes {job.size}" if job.size else f"--time {job.seconds:.0f}"
    block = min(job.size or _BLOCK_BYTES, _BLOCK_BYTES)
    fetch = f"iperf3 --client {address(BASE)} --reverse --json --congestion cubic --length {block} {extent}"
    start = time.monotonic()
    clients = {user: _Tool(network, user, f"client{user}", f"{fetch} --port {_FIRST_PORT + user}") for user in users}
    pings = _start_pings(network, users)
    limit = job.seconds if job.size else job.seconds + _CLOSING_SECONDS
    network.wait(limit, lambda: all(client.has_ended() for client in clients.values()))
    downloads = {user: _download_of(client, job.size, time.monotonic() - start) for user, client in clients.items()}
    counts = {user: int(download.seconds / _PING_INTERVAL) + 1 for user, download in downloads.items()}
    return downloads, _end_pings(network, pings, counts)


def _row(user: int, idle: Echoes, loaded: Echoes, download: Download, status: dict[str, Any]) -> dict[str, Any]:
    known = status.get("network_users", [])
    drops = sum(status[key][known.index(user)] for key in DROPS) if user in known else 0
    return {
        "user": user,
        **{f"idle_{name}": value for name, value in idle._asdict().items()},
        **{f"loaded_{name}": value for name, value in loaded._asdict().items()},
        "bytes": download.size,
        "seconds": download.seconds,
        "bit_rate": 8 * download.size / download.seconds if download.seconds else 0.0,
        "drops": drops,
    }


def _measure(network: Network, job: Job, silent: Sequence[int]) -> dict[str, Any]:
    users = [user for user in network.users if user not in silent]
    _say(f"Pinging {len(users)} user(s) at once.")
    idle = _idle(network, users, job.pings)
    _say(f"Downloading to {len(users)} user(s) at once, with pings beside.")
    downloads, loaded = _loaded(network, users, job)
    failures = [_silence(network, user) for user in silent]
    failures += [f"user {user} stopped answering pings." for user in users if idle[user].median_ms is None]
    failures += [f"user {user}'s download {each.failure}" for user, each in downloads.items() if each.failure]
    status = json.loads(network.stop_base_station())
    rows = [
        _row(user, idle.get(user, Echoes()), loaded.get(user, Echoes()), downloads.get(user, Download()), status)
        for user in network.users
    ]
    rates = [row["bit_rate"] for row in rows]
    longest = max(row["seconds"] for row in rows)  # those who end early leave their share to the others
    return {
        "users": rows,
        "bit_rate": 8 * sum(row["bytes"] for row in rows) / longest if longest else 0.0,
        "jain_index": sum(rates) ** 2 / (len(rates) * sum(rate**2 for rate in rates)) if any(rates) else None,
        "base_station": status,
        "failures": failures,
    }


def _silence(network: Network, user: int) -> str:
    return f"user {user} never answered a ping. Its station last said: {network.last_words(user)}"


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _run(job: Job) -> int:
    network = Network(job.users, job.link, job.base)
    _say(f"Starting a base station and {job.users} user(s), each in a namespace of its own.")
    silent = network.silent_users()
    if silent and (job.program or len(silent) == job.users):
        raise TimeoutError(_silence(network, silent[0]))
    if not job.program:
        print(json.dumps(_measure(network, job, silent)))
        return 0
    _say(
        f"This is the base station, {address(BASE)}. User 0 is {address(0)}, and so on up. "
        f"To run a command there: nsenter --net={FOLDER}/user0 COMMAND"
    )
    status = subprocess.call(job.program)
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    try:
        sys.exit(_run(Job(*json.loads(sys.argv[1]))))
    except (ValueError, OSError) as error:
        sys.exit(f"gr-mpe: {error}")
