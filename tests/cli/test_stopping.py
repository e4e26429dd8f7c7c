"""Ctrl-C, SIGTERM and dying workers, whenever they come."""

import os
import select
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import gaussian, gr_mpe, started, wait_for

SIGNAL_AT = [sys.executable, Path(__file__).with_name("signal_at.py")]
# Eight users and a million symbols on each draw: a batch takes over a minute, twice the wait in `last_words`.
ENDLESS = ["sweep", "--workers", 2, "--antennas", 4, "--selector", "phase-aware", "--snr", 20, 25, "--symbols", 10**6]


def last_words(process, status, seconds=30):
    """Its children hold the pipe too, so this also shows that they have ended."""
    said = process.communicate(timeout=seconds)[1].decode()
    assert process.returncode == status, said
    assert "Traceback" not in said, said
    return said.splitlines()[-1]


def assert_interrupted(process, seconds=30):
    assert last_words(process, 130, seconds) == "gr-mpe: interrupted."


def workers_of(process):
    """Other children come and go, so a command line may be gone by the time that it is read."""
    listed = psutil.process_iter(["ppid", "cmdline"], ad_value=[])
    children = [other for other in listed if other.info["ppid"] == process.pid]
    return [child for child in children if "--multiprocessing-fork" in child.info["cmdline"]]


def await_progress(process):
    seen = b""
    while seen.count(b"\r") < 4:
        seen += process.stderr.read1() or pytest.fail(seen.decode())


@pytest.fixture
def busy_sweep(rng, tmp_path):
    """A sweep in the middle of long batches, each too large for a pipe to hold."""
    np.save(tmp_path / "lab.npy", gaussian(rng, 250, 50, 4))
    with started(*ENDLESS, "--channels", "lab.npy", cwd=tmp_path) as process:
        wait_for(lambda: sum(worker.cpu_times().user > 0.3 for worker in workers_of(process)) == 2)
        yield process


@pytest.mark.parametrize("command", ["simulate", "link"])
def test_ctrl_c_stops_a_run_cleanly(command, tmp_path):
    with started(command, "--users", 4, "--frames", 100_000, cwd=tmp_path) as process:
        await_progress(process)
        process.send_signal(signal.SIGINT)
        assert_interrupted(process)


@pytest.mark.parametrize("command", ["simulate", "link"])
def test_ctrl_c_does_not_wait_for_a_function_that_never_returns(command, tmp_path):
    (tmp_path / "stuck.py").write_text("def design(*_):\n    open('called', 'w').close()\n    while True: pass\n")
    with started(command, "--users", 2, "--selector", "all", "--precoder", "stuck.py:design", cwd=tmp_path) as process:
        wait_for((tmp_path / "called").exists)
        process.send_signal(signal.SIGINT)
        assert_interrupted(process, seconds=15)


def test_ctrl_c_does_not_wait_for_a_full_pipe_to_take_the_last_words(tmp_path):
    reader, writer = os.pipe()
    flags = ["--simulate", f"--air=ipc://{tmp_path}/air", f"--feedback=ipc://{tmp_path}/feedback"]
    with os.fdopen(reader), os.fdopen(writer, "w"), started("rx", *flags, stdout=writer) as process:
        next(line for line in process.stderr if b"Listening" in line)
        while select.select([], [writer], [], 0)[1]:
            os.write(writer, bytes(select.PIPE_BUF))
        process.send_signal(signal.SIGINT)
        assert "nothing was reading standard output" in last_words(process, 130, seconds=15)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_whole_group_does_not_wait_for_long_batches(busy_sweep, stop):
    os.killpg(busy_sweep.pid, stop)
    assert_interrupted(busy_sweep)


def test_a_sweep_whose_worker_dies_says_so(busy_sweep):
    workers_of(busy_sweep)[0].kill()
    assert "a worker ended abruptly" in last_words(busy_sweep, 1)


def test_workers_that_are_still_starting_leave_ctrl_c_to_the_parent(tmp_path):
    with started("sweep", "--workers", 1, "--draws", 2, "--snr", 10, cwd=tmp_path) as process:
        wait_for(lambda: workers_of(process))[0].send_signal(signal.SIGINT)
        assert "Saved results.csv" in last_words(process, 0)


@pytest.mark.parametrize(
    "moment",
    [
        ["tqdm/std.py", "acquire", "acquire", "sweep"],
        ["gr/top_block.py", "start", "top_block_start_unlocked", "simulate"],
    ],
    ids=["a lock is taken", "a flowgraph starts"],
)
def test_ctrl_c_waits_for_a_safe_point(moment, tmp_path):
    with started(*moment, "--users", 4, command=SIGNAL_AT, cwd=tmp_path) as process:
        assert_interrupted(process)


def test_ctrl_c_stops_a_sweep_on_a_cluster(cluster, tmp_path):
    with started("sweep", "--scheduler", cluster.scheduler_address, "--draws", 10**5, cwd=tmp_path) as process:
        await_progress(process)
        process.send_signal(signal.SIGINT)
        assert_interrupted(process)


def test_a_sweep_whose_cluster_goes_away_says_so(cluster, tmp_path):
    with started("sweep", "--scheduler", cluster.scheduler_address, "--draws", 10**5, cwd=tmp_path) as process:
        await_progress(process)
        cluster.close()
        assert "the cluster has gone away" in last_words(process, 1)


def test_ctrl_c_stops_a_benchmark_instead_of_shortening_it(tmp_path):
    with started("bench", "--only", "streams", cwd=tmp_path) as process:
        wait_for(lambda: psutil.Process(process.pid).num_threads() > 12)  # one for each block of the first flowgraph
        process.send_signal(signal.SIGINT)
        assert_interrupted(process)


def test_a_signal_that_a_library_turns_into_another_error_is_still_an_interruption(tmp_path):
    (tmp_path / "h.csv").write_text("1+1j,2\n3,1j\n")
    (tmp_path / "mine.py").write_text(
        "import signal\n"
        "def f(H, noise):\n"
        "    try:\n"
        "        signal.raise_signal(signal.SIGTERM)\n"
        "    except KeyboardInterrupt:\n"
        "        raise SystemError('returned a result with an exception set')\n"
    )
    result = gr_mpe("precode", "h.csv", "--selector=all", "--precoder=mine.py:f", cwd=tmp_path, status=130)
    assert result.stderr.endswith("gr-mpe: interrupted.\n")
