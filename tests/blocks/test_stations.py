"""The two stations as blocks, and the planner's process behind them."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pmt
import psutil
import pytest
import zmq
from flowgraphs import Tap, post, running
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.blocks._messages import plain
from gnuradio.mpe.blocks._messages.channels import channel_fields
from gnuradio.mpe.settings import LinkSettings, PlanningSettings
from gnuradio.mpe.stations.control.intake import Intake
from gnuradio.mpe.stations.control.messages import Setup
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, wait_for

FRAME = {"payload_bytes": 256}
RELEASED = [
    np.load(ROOT / f"tests/released/bcd40ba/{name}.npz")["acknowledgement"].tobytes()
    for name in ("frame_2_antennas", "ofdm_4_antennas_coded")
]


@contextlib.contextmanager
def link(users=4, address=None, theirs=None, **options):
    """Run a base station and its users over the simulated radio."""
    frame = FRAME | {key: options[key] for key in ("waveform",) if key in options}
    graph, base = gr.top_block(), mpe.base_station(feedback=address, seed=0, **frame | options)
    radio = mpe.simulated_radio(2, users, snr=30, level=base.level, seed=1)
    stations = [mpe.user_station(user, **{"feedback": address, **frame, **(theirs or {})}) for user in range(users)]
    for antenna in range(2):
        graph.connect((base, antenna), (radio, antenna))
    for user, station in enumerate(stations):
        graph.connect((radio, user), station)
        if not address:
            graph.msg_connect(station, "feedback", base, "feedback")
    packets = [Tap(graph, station, "packets") for station in stations]
    with contextlib.closing(base), running(graph):
        yield base, stations, packets


@contextlib.contextmanager
def on_the_clock(address, **options):
    """Run a base station alone, and yield it with a function that reports for some users on its latest frame."""
    graph = gr.top_block()
    base = mpe.base_station(feedback=address, clock=time.monotonic, burst=True, test_pattern=True, **FRAME, **options)
    for antenna in range(2):
        graph.connect((base, antenna), blocks.null_sink(gr.sizeof_gr_complex))
    with zmq.Context() as context, context.socket(zmq.PUB) as end, contextlib.closing(base), running(graph):
        end.setsockopt(zmq.LINGER, 0)
        end.connect(address)

        def report(*others):
            status = wait_for(base.status)
            for user, row in enumerate(([1, 0.1], [0.1j, 1])):
                message = mpe.make_message(
                    H=row, noise=0.01, user=user, sequence=status["sequence"], epoch=status["epoch"]
                )
                end.send(pmt.serialize_str(message))
            for data in others:
                end.send(data)
            return status

        yield base, report


@pytest.mark.parametrize(("waveform", "by_socket"), [("single-carrier", True), ("ofdm", False)])
def test_two_blocks_deliver_every_packet_to_2m_users_with_nothing_to_keep_equal(waveform, by_socket, rng, tmp_path):
    address = f"ipc://{tmp_path}/feedback" if by_socket else None
    sent = [[rng.bytes(300) for _ in range(40)] for _ in range(4)]
    with link(address=address, waveform=waveform, retransmit=True, code="auto") as (base, _, packets):
        for user, items in enumerate(sent):
            assert all(base.send(user, data) for data in items)
        wait_for(lambda: min(map(len, packets)) == 40)
        assert (base.failure, base.stats()["malformed"], base.transmitter.dropped) == ("", 0, 0)
    assert [[bytes(packet["data"].tolist()) for packet in tap.all()] for tap in packets] == sent


def test_the_planner_counts_the_packets_that_are_sent_and_follows_the_setters():
    with link(test_pattern=True) as (base, stations, _):
        wait_for(lambda: len(base.status().get("users", ())) == 4)
        assert base.status()["frame_bits"] == 8 * 128
        base.set_selector("sus")
        base.set_precoder("zf")
        wait_for(lambda: 0 < len(base.status()["users"]) <= 2)
        with pytest.raises(ValueError, match="unknown code"):
            base.set_code("7/8")
        wait_for(lambda: sum(station.stats()["bits"] for station in stations))


@pytest.mark.parametrize(
    ("theirs", "words"),
    [
        ({"payload_bytes": 512}, "user 0 has `payload_bytes` 512, but this end has 256."),
        ({"waveform": "ofdm"}, "user 0 has `waveform` ofdm, but this end has single-carrier."),
        ({"sample_rate": 2e6}, "user 0 has `sample_rate` 2000000, but this end has 1000000."),
        ({"frequency": 2.46e9}, "user 0 has `frequency` 2.46e+09, but this end has 2.45e+09."),
    ],
)
def test_a_user_whose_settings_differ_is_named_with_both_values(theirs, words):
    with link(users=1, frequency=2.45e9, theirs=theirs) as (base, _, _):
        assert wait_for(lambda: base.transmitter.news.disagreements) == ((0, words),)


def test_the_separate_blocks_pass_over_a_user_stations_settings_in_silence():
    graph, station = gr.top_block(), mpe.user_station(feedback=None)
    collector, transmitter = mpe.channel_collector(), mpe.transmitter(1, retransmit=True, lockstep=True)
    graph.connect(blocks.null_source(gr.sizeof_gr_complex), blocks.throttle(gr.sizeof_gr_complex, 1e5), station)
    graph.connect(transmitter, blocks.null_sink(gr.sizeof_gr_complex))
    graph.msg_connect(station, "feedback", collector, "estimate")
    graph.msg_connect(station, "feedback", transmitter, "feedback")
    told = Tap(graph, station, "feedback")
    with running(graph):
        assert told[1]["sample_rate"] == 1e6
    assert (collector.dropped, transmitter.dropped) == (0, 0)


@pytest.mark.parametrize("data", RELEASED)
def test_a_released_report_reads_the_same_without_pmts(data):
    ours, stock = channel_fields(plain.read(data)), channel_fields(pmt.deserialize_str(data))
    assert ours.keys() == stock.keys()
    for key, value in stock.items():
        np.testing.assert_array_equal(ours[key], value)


@given(st.sampled_from(RELEASED), st.integers(0, 400), st.binary(max_size=3), st.integers(0, 4))
def test_a_damaged_report_is_read_or_raises_a_value_error(data, place, inserted, removed):
    with contextlib.suppress(ValueError):
        assert np.isfinite(channel_fields(plain.read(data[:place] + inserted + data[place + removed :]))["H"]).all()
    with pytest.raises(ValueError, match="damaged"):
        plain.read(data[: place % len(data)])


def test_a_flood_of_bad_late_and_repeated_reports_is_counted_and_the_good_ones_are_served(tmp_path):
    junk = [RELEASED[0][:length] for length in range(0, 200, 7)] + [RELEASED[0]] * 30
    with on_the_clock(f"ipc://{tmp_path}/feedback") as (base, report):
        wait_for(lambda: report(*junk) and min(base.stats()[key] for key in ("malformed", "shed", "stale")) > 20)
        wait_for(lambda: report(*junk)["users"].tolist() == [0, 1])
        assert (base.failure, base.stats()["planner_restarts"]) == ("", 0)


def test_a_late_bad_or_impossible_report_does_not_displace_a_good_one():
    def report(sequence, user=0):
        return pmt.serialize_str(mpe.make_message(H=[1, 1j], noise=0.1, user=user, sequence=sequence, epoch=7))

    intake = Intake(Setup(LinkSettings(), PlanningSettings(), "", 2.0, 0.5, None, 0.0, 0.0, 0), lambda _: None)
    strays = [report(1, user) for user in range(1000, 1600)]
    for data in [*strays, report(10), report(5), report(11).replace(b"noise", b"other"), report(4)]:
        intake.take(data)
    assert [feedback.csi.sequence.tolist() for feedback, _ in intake.reports(60)] == [[10]]
    assert (intake.malformed, intake.shed) == (601, 2)


def test_a_planner_that_dies_is_started_again_and_at_the_third_time_the_station_stops(tmp_path):
    with on_the_clock(f"ipc://{tmp_path}/feedback") as (base, report):
        for deaths in range(3):
            wait_for(lambda: base.stats()["planner_restarts"] == deaths and base._planner.is_ready)  # noqa: B023
            frame = report()["sequence"]
            wait_for(lambda: report()["delay"] is not None and base.status()["sequence"] > frame)  # noqa: B023
            os.kill(base._planner.pid, signal.SIGKILL)
        assert "was killed by SIGKILL, for the third time" in wait_for(lambda: base.failure)


def test_frames_go_on_and_the_plan_is_withdrawn_while_a_precoder_does_not_return(tmp_path, capfd):
    (tmp_path / "mine.py").write_text(
        "import pathlib, time, numpy\n"
        "def f(H, noise):\n"
        f"    while pathlib.Path({str(tmp_path / 'stall')!r}).exists():\n"
        "        time.sleep(1)\n"
        "    return numpy.linalg.pinv(H)\n"
    )
    options = {"selector": "sus", "precoder": f"{tmp_path}/mine.py:f"}
    with on_the_clock(f"ipc://{tmp_path}/feedback", **options) as (base, report):
        wait_for(lambda: len(report()["users"]))
        (tmp_path / "stall").touch()
        frame = wait_for(lambda: report()["plans_expired"] and base.status()["sequence"])
        wait_for(lambda: report()["sequence"] > frame + 20)
        assert not len(base.status()["users"])
    assert "mine.py:f has not returned" in "".join(capfd.readouterr())


def test_a_function_that_cannot_travel_is_called_in_this_process(tmp_path):
    lock, calls = threading.Lock(), []

    def precoder(H, noise):
        with lock:
            calls.append(os.getpid())
        return np.linalg.pinv(H)

    with (
        pytest.warns(UserWarning, match="cannot be sent to another process"),
        on_the_clock(f"ipc://{tmp_path}/feedback", selector="sus", precoder=precoder) as (base, report),
    ):
        base.set_code("1/2")
        wait_for(lambda: report()["codes"] is not None and len(base.status()["codes"]))
        wait_for(lambda: len(report()["users"]))
    assert set(calls) == {os.getpid()}


def test_the_planner_never_outlives_a_killed_parent_and_a_held_address_is_refused(tmp_path):
    address = f"ipc://{tmp_path}/feedback"
    code = f"from gnuradio import mpe; s = mpe.base_station(feedback={address!r}); print(s._planner.pid, flush=True)"
    code += "; input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        try:
            planner = psutil.Process(int(parent.stdout.readline()))
            with pytest.raises(ValueError, match="another station or program holds it"):
                mpe.base_station(feedback=address)
        finally:
            parent.kill()
    wait_for(lambda: not planner.is_running() or planner.status() == psutil.STATUS_ZOMBIE)


def test_the_separate_transmitter_warns_of_a_missing_feedback_wire_and_of_the_wrong_frame_bits(capfd):
    graph, transmitter = gr.top_block(), mpe.transmitter(1, retransmit=True)
    graph.connect(transmitter, blocks.null_sink(gr.sizeof_gr_complex))
    transmitter.send(0, bytes(900))
    post(transmitter, "plan", mpe.make_message(U=[[1]], taps=[1], H=[[1]], noise=0.1, frame_bits=100))
    with running(graph):
        wait_for(lambda: transmitter.status().get("sequence", 0) > 150)
    log = "".join(capfd.readouterr())
    assert log.count("nothing has come to the port feedback") == log.count("Set the selector's frame_bits to 2048") == 1
