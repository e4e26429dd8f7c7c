import json
import subprocess
import sys
import time

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr
from gnuradio.mpe.blocks._messages import wire
from gnuradio.mpe.blocks._messages.channels import decode_feedback, encode_feedback
from gnuradio.mpe.blocks._messages.radio import TX_TIME_TAG, encode_time
from gnuradio.mpe.phy.waveform import Head
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.radios.soapy import Resampling, usual_resampling
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.stations.dry_run import verdict
from gnuradio.mpe.stations.dry_run.burst_probe import burst_probe
from gnuradio.mpe.stations.dry_run.frames import made_up_frames
from gnuradio.mpe.stations.dry_run.reports import FrameOnAir, Reporter, Room
from gnuradio.mpe.stations.dry_run.users import MadeUpUsers
from scipy.special import j0
from support import gr_mpe, run_python, wait_for

LINK = LinkSettings(4, 20e6, 7168, waveform="ofdm")
SENDS = verdict.Measurement(0.97, 0.98, 0.0, 0.02, 8.0, {verdict.SAMPLES: 0.5, verdict.PLANNING: 0.9})
HEARS = verdict.Measurement(1.0, 1.0, 0.0, 0.003, 1.0, {verdict.RESAMPLING: 0.9, verdict.RECEIVING: 0.3})


def frame(sequence=7, air_time=0.0, **more):
    fields = {"outcomes": {}, "frame_bits": None, "acknowledgements": {}} | more
    return FrameOnAir(3, sequence, air_time, air_time, **fields)


@pytest.mark.parametrize(
    ("measured", "words"),
    [
        (SENDS._replace(air_share=0.93), ["fills 93.0%", "allow 98.0%", "is making samples", "`antennas=2`"]),
        (SENDS._replace(late_share=0.011), ["1.1% of the bursts are late", "other programs"]),
        (SENDS._replace(median_delay=0.2), ["200 ms old", "is planning, at 90%", "`antennas=2`"]),
        (SENDS._replace(median_delay=None, users_served=0.0), ["nobody is served", "is planning"]),
        (HEARS._replace(air_share=0.5), ["decodes 50.0%", "is resampling", "`sample_rate=5e6`"]),
    ],
)
def test_a_verdict_names_the_fault_the_slowest_stage_and_a_way_out(measured, words):
    failure = verdict.failure(measured, LINK)
    assert [word for word in words if word not in failure] == []


def test_a_station_within_every_limit_passes_however_long_its_gaps():
    assert verdict.failure(SENDS._replace(air_share=0.5, allowed_share=0.52, late_share=0.01), LINK) == ""
    assert verdict.failure(HEARS, LINK) == ""


def test_the_advised_rate_leaves_room_and_short_frames_are_made_longer():
    measured = SENDS._replace(air_share=0.49, loads={verdict.SAMPLES: 1.0, verdict.PLANNING: 0.2})
    failure = verdict.failure(measured, LinkSettings(2, 20e6, 128, waveform="ofdm"))
    assert "`sample_rate=5e6` with `payload_bytes=" in failure  # it makes 10 MS/s with a whole core


@pytest.mark.parametrize("fft_size", [None, 64])
def test_made_up_reports_are_byte_for_byte_what_a_receiver_would_serialise(fft_size):
    reporter = Reporter(Room([2, 9], 4, fft_size, 16))
    reports = reporter.reports(frame(2**31 + 5, outcomes={9: 0.25}, frame_bits=800, acknowledgements={9: bytes(10)}))
    idle, served = (decode_feedback(wire.parse(report)) for report in reports)
    assert reports == [pmt.serialize_str(encode_feedback(*pair)) for pair in ((idle, None), (served, bytes(10)))]
    assert (idle.csi.users, idle.csi.sequence, idle.csi.epoch, idle.outcome) == (2, 2**31 + 5, 3, None)
    assert served.outcome == (2**31 + 5, 0.25, 800)


def test_made_up_reports_have_a_real_receivers_taps():
    link = LinkSettings(2, waveform="ofdm", prefix=12)
    events = make_waveform(link).receiver(0).push(made_up_frames(link, 0, Resampling(1e6))[:60_000])
    head = next(event for event in events if isinstance(event, Head))
    (report,) = Reporter(Room([0], 2, 64, 12)).reports(frame())
    assert decode_feedback(wire.parse(report)).csi.H[:, 0].shape == head.band.taps.shape


def test_the_made_up_room_has_25_db_3_hz_and_a_new_phase_in_each_report():
    reporter = Reporter(Room(range(200), 8, 64, 16))
    first, later = ([decode_feedback(wire.parse(r)).csi for r in reporter.reports(frame(0, t))] for t in (0, 0.05))
    assert 10 * np.log10(np.mean([np.vdot(csi.H, csi.H).real / 8 / csi.noise for csi in first])) == pytest.approx(
        25, abs=0.3
    )
    products = np.array([np.vdot(old.H, new.H) / 8 for old, new in zip(first, later)])
    assert np.abs(products).mean() == pytest.approx(j0(2 * np.pi * 3 * 0.05), abs=0.06)
    assert abs(products.mean()) < 0.2


def test_made_up_users_report_on_a_frame_only_after_its_end(tmp_path):
    address = f"ipc://{tmp_path}/feedback"
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.bind(address)
        users = MadeUpUsers(Room([0], 2), address)
        try:
            wait_for(lambda: users.hear(frame(0)) or socket.poll(50))
            end = time.monotonic() + 0.2
            users.hear(frame(1, end))
            wait_for(lambda: socket.poll(50) and decode_feedback(wire.parse(socket.recv())).csi.sequence == 1)
            assert time.monotonic() >= end
        finally:
            users.close()


def test_made_up_users_end_with_a_parent_that_is_killed(tmp_path):
    script = (
        "import os; from gnuradio.mpe.stations.dry_run.users import MadeUpUsers, Room;"
        "users = MadeUpUsers(Room([0], 2), 'ipc://feedback'); os.kill(os.getpid(), 9)"
    )
    # The child shares the parent's output, which therefore closes only when both have ended.
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=100)
    assert (result.returncode, result.stderr) == (-9, b"")


def test_the_probe_counts_whole_bursts_and_those_that_come_after_their_time():
    times = [0, 2**32, 1, 2**32]  # seconds: long past, or far ahead
    tags = [
        gr.python_to_tag({"offset": 100 * n, "key": TX_TIME_TAG, "value": encode_time(t, 1.0), "srcid": pmt.PMT_F})
        for n, t in enumerate(times)
    ]
    graph = gr.top_block()
    probe = burst_probe(100, lambda: None)
    graph.connect(blocks.vector_source_c([0] * 399, tags=tags), probe)
    graph.run()
    assert (probe.bursts, probe.late) == (3, 2)


def test_a_drivers_resampling_is_known_without_a_device():
    assert usual_resampling("driver=rtlsdr", 1e6) == pytest.approx((2e6, 2, -0.55e6, 1))
    assert usual_resampling("driver=hackrf", 1e6) == (8e6, 8, -1e6, 1)
    refusal = gr_mpe("rx", "--dry-run", "--radio", "soapy", "--device", "driver=rtlsdr", "--sample-rate", 5e6, status=1)
    assert "--sample-rate" in refusal.stderr


def dry_run(*arguments):
    """Whether this computer keeps up is not for a test to say. The status must only agree with the verdict."""
    result = run_python("-m", "gnuradio.mpe", *arguments, "--dry-run", "--json", "--seconds", 0.5)
    assert "Traceback" not in result.stderr
    stats = json.loads(result.stdout)
    assert result.returncode == (1 if stats["failures"] else 0)
    assert 0 <= stats["late_share"] <= 1
    return stats


def test_a_transmitters_dry_run_serves_its_made_up_users_packets_and_reads_no_file():
    stats = dry_run("tx", "--waveform", "ofdm", "--send", "3=absent", "--send", "5=absent2")
    assert 0 < stats["air_share"] <= stats["allowed_share"] < 1
    assert 0 < stats["users_served"] <= 2
    assert stats["median_delay"] > 0


def test_a_receivers_dry_run_decodes_through_the_radios_resampling():
    stats = dry_run("rx", "--waveform", "ofdm", "--user", 4, "--radio", "soapy", "--device", "driver=rtlsdr")
    assert (stats["device_rate"], stats["packet_errors"]) == (2e6, 0)
    assert min(stats["air_share"], stats["packets"], stats["median_delay"], stats["loads"]["resampling"]) > 0


@pytest.mark.parametrize("end", ["tx", "rx"])
def test_an_absurd_rate_fails_and_a_lower_one_is_named(end):
    flags = "--antennas", 8, "--sample-rate", 250e6, "--payload-bytes", 128, "--seconds", 0.3
    said = gr_mpe(end, "--dry-run", *flags, status=1).stderr
    assert "The slowest stage is" in said
    assert float(said.split("Try --sample-rate ")[1].split("e6")[0]) < 250
