"""The two ends in processes of their own, over ZeroMQ."""

import contextlib
import json
import signal
import socket
import subprocess

import numpy as np
import pytest
import sigmf
from gnuradio import mpe
from support import gr_mpe, gr_mpe_json, started, wait_for


@pytest.fixture
def start(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        shared = ["--json", f"--air=ipc://{tmp_path}/air", f"--feedback=tcp://127.0.0.1:{probe.getsockname()[1]}"]
    with contextlib.ExitStack() as stack:

        def launch(*arguments):
            return stack.enter_context(started(*arguments, *shared, cwd=tmp_path, stderr=subprocess.DEVNULL))

        yield launch


def finish(process):
    process.terminate()
    return json.loads(process.communicate(timeout=60)[0])


def size(path):
    return path.stat().st_size if path.exists() else 0


def test_files_arrive_whole_while_one_receiver_is_killed_and_restarted(start, rng, tmp_path):
    files = [rng.bytes(600_000 + 1000 * user) for user in range(4)]
    for user, data in enumerate(files):
        (tmp_path / f"in{user}").write_bytes(data)

    def receiver(user, name):
        return start("rx", "--simulate", "--user", user, "--output", name)

    receivers = [receiver(user, f"out{user}") for user in range(2)]  # two start before the transmitter, two after
    transmitter = start(
        "tx", "--simulate", 4, "--snr", 30, "--seed", 1, *(f"--send={user}=in{user}" for user in range(4))
    )
    receivers += [receiver(user, f"out{user}") for user in (2, 3)]
    wait_for(lambda: all(size(tmp_path / f"out{user}") for user in range(4)))
    receivers[3].kill()
    assert all(size(tmp_path / f"out{user}") < len(files[user]) for user in range(4))
    receivers[3] = receiver(3, "rest3")
    assert transmitter.wait(150) == 0

    assert [finish(process)["packet_errors"] for process in receivers] == [0] * 4
    for user in range(3):
        assert (tmp_path / f"out{user}").read_bytes() == files[user]
    first, rest = (tmp_path / "out3").read_bytes(), (tmp_path / "rest3").read_bytes()
    assert files[3].startswith(first)
    assert files[3].endswith(rest)
    assert len(first) + len(rest) > len(files[3]) - 60_000  # it left the schedule, so its queue waited


def test_a_receiver_follows_a_transmitter_that_is_killed_and_restarted(start, rng, tmp_path):
    (tmp_path / "in").write_bytes(data := rng.bytes(20_000))
    receiver = start("rx", "--simulate", "--output", "out")
    first = start("tx", "--simulate", 1, "--record", "tx.jsonl")
    wait_for(lambda: size(tmp_path / "tx.jsonl") > 30_000)
    first.kill()
    first.wait()
    assert mpe.load_channels(tmp_path / "tx.jsonl").shape[1:] == (1, 2)
    assert start("tx", "--simulate", 1, "--continuous", "--send", "0=in").wait(60) == 0
    assert finish(receiver)["packets_missed"] == 0
    assert (tmp_path / "out").read_bytes() == data


def test_a_paused_receiver_holds_up_neither_the_others_nor_the_transmitters_end(start, tmp_path):
    receivers = [start("rx", "--simulate", "--user", user, "--record", f"rx{user}.jsonl") for user in range(2)]
    transmitter = start("tx", "--simulate", 2, "--queue-depth", "x310")
    wait_for(lambda: size(tmp_path / "rx0.jsonl") and size(tmp_path / "rx1.jsonl"))
    receivers[0].send_signal(signal.SIGSTOP)
    lines = (tmp_path / "rx1.jsonl").read_text().count("\n")
    wait_for(lambda: (tmp_path / "rx1.jsonl").read_text().count("\n") > lines + 600)  # six seconds on air
    assert 0 not in finish(transmitter)["users"]


def test_rx_prints_its_last_line_once(tmp_path):
    addresses = f"--air=ipc://{tmp_path}/air", f"--feedback=ipc://{tmp_path}/feedback"
    result = gr_mpe("rx", "--simulate", "--seconds", 2.5, *addresses)
    lines = (result.stdout + result.stderr).splitlines()
    assert "no frame decoded" in lines[0]
    assert len(set(lines)) == len(lines)


def test_link_in_processes_matches_theory_on_the_frames_that_were_on_time():
    flags = [
        "--users",
        4,
        "--selector",
        "all",
        "--snr",
        7,
        "--frames",
        30,
        "--sample-rate",
        2e5,
        "--payload-bytes",
        256,
    ]
    (row,) = gr_mpe_json("link", "--processes", "--queue-depth", "x310", *flags)
    assert row["users_served"] > 3
    assert row["frames_lost"] * 30 <= row["late_bursts"] * 140  # the run has about 130 frames in all
    assert 0.7 < (row["ber"] - row["frames_lost"] / 2) / (1 - row["frames_lost"]) / row["ideal_ber"] < 1.5
    assert 0 < row["median_delay"] <= row["max_delay"] <= 1


def test_saved_samples_are_valid_sigmf_and_decode_offline(tmp_path):
    run = [
        "link",
        "--antennas",
        3,
        "--users",
        1,
        "--selector",
        "all",
        "--snr",
        2,
        "--frames",
        4,
        "--save-samples",
        tmp_path,
    ]
    (live,) = gr_mpe_json(*run, "--record", tmp_path / "run.jsonl")
    capture = sigmf.fromfile(tmp_path / "user0.sigmf-meta")
    capture.validate()
    offline = gr_mpe_json("rx", "--input", tmp_path / "user0.sigmf-meta")
    assert (offline["bits"], offline["ber"]) == (live["bits"], pytest.approx(live["ber"]))
    assert mpe.load_channels(tmp_path / "run.jsonl").shape == (4, 1, 3)
    assert "already exists" in gr_mpe(*run, status=1).stderr

    samples = capture.read_samples().view(np.float32)  # as another recorder would save them, and cut short
    (tmp_path / "other.sigmf-data").write_bytes((samples / samples.max() * 8000).astype("<i2").tobytes()[:-1])
    fields = {"core:datatype": "ci16_le", "core:sample_rate": 1e6, "core:version": "1.0.0"}
    (tmp_path / "other.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    assert gr_mpe_json("rx", "--input", tmp_path / "other.sigmf-data", "--antennas", 3)["bits"] == live["bits"]
    (tmp_path / "other.sigmf-meta").write_text("{}")
    assert "'global' is missing" in gr_mpe("rx", "--input", tmp_path / "other", status=1).stderr
