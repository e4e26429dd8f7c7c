"""Opening and tuning, through the real drivers. test_drivers.py runs this in one process among the test devices."""

import itertools
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr, mpe, uhd
from gnuradio.mpe.blocks._addresses import feedback_socket
from gnuradio.mpe.radios import soapy, usrp
from gnuradio.mpe.radios.rehearsal.lab import B210, DONGLES, TWO_X310S, Lab
from gnuradio.mpe.radios.usrp import Usrp, lock_and_tune
from gnuradio.mpe.settings import RadioSettings
from support import wait_for

LAB = Lab(Path(os.environ["GR_MPE_LAB"]), Path())
X310 = "type=rehearsal,product=X310"
SERIALS = itertools.count()  # UHD would hand back a device that an earlier case has left open


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(usrp, "_LOCK_SECONDS", 0.1)
    monkeypatch.setattr(soapy, "_RETRY_SECONDS", 0.01)


def opened(device=B210, antennas=2, rate=1e6, frequency=2.45e9, gain=10, burst=True, **settings):
    radio = Usrp(RadioSettings("uhd", f"{device},serial={next(SERIALS)}", frequency, gain, **settings))
    return radio, radio.open_sink(None, antennas, rate, burst).events


def radiated(sink, antennas):
    """Start the sink, send one untimed burst, and return what the air saw."""
    before = LAB.emission().samples
    graph = gr.top_block()
    length = gr.python_to_tag((0, pmt.intern("packet_len"), pmt.from_long(1000), pmt.PMT_F))
    for antenna in range(antennas):
        graph.connect(blocks.vector_source_c(np.ones(1000), False, 1, [length]), (sink, antenna))
    graph.run()
    assert LAB.emission().samples > before
    return LAB.emission()


def as_released(rate):
    """Make a sink as the released flowgraphs do, before their snippet."""
    sink = uhd.usrp_sink(
        f"{B210},serial={next(SERIALS)}", uhd.stream_args(cpu_format="fc32", channels=[0, 1]), "packet_len"
    )
    sink.set_samp_rate(rate)
    for channel in range(2):
        sink.set_center_freq(uhd.tune_request(2.45e9, rate), channel)
    return sink


def test_the_test_b210_moves_a_plainly_tuned_carrier_as_uhds_source_says():
    assert radiated(as_released(10e6), 2).carriers == (2.46e9, 2.46e9)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("megasamples", [*range(1, 21), 3.84, 7.68, 7.69, 15.36, 15.37])
def test_a_b210_is_on_the_frequency_asked_at_every_rate(megasamples, antennas, monkeypatch):
    monkeypatch.setattr(usrp, "_TUNE_LEAD_SECONDS", 0.001)
    rate = megasamples * 1e6
    emission = radiated(opened(antennas=antennas, rate=rate)[1], antennas)
    assert emission.carriers == pytest.approx([2.45e9] * antennas, abs=1)
    assert emission.sample_rate == pytest.approx(rate)


@pytest.mark.parametrize("rate", [10e6, 20e6])
def test_released_flowgraphs_get_the_right_frequency_too(rate):
    sink = as_released(rate)
    lock_and_tune(sink, 2.45e9, rate, 2)
    assert radiated(sink, 2).carriers == (2.45e9, 2.45e9)


def test_the_analogue_filter_passes_the_band_beside_the_lo():
    assert 3e6 <= opened()[1].get_bandwidth(1) < 4e6


@pytest.mark.parametrize("reference", ["", "external"])
def test_a_b210s_time_does_not_step_after_the_start(reference):
    radio, sink = opened(reference=reference)
    earliest = radio.time() - time.monotonic()
    latest = -time.monotonic() + radio.time()
    radiated(sink, 2)
    edge = sink.get_time_last_pps(0).get_real_secs()
    wait_for(lambda: abs(sink.get_time_last_pps(0).get_real_secs() - edge) > 0.5)
    assert radio.time() - time.monotonic() < latest + 0.001
    assert -time.monotonic() + radio.time() > earliest - 0.001


def test_a_radio_that_changes_as_it_starts_sends_nothing():
    radio, sink = opened(antennas=1)
    sink.set_center_freq(2.46e9, 0)
    before = LAB.emission().samples
    graph = gr.top_block()
    graph.connect(mpe.transmitter(1, burst=True, clock=radio.time), sink)
    graph.run()
    assert LAB.emission().samples == before
    assert "nothing was sent" in radio.failure


def test_ubx_boards_below_1_ghz_are_tuned_so_that_their_phases_repeat():
    _, sink = opened(TWO_X310S, 4, frequency=915e6, reference="external")
    assert all(sink.get_sensor("phase_repeats", channel).to_bool() for channel in range(4))
    assert [sink.get_time_source(board) for board in range(2)] == ["external"] * 2


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"gain": 95}, "`gain` must be from 0 to 89.75 dB, but got 95"),
        ({"gain": -1}, "from 0 to 89.75 dB, but got -1"),
        ({"device": X310, "antennas": 1, "gain": 40}, "from 0 to 31.5 dB, but got 40"),
        ({"antennas": 4}, "fewer than 4 channels, so lower `antennas`"),
        ({"rate": 40e6}, "at most 3.072e\\+07, but got 4e\\+07"),
        ({"frequency": 24e9}, "cannot tune to 2.4e\\+10 Hz"),
        ({"device": TWO_X310S, "antennas": 4}, "^2 USRPs run on their own clocks"),
        ({"device": f"{X310},missing=10mhz", "reference": "external"}, "^USRP 0 did not lock to its external clock"),
        ({"device": f"{B210},missing=pps", "reference": "external"}, "`clock_source=external` `time_source=internal`"),
        ({"device": X310, "burst": False}, "Leave `continuous` out"),
        (
            {"device": "type=rehearsal,product=B200mini", "clock_source": "external", "time_source": "external"},
            "^a B200mini takes 10 MHz or PPS",
        ),
    ],
)
def test_what_a_usrp_cannot_do_is_refused_before_it_transmits(settings, error):
    before = LAB.emission().samples
    with pytest.raises(ValueError, match=error):
        opened(**settings)
    assert LAB.emission().samples == before


@pytest.mark.parametrize(
    ("model", "sources", "clock", "pps"),
    [
        ("B210", {}, "internal", "internal"),
        ("B210", {"reference": "external"}, "external", "external"),
        ("B210", {"clock_source": "external"}, "external", "internal"),
        ("B210", {"reference": "external", "time_source": "internal"}, "external", "internal"),
        ("B200mini", {"reference": "external"}, "external", "internal"),
        ("B205mini", {"time_source": "external"}, "internal", "external"),
    ],
)
def test_clock_and_pps_are_set_apart(model, sources, clock, pps):
    settings = RadioSettings("uhd", f"type=rehearsal,product={model},serial={next(SERIALS)}", 2.4e9, 10, **sources)
    source = Usrp(settings).open_source(0, 1e6).output
    assert (source.get_clock_source(0), source.get_time_source(0)) == (clock, pps)


def dongle(serial):
    return soapy.Soapy(RadioSettings("soapy", f"driver=rtlsdr,serial={serial}", 915e6, 20)).open_source(0, 1e6)


def test_a_dongles_dc_spike_is_filtered_out_and_its_bandwidth_is_set():
    source = dongle(DONGLES[0])
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(source.output, blocks.head(8, 20_000), sink)
    graph.run()
    assert np.mean(np.abs(sink.data()[1000:]) ** 2) < 1e-3 * 0.4**2
    assert source.output.parts[0].get_bandwidth(0) == pytest.approx(2.1e6)


def test_a_dongle_that_another_holds_is_tried_again_and_equal_serials_are_explained(monkeypatch):
    hold = "import fcntl, sys; fcntl.flock(claim := open(sys.argv[1], 'w'), fcntl.LOCK_EX); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, LAB.folder / "dongle-1"], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(ValueError, match="could not open .*all ship with one serial.*rtl_eeprom"):
            dongle(DONGLES[1])
        monkeypatch.setattr(time, "sleep", lambda pause: pause and holder.poll() is None and holder.communicate(b"\n"))
        assert dongle(DONGLES[1]).sample_rate == 1e6


@pytest.mark.parametrize(("host", "bound"), [("localhost", "127.0.0.1"), ("lo", "127.0.0.1"), ("own", "0.0.0.0")])
def test_feedback_binds_a_host_by_its_name(host, bound, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "own")
    monkeypatch.setattr(socket, "gethostbyname", {"localhost": "127.0.0.1", "own": "127.0.1.1"}.get)
    port = 5550 + len(host)
    with feedback_socket(f"tcp://{host}:{port}") as feedback:
        assert feedback.getsockopt_string(zmq.LAST_ENDPOINT) == f"tcp://{bound}:{port}"
