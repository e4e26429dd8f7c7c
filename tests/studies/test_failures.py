"""A study whose method fails says so, and so does its record."""

import itertools
import time

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.radios.simulated.process import AirProcess
from gnuradio.mpe.stations.sample_writer import sample_writer
from gnuradio.mpe.studies.demo.api import run_demo
from studies.links import link_row

SMALL = {"users": 2, "payload_bytes": 128, "snr": 30}
IN_PROCESSES = {"users": 1, "payload_bytes": 256, "sample_rate": 4e5, "processes": True}


def failing_from(call):
    calls = itertools.count()

    def precoder(H, noise):
        if next(calls) >= call:
            raise RuntimeError("worn out")
        return np.linalg.pinv(H)

    return precoder


@pytest.mark.parametrize(
    ("call", "options"),
    [(0, SMALL), (3, SMALL), (6, SMALL), (2, {**IN_PROCESSES, "frames": 100})],
    ids=["at once", "later", "in the ideal", "in processes"],
)
def test_a_link_whose_precoder_fails_raises_and_its_record_says_why(call, options, tmp_path):
    with pytest.raises(ValueError, match="worn out"):
        link_row("all", failing_from(call), record=tmp_path / "a.jsonl", **{"frames": 6, **options})
    (failure,) = (each for run in mpe.read_record(tmp_path / "a.jsonl") for each in run.failures)
    assert failure.end == "tx"
    assert "worn out" in failure.cause


def test_a_link_in_processes_whose_precoder_never_returns_raises():
    with pytest.raises(ValueError, match=r"no plan could be made.*not returned"):
        link_row("all", lambda H, noise: time.sleep(3600), frames=5, **IN_PROCESSES)


def test_a_link_in_processes_whose_air_dies_raises(monkeypatch):
    start = AirProcess.__init__

    def start_and_kill(air, job):
        start(air, job)
        air._process.kill()

    monkeypatch.setattr(AirProcess, "__init__", start_and_kill)
    with pytest.raises(ChildProcessError, match="the simulated air's program ended"):
        link_row("all", "zf", frames=5, **IN_PROCESSES)


def test_a_link_in_processes_has_at_least_the_delay_asked_for(tmp_path):
    row = link_row("all", "zf", frames=30, feedback_delay=0.2, record=tmp_path / "a.jsonl", **IN_PROCESSES)
    assert row["least_delay"] == 0.2
    (run,) = (run for run in mpe.read_record(tmp_path / "a.jsonl") if run.settings["command"] == "link")
    assert np.nanmin(run.frames["delay"]) >= 0.2
    assert row["median_delay"] >= 0.2


@pytest.mark.parametrize("call", [0, 4])
def test_a_demo_whose_precoder_fails_raises(call):
    with pytest.raises(ValueError, match=f"draw {call} failed.*worn out"):
        run_demo(users=2, snr=9, frames=5, selector="all", precoder=failing_from(call))


def test_a_sweep_whose_precoder_fails_part_way_raises():
    with pytest.raises(ValueError, match="worn out"):  # long before its batches could all be listed
        mpe.run_sweep(users=2, draws=10**8, selector="all", precoder=failing_from(4), workers=1)


def test_a_receiving_process_that_hears_nothing_is_a_result(tmp_path):
    row = link_row(snr=-40, frames=2, record=tmp_path / "a.jsonl", **IN_PROCESSES)
    assert "no receiver decoded a frame" in row["cause"]


def test_a_capture_is_whole_however_slow_the_disk(monkeypatch, tmp_path):
    work = sample_writer.general_work

    def slowly(block, inputs, outputs):
        time.sleep(0.02)
        return work(block, [inputs[0][:500]], outputs)

    monkeypatch.setattr(sample_writer, "general_work", slowly)
    link_row("all", "zf", frames=2, save_samples=tmp_path, record=tmp_path / "a.jsonl", **SMALL)
    frames = mpe.read_record(tmp_path / "a.jsonl")[0].frames
    samples = 4 * frames["frame_seconds"][0] * 1e6  # two frames only sound the channel
    assert min(path.stat().st_size for path in tmp_path.glob("*.sigmf-data")) > 8 * samples
