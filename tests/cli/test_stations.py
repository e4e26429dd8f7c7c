"""The two ends in processes of their own, over ZeroMQ."""

import contextlib
import json
import os
import re
import resource
import signal
import socket
import tempfile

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

        def launch(*arguments, **options):
            log = stack.enter_context(tempfile.TemporaryFile("w+"))
            process = stack.enter_context(started(*arguments, *shared, cwd=tmp_path, stderr=log, **options))
            process.log = lambda: os.pread(log.fileno(), 1 << 20, 0).decode()
            return process

        yield launch


def finish(process):
    process.terminate()
    return json.loads(process.communicate(timeout=60)[0])


def size(path):
    return path.stat().st_size if path.exists() else 0


def test_files_arrive_whole_in_a_moving_room_with_lost_feedback_and_each_end_killed_once(start, rng, tmp_path):
    files = [rng.bytes(length) for length in (10_000, 100_000, 0)]
    rate = ["--sample-rate", 4e5]  # light enough for a busy computer; 2 Hz here is as 5 Hz at 1 MS/s
    for user, data in enumerate(files):
        (tmp_path / f"in{user}").write_bytes(data)

    def receiver(user):
        return start("rx", "--simulate", "--user", user, "--output", f"out{user}", *rate)

    def transmitter():
        room = ["--simulate", 3, "--snr", 15, "--doppler", 2, "--feedback-loss", 0.2, "--patience", 200, *rate]
        return start("tx", *room, *(f"--send={user}=in{user}" for user in range(3)))

    def kill_once_more_has_come(process):
        before = size(tmp_path / "out1")
        wait_for(lambda: size(tmp_path / "out1") > before + 10_000, 120)
        process.kill()
        process.wait()
        assert files[1].startswith(part := (tmp_path / "out1").read_bytes())
        assert len(part) < len(files[1])

    receivers, first = [receiver(user) for user in range(3)], transmitter()
    kill_once_more_has_come(receivers[1])
    receivers[1] = receiver(1)
    kill_once_more_has_come(first)
    assert [process.wait(150) for process in (transmitter(), *receivers)] == [0] * 4
    assert [(tmp_path / f"out{user}").read_bytes() for user in range(3)] == files
    assert "Appending to out1" in receivers[1].log()


def test_files_arrive_whole_over_ofdm_through_echoes(start, rng, tmp_path):
    (tmp_path / "in").write_bytes(data := rng.bytes(20_000))
    frame = ["--waveform", "ofdm", "--sample-rate", 4e5]
    record = ["--record", "tx.jsonl"]
    receivers = [
        start("rx", "--simulate", "--user", user, "--output", f"out{user}", "--record", f"{user}.jsonl", *frame)
        for user in range(2)
    ]
    transmitter = start("tx", "--simulate", 2, "--delay-spread", 5e-6, "--send=0=in", "--send=1=in", *frame, *record)
    assert [process.wait(150) for process in (transmitter, *receivers)] == [0] * 3
    assert [(tmp_path / f"out{user}").read_bytes() for user in range(2)] == [data] * 2
    assert mpe.load_channels(tmp_path / "tx.jsonl", axes="sfua").shape[1:] == (53, 2, 2)
    estimates = mpe.read_record(*(tmp_path / f"{name}.jsonl" for name in ("tx", 0, 1)))[0].estimates
    assert len(set(zip(estimates["epoch"], estimates["sequence"], estimates["user"]))) == len(estimates["user"]) > 0


def test_each_failure_names_the_user_the_bytes_missing_and_the_cause(start, rng, tmp_path):
    (tmp_path / "in").write_bytes(data := rng.bytes(3_000_000))
    (tmp_path / "out0").write_bytes(b"an earlier file")

    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    receivers = [
        start("rx", "--simulate", "--user", user, "--output", f"out{user}", preexec_fn=fill_disk if user == 1 else None)
        for user in range(3)
    ]
    transmitter = start("tx", "--simulate", 4, *(f"--send={user}=in" for user in range(4)))
    assert [process.wait(120) for process in receivers[:2]] == [1, 1]
    wait_for(lambda: size(tmp_path / "out2") and "waiting for user 3" in transmitter.log())
    for process in (transmitter, receivers[2]):
        process.terminate()
        assert process.wait(60) == 1
    causes = ["the output already holds bytes", "the receiver cannot write", "this end was told to stop"]
    for user, (receiver, cause) in enumerate(zip(receivers, causes)):
        for log in (receiver.log(), transmitter.log()):
            assert re.search(rf"user {user} is missing [\d,]+ of 3,000,000 bytes: {cause}", log)
    assert (tmp_path / "out0").read_bytes() == b"an earlier file"
    assert (tmp_path / "out1").read_bytes() == data[:20_000]


def test_tx_gives_up_on_an_absent_user_and_refuses_an_impossible_one(start, tmp_path):
    (tmp_path / "in").write_bytes(b"data")
    absent, impossible = (start("tx", "--simulate", 2, f"--send={user}=in", "--patience", 1) for user in (1, 2))
    assert (absent.wait(60), impossible.wait(60)) == (1, 1)
    assert "user 1 is missing 4 of 4 bytes: nothing moved for 1 s: its receiver does not answer" in absent.log()
    assert "has users 0 to 1 only" in impossible.log()


def test_plain_packets_follow_a_restarted_transmitter_and_the_exit_status_tells_of_any_loss(start, rng, tmp_path):
    (tmp_path / "in").write_bytes(data := rng.bytes(20_000))
    receiver = start("rx", "--simulate", "--output", "out")
    first = start("tx", "--simulate", 1, "--record", "tx.jsonl")
    wait_for(lambda: size(tmp_path / "tx.jsonl") > 30_000 and "Frame" in receiver.log())
    first.kill()
    first.wait()
    assert mpe.load_channels(tmp_path / "tx.jsonl").shape[1:] == (1, 2)
    plain = ["--continuous", "--no-retransmit", "--code", "none"]
    assert start("tx", "--simulate", 1, *plain, "--send", "0=in").wait(60) == 0
    stats, output = finish(receiver), (tmp_path / "out").read_bytes()
    packets = [data[first : first + 1016] for first in range(0, len(data), 1016)]  # a busy computer may lose some
    assert output == b"".join(packet for packet in packets if packet in output) != b""
    assert receiver.returncode == (stats["packets_missed"] > 0)
    assert stats["packets_missed"] == sum(packet not in output for packet in packets) or packets[-1] not in output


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
    planned = round(4 * live["users_served"])  # at this SNR a header, and so a report, can be lost
    assert mpe.load_channels(tmp_path / "run.jsonl").shape == (planned, 1, 3)
    assert "already exists" in gr_mpe(*run, status=1).stderr

    samples = capture.read_samples().view(np.float32)  # as another recorder would save them, and cut short
    (tmp_path / "other.sigmf-data").write_bytes((samples / samples.max() * 8000).astype("<i2").tobytes()[:-1])
    fields = {"core:datatype": "ci16_le", "core:sample_rate": 1e6, "core:version": "1.0.0"}
    (tmp_path / "other.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    assert gr_mpe_json("rx", "--input", tmp_path / "other.sigmf-data", "--antennas", 3)["bits"] == live["bits"]
    (tmp_path / "other.sigmf-meta").write_text("{}")
    assert "'global' is missing" in gr_mpe("rx", "--input", tmp_path / "other", status=1).stderr
