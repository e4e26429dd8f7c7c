"""The two ends over ZeroMQ: in threads, and in processes where a test needs signals, limits or standard streams."""

import contextlib
import json
import os
import re
import resource
import signal
import socket
import subprocess
import tempfile
import threading
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio import mpe
from gnuradio.mpe.settings import LinkSettings, PlanningSettings, RoomSettings
from gnuradio.mpe.stations import running
from gnuradio.mpe.stations.base import run_base_station
from gnuradio.mpe.stations.options import BaseStationSettings, UserStationSettings
from gnuradio.mpe.stations.running import Callbacks
from gnuradio.mpe.stations.user import run_user_station
from support import gr_mpe, gr_mpe_json, started, wait_for

RATE = 4e5  # light enough for a busy computer
LINK = LinkSettings(sample_rate=RATE)


class Station:
    """A station in a thread."""

    def __init__(self, run, *settings, **more):
        self.said, self._stop, self._result = [], threading.Event(), Future()
        callbacks = Callbacks(self.said.append, self.said.append, self.said.append, self._stop.is_set)

        def work():
            try:
                self._result.set_result(run(*settings, **more, callbacks=callbacks))
            except Exception as error:
                self._result.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        self.until("Listening|Transmitting")

    def until(self, pattern, start=0):
        wait_for(lambda: re.search(pattern, "\n".join(self.said[start:])) or self._result.done(), 120)
        assert re.search(pattern, "\n".join(self.said[start:])), self.result()

    def result(self):
        return self._result.result(150)

    def failures(self):
        return "\n".join(self.result().failures)

    def stop(self):
        self._stop.set()
        return self.result()


class Ends:
    """Starts stations that share one simulated air, and leaves none behind."""

    def __init__(self, folder, stack):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.shared = {"air": f"ipc://{folder}/air", "feedback": f"tcp://127.0.0.1:{probe.getsockname()[1]}"}
        self.stack = stack

    def _kept(self, station):
        self.stack.callback(station.stop)
        return station

    def tx(self, link=LINK, planning=None, room=None, simulate=1, negotiate=False, **own):
        settings = BaseStationSettings(simulate=simulate, **own, **self.shared)
        return self._kept(Station(run_base_station, settings, link, planning, room=room, negotiate=negotiate))

    def rx(self, link=LINK, **own):
        return self._kept(Station(run_user_station, UserStationSettings(simulate=True, **own, **self.shared), link))

    def process(self, *arguments, **options):
        flags = ["--json", f"--sample-rate={RATE}", *(f"--{name}={value}" for name, value in self.shared.items())]
        log = self.stack.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        process = self.stack.enter_context(started(*arguments, *flags, stderr=log, **options))
        process.log = lambda: os.pread(log.fileno(), 1 << 20, 0).decode()
        return process


@pytest.fixture
def ends(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(running, "_TROUBLE_SECONDS", 0.2)
    monkeypatch.setattr(running, "_REPEAT_SECONDS", 0.2)
    with contextlib.ExitStack() as stack:
        yield Ends(tmp_path, stack)


def size(name):
    return Path(name).stat().st_size if Path(name).exists() else 0


def lines_of(record):
    return [json.loads(line) for line in Path(record).read_text().splitlines()]


def recorded_failures(record):
    return [(line["end"], line["cause"]) for line in lines_of(record) if line.get("kind") == "failure"]


def test_files_arrive_whole_in_a_moving_room_with_lost_feedback_and_each_end_killed_once(ends, rng):
    files = [rng.bytes(length) for length in (10_000, 50_000, 0)]
    for user, data in enumerate(files):
        Path(f"in{user}").write_bytes(data)

    def kill_once_more_has_come(process):
        before = size("out1")
        wait_for(lambda: size("out1") > before + 5_000, 120)
        process.kill()
        process.wait()
        assert files[1].startswith(part := Path("out1").read_bytes())
        assert len(part) < len(files[1])

    room = [
        "--simulate",
        3,
        "--snr",
        15,
        "--doppler",
        2,
        "--feedback-loss",
        0.2,
        "--patience",
        200,
    ]  # as 5 Hz at 1 MS/s
    transmit = ["tx", *room, *(f"--send={user}=in{user}" for user in range(3))]
    first_tx = ends.process(*transmit)
    first_rx = ends.process("rx", "--simulate", "--user", 1, "--output", "out1")
    receivers = [ends.rx(user=user, output=f"out{user}") for user in (0, 2)]
    kill_once_more_has_come(first_rx)
    receivers.append(ends.rx(user=1, output="out1"))
    kill_once_more_has_come(first_tx)
    assert ends.process(*transmit).wait(150) == 0
    assert [receiver.failures() for receiver in receivers] == [""] * 3
    assert [Path(f"out{user}").read_bytes() for user in range(3)] == files
    assert "Appending to out1" in receivers[2].said[0]


def test_files_arrive_whole_over_ofdm_through_echoes(ends, rng):
    Path("in").write_bytes(data := rng.bytes(20_000))
    link = LinkSettings(waveform="ofdm", sample_rate=RATE)
    receivers = [ends.rx(link, user=user, output=f"out{user}", record=f"{user}.jsonl") for user in range(2)]
    room = RoomSettings(delay_spread=5e-6)
    transmitter = ends.tx(link, room=room, simulate=2, send={0: "in", 1: "in"}, record="tx.jsonl")
    assert [station.failures() for station in (transmitter, *receivers)] == [""] * 3
    assert [Path(f"out{user}").read_bytes() for user in range(2)] == [data] * 2
    assert mpe.load_channels("tx.jsonl", axes="sfua").shape[1:] == (53, 2, 2)
    estimates = mpe.read_record("tx.jsonl", "0.jsonl", "1.jsonl")[0].estimates
    assert len(set(zip(estimates["epoch"], estimates["sequence"], estimates["user"]))) == len(estimates["user"]) > 0

    both = {"command", "radio", "device", "frequency", "gain", "port", "subdev", "reference", "clock_source"}
    both |= {"time_source", "feedback", "air", "seconds", "simulate", *link.as_dict()}
    at_tx = {"send", "patience", "no_retransmit", "selector", "precoder", "modulation", "code", "fair", "no_predict"}
    at_tx |= {"continuous", "feedback_loss", "seed", *room.as_dict()}
    settings = lines_of("tx.jsonl")[0]["settings"]
    assert settings.keys() >= both | at_tx
    assert (settings["send"], settings["code"], settings["fair"]) == ([[0, "in"], [1, "in"]], "auto", True)
    assert lines_of("1.jsonl")[0]["settings"].keys() >= both | {
        "user",
        "tap",
        "input",
        "output",
        "save_samples",
        "idle",
    }


def test_a_file_goes_at_the_new_rates_once_its_receiver_has_announced_them(ends, rng):
    Path("in").write_bytes(data := rng.bytes(100_000))
    receiver = ends.rx(user=0, output="out", record="rx.jsonl")
    transmitter = ends.tx(send={0: "in"}, record="tx.jsonl", negotiate=True)
    assert [station.failures() for station in (transmitter, receiver)] == ["", ""]
    assert Path("out").read_bytes() == data
    run = mpe.read_record("tx.jsonl", "rx.jsonl")[0]
    assert np.any((run.streams["symbol_bits"] > 1) & (run.streams["code"] >= 3))
    assert len(data) <= run.receptions["good_bits"].max() / 8 < 1.5 * len(data)


def test_each_failure_names_the_user_the_bytes_missing_and_the_cause(ends, rng):
    Path("in").write_bytes(data := rng.bytes(3_000_000))
    Path("out0").write_bytes(b"an earlier file")

    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    full = ends.process("rx", "--simulate", "--user", 1, "--output", "out1", preexec_fn=fill_disk)
    different, stopped = (ends.rx(user=user, output=f"out{user}") for user in (0, 2))
    transmitter = ends.tx(simulate=4, send=dict.fromkeys(range(4), "in"))
    assert full.wait(120) == 1
    different.result()
    wait_for(lambda: size("out2"))
    transmitter.until("waiting for user 3")
    transmitter.stop()
    stopped.stop()
    causes = ["the output already holds bytes", "the receiver cannot write", "this end was told to stop"]
    for user, (said, cause) in enumerate(zip([different.failures(), full.log(), stopped.failures()], causes)):
        for log in (said, transmitter.failures()):
            assert re.search(rf"user {user} is missing [\d,]+ of 3,000,000 bytes: {cause}", log)
    assert Path("out0").read_bytes() == b"an earlier file"
    assert Path("out1").read_bytes() == data[:20_000]


def test_an_output_or_a_source_that_changes_on_the_disk_fails_at_both_ends(ends, rng):
    for user in range(2):
        Path(f"in{user}").write_bytes(rng.bytes(30_000))
    receivers = [ends.rx(user=user, output=f"out{user}", record=f"{user}.jsonl") for user in range(2)]
    transmitter = ends.tx(simulate=2, send={0: "in0", 1: "in1"}, record="tx.jsonl")
    Path("other").write_bytes(bytes(30_000))
    Path("other").replace("in1")
    wait_for(lambda: size("out0") > 100)
    with Path("out0").open("r+b") as output:
        output.write(bytes(100))
    causes = ["the receiver's output does not hold what was sent", "the transmitter's file changed"]
    for user, cause in enumerate(causes):
        for station in (transmitter, receivers[user]):
            assert re.search(f"user {user} .*: {cause}", station.failures())
        assert recorded_failures(f"{user}.jsonl") == [("rx", receivers[user].failures())]
        assert "whole" not in receivers[user].result().summary
    assert recorded_failures("tx.jsonl") == [("tx", failure) for failure in transmitter.result().failures]


def test_tx_gives_up_on_an_absent_user_and_refuses_an_impossible_one(ends):
    Path("in").write_bytes(b"data")
    absent = ends.tx(LinkSettings(), simulate=2, send={1: "in"}, patience=1)
    assert "user 1 is missing 4 of 4 bytes: nothing moved for 1 s: its receiver does not answer" in absent.failures()
    with pytest.raises(ValueError, match="has users 0 to 1 only"):
        run_base_station(BaseStationSettings(simulate=2, send={2: "in"}, **ends.shared))


def test_tx_blames_its_own_quiet_input_and_the_receivers_unread_output(ends, rng, monkeypatch):
    monkeypatch.setattr("gnuradio.mpe.io.transfers._PIPE_ROOM", 3000)
    os.mkfifo("quiet")
    os.mkfifo("unread")
    Path("in").write_bytes(rng.bytes(9000))
    ends.rx(user=0, output="out")
    unread = ends.rx(user=1, output="unread")
    transmitter = ends.tx(simulate=2, send={0: "quiet", 1: "in"})
    transmitter.until("user 0, .*: this end's input, quiet, gives no bytes")
    transmitter.until("user 1, .*: its receiver has no room, since nothing reads its output")
    unread.stop()
    assert "missing 9,000 of 9,000 bytes: this end was told to stop, while nothing was reading" in unread.failures()


@pytest.mark.parametrize(("good_calls", "send"), [(0, {0: "in"}), (5, None)])
def test_tx_ends_and_names_a_precoder_that_keeps_failing(ends, good_calls, send):
    calls = []

    def fickle(H, noise):
        calls.append(H)
        if len(calls) > good_calls:
            raise RuntimeError("no luck")
        return H.conj().T / np.linalg.norm(H)

    Path("in").write_bytes(bytes(100))
    ends.rx(output="out")
    transmitter = ends.tx(planning=PlanningSettings("all", fickle), send=send, record="tx.jsonl")
    assert re.match("this end could make no plan: the precoder fickle raised .*no luck", transmitter.failures())
    assert "receiver" not in transmitter.failures()
    assert recorded_failures("tx.jsonl")[0] == ("tx", transmitter.result().failures[0])


def test_tx_fails_and_names_the_setting_if_its_only_user_disagrees(ends):
    ends.rx(LinkSettings(sample_rate=RATE, payload_bytes=512))
    transmitter = ends.tx()
    transmitter.until("payload_bytes")
    (failure,) = transmitter.stop().failures
    assert failure == "no frame served anyone: user 0 has `payload_bytes` 512, but this end has 1024."


def test_a_signal_ends_tx_while_its_precoder_does_not_return(ends):
    Path("stuck.py").write_text("import time\n\ndef design(*_):\n    time.sleep(999)\n")
    transmitter = ends.process("tx", "--simulate", 1, "--precoder", "stuck.py:design", "--record", "tx.jsonl")
    ends.rx()
    wait_for(lambda: "has not returned" in transmitter.log())
    transmitter.terminate()
    output = transmitter.communicate(timeout=15)[0]
    assert transmitter.returncode == 1
    assert "precoder" in json.loads(output)["failures"][0] == recorded_failures("tx.jsonl")[0][1]


def test_a_file_goes_from_standard_input_to_standard_output(ends, rng):
    data = rng.bytes(5000)
    transmitter = ends.process("tx", "--simulate", 1, "--send", "0=-", stdin=subprocess.PIPE)
    receiver = ends.process("rx", "--simulate", "--output", "-")
    assert json.loads(transmitter.communicate(data, 120)[0])["files"][0]["state"] == "whole"
    assert receiver.communicate(timeout=60)[0] == data
    assert (transmitter.returncode, receiver.returncode) == (0, 0)
    assert '"state": "whole"' in receiver.log()
    assert not Path("-").exists()


def test_a_signal_ends_rx_while_its_output_pipe_is_full(ends, rng):
    Path("in").write_bytes(data := rng.bytes(12_000))
    receiver = ends.process("rx", "--simulate", "--output", "/dev/stdout", pipesize=4096)
    transmitter = ends.tx(send={0: "in"}, patience=200)
    transmitter.until("12,000 of 12,000")
    receiver.send_signal(signal.SIGINT)
    assert receiver.wait(15) == 1
    assert data.startswith(taken := receiver.stdout.read())
    assert (
        f"missing {12_000 - len(taken):,} of 12,000 bytes: this end was told to stop, while nothing" in receiver.log()
    )
    assert transmitter.stop().failures


@pytest.mark.parametrize(
    ("settings", "refusal"),
    [
        (BaseStationSettings(simulate=2, send={0: "pipe", 1: "link"}), "users 0 and 1 the same stream"),
        (BaseStationSettings(simulate=2, send={0: "-", 1: "-"}), "users 0 and 1 the same stream"),
        (BaseStationSettings(simulate=1, send={0: "file"}, record="file"), "`send` and `record` both use file"),
        (BaseStationSettings(simulate=1, record="-"), "`record` needs a file's name"),
        (BaseStationSettings(feedback_loss=0.1), "`feedback_loss` is for the simulated radio"),
        (UserStationSettings(simulate=True, output="new", record="./new"), "`output` and `record` both use new"),
        (UserStationSettings(simulate=True, output="a.sigmf-data", save_samples="a"), "`output` and `save_samples`"),
        (UserStationSettings(input="a.sigmf-meta", output="a.sigmf-data"), "`input` and `output`"),
        (UserStationSettings(simulate=True, save_samples="-"), "`save_samples` needs a file's name"),
        (UserStationSettings(simulate=True, record="/dev/stdout"), "`record` needs a file's name"),
    ],
)
def test_paths_that_would_spoil_each_other_are_refused_before_any_is_touched(ends, settings, refusal):
    os.mkfifo("pipe")
    Path("link").symlink_to("pipe")
    Path("file").write_bytes(b"kept")
    run = run_base_station if isinstance(settings, BaseStationSettings) else run_user_station
    with pytest.raises(ValueError, match=refusal):
        run(settings)
    assert sorted(path.name for path in Path().iterdir()) == ["file", "link", "pipe"]
    assert Path("file").read_bytes() == b"kept"


def test_a_run_that_cannot_start_says_why_in_its_record(ends):
    with pytest.raises(ValueError, match="explicit `frequency`") as refusal:
        run_base_station(BaseStationSettings(record="run.jsonl"))
    with pytest.raises(FileNotFoundError):
        run_user_station(UserStationSettings(simulate=True, output="no/out", record="run.jsonl", **ends.shared))
    assert recorded_failures("run.jsonl") == [("tx", str(refusal.value)), ("rx", "no/out: No such file or directory.")]


def test_plain_packets_follow_a_restarted_transmitter_and_the_result_tells_of_any_loss(ends, rng):
    Path("in").write_bytes(data := rng.bytes(20_000))
    first = ends.process("tx", "--simulate", 1, "--record", "tx.jsonl")
    receiver = ends.rx(output="out", save_samples="heard")
    wait_for(lambda: Path("tx.jsonl").exists() and Path("tx.jsonl").read_text().count('"kind": "plan"') > 2)
    receiver.until("Frame")
    first.kill()
    first.wait()
    assert mpe.load_channels("tx.jsonl").shape[1:] == (1, 2)
    assert not ends.tx(
        LINK, PlanningSettings(code="none"), continuous=True, retransmit=False, send={0: "in"}
    ).failures()
    stats, output = receiver.stop().stats, Path("out").read_bytes()
    packets = [data[first : first + 1016] for first in range(0, len(data), 1016)]  # a busy computer may lose some
    came = [number for number, packet in enumerate(packets) if packet in output]
    assert output == b"".join(packets[number] for number in came)
    assert len(came) > len(packets) / 2
    assert came[-1] + 1 - len(came) <= stats["packets_missed"] <= len(packets) - len(came)
    assert bool(receiver.failures()) == (stats["packets_missed"] > 0)

    again = UserStationSettings(input="heard", output="again")
    remove = Callbacks(notice=lambda text: text.startswith("Listening") and Path("again").unlink())
    assert "again, does not hold what came" in run_user_station(again, callbacks=remove).failures[0]


def test_a_paused_receiver_holds_up_neither_the_others_nor_the_transmitters_end(ends):
    paused = ends.process("rx", "--simulate", "--user", 0)
    ends.rx(user=1, record="rx1.jsonl")
    transmitter = ends.tx(planning=PlanningSettings("all"), room=RoomSettings(queue_depth="x310"), simulate=2)
    transmitter.until(r"serving users \[0, 1\]")
    paused.send_signal(signal.SIGSTOP)
    lines = Path("rx1.jsonl").read_text().count("\n")
    wait_for(lambda: Path("rx1.jsonl").read_text().count("\n") > lines + 240)  # six seconds on air
    transmitter.until(r"serving users \[1\]", start=len(transmitter.said))
    assert transmitter.stop().failures == []


def test_rx_that_hears_nothing_fails_and_says_each_thing_once(tmp_path):
    addresses = f"--air=ipc://{tmp_path}/air", f"--feedback=ipc://{tmp_path}/feedback"
    result = gr_mpe("rx", "--simulate", "--seconds", 2.5, *addresses, status=1)
    lines = (result.stdout + result.stderr).splitlines()
    assert "no frame decoded" in lines[0]
    assert lines[-1].startswith("gr-mpe: user 0 decoded no frame: no samples have come from --air")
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
    offline = run_user_station(UserStationSettings(input=tmp_path / "user0.sigmf-meta")).stats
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
    with pytest.raises(ValueError, match="'global' is missing"):
        run_user_station(UserStationSettings(input=tmp_path / "other"))
