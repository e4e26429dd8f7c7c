"""The simulated air as a program of its own."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pmt
import pytest
from flowgraphs import running, tag
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.blocks._messages.radio import decode_sink_event, encode_time
from gnuradio.mpe.radios.simulated import handover, kernels, timeline
from gnuradio.mpe.radios.simulated.radio import Simulated

RATE = 1e5
ROOM = {"seed": 5, "level": 0.3, "delay_spread": 5e-6, "doppler": 3}


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextlib.contextmanager
def opened(folder, graph=None, burst=True):
    with contextlib.closing(Simulated(f"ipc://{folder}/air", 2, **ROOM)) as radio:
        yield radio, radio.open_sink(graph, 2, RATE, burst)


def burst(offset, sample):
    return [tag(offset, "packet_len", pmt.from_long(1000)), tag(offset, "tx_time", encode_time(sample, RATE))]


def test_a_stock_source_gets_the_blocks_own_samples_and_a_late_burst_is_reported(tmp_path, rng, monkeypatch):
    class Clock:
        """The station's, which stands still. The air follows the true one from the same origin."""

        origin = None

        def monotonic(self):
            self.origin = self.origin or time.monotonic() + 1  # time for the subscription to arrive
            return self.origin

    sent = 0.2 * rng.standard_normal((2, 3000))

    def feed(graph, inputs):
        tags = [*burst(0, 100), *burst(1000, 600), *burst(2000, 3000)]
        for samples, endpoint in zip(sent, inputs):
            graph.connect(blocks.vector_source_c(samples, False, 1, tags), endpoint)

    graph = gr.top_block()
    block = mpe.simulated_radio(2, 2, RATE, burst=True, **ROOM)
    expected = blocks.vector_sink_c()
    feed(graph, [(block, 0), (block, 1)])
    graph.connect((block, 0), blocks.null_sink(8))
    graph.connect((block, 1), expected)
    graph.run()

    monkeypatch.setattr(timeline, "time", Clock())
    monkeypatch.setattr(timeline, "_LONGEST_LAG_SECONDS", 20)
    graph = gr.top_block()
    heard = blocks.vector_sink_c()
    events = blocks.message_debug()
    with opened(tmp_path, graph) as (radio, sink):
        feed(graph, sink.inputs)
        graph.msg_connect(sink.events, "async_msgs", events, "store")
        graph.connect(radio.open_source(1, RATE).output, heard)
        with running(graph):
            until(lambda: len(heard.data()) > 5000 and events.num_messages() == 2)
        assert radio.channel_at(0.1, [1e4]) == pytest.approx(block.channel_at(0.1, [1e4]))
    wanted = np.array(expected.data())
    assert len(wanted) > 3900
    np.testing.assert_allclose(heard.data()[: len(wanted)], wanted, atol=1e-4 * np.abs(wanted).max())
    assert sorted((str(each.key), each.offset, str(each.value)) for each in heard.tags()) == sorted(
        (str(each.key), each.offset, str(each.value)) for each in expected.tags()
    )
    assert decode_sink_event(events.get_message(0))[0] == ["time_error"]
    assert not radio.failure
    assert not list(tmp_path.iterdir())


def test_the_ring_wraps_keeps_the_queues_depth_and_reports_running_dry(monkeypatch):
    class Clock:
        now = 100.0

        def monotonic(self):
            return self.now

    monkeypatch.setattr(timeline, "time", clock := Clock())
    line = handover.SharedTimeline(1, 1024.0, 10_240)
    arrivals = handover.Arrivals(line.handover)
    line.start()
    sent = 0
    for second in range(40):
        while count := line.room():
            space = line.space(1, count)
            space[0] = sent + np.arange(count)
            line.put(space, last=False)
            sent += count
        assert sent == 10_240 + 1024 * second
        arrivals.read()
        due = timeline.gathered(arrivals.pieces, 1, 1024 * second, 1024 * (second + 1))
        assert due[0].tolist() == list(range(1024 * second, 1024 * (second + 1)))
        clock.now += 1
    assert (arrivals.origin, line.events()) == (100, [])
    clock.now += 60
    line.room()
    assert line.events() == [(sent / 1024, "underflow", 0)]
    line.hang_up()
    os.close(line.handover.memory)
    os.close(line.handover.notices)


def test_a_held_address_is_refused_ctrl_c_is_ignored_and_a_death_is_a_failure(tmp_path):
    with opened(tmp_path) as (radio, _):
        air = radio._process._process.pid
        os.kill(air, signal.SIGINT)
        with pytest.raises(ValueError, match="air-0: another station or program holds it"), opened(tmp_path):
            pass
        assert sorted(path.name for path in tmp_path.iterdir()) == ["air-0", "air-1"]
        assert not radio.failure
        os.kill(air, signal.SIGKILL)
        until(lambda: radio.failure)
    assert radio.failure == "the simulated air's program ended: it was killed by signal 9."


def test_the_air_ends_with_a_killed_station_and_leaves_no_files(tmp_path):
    station = (
        "import os, sys; from gnuradio.mpe.radios.simulated.radio import Simulated; "
        "radio = Simulated(sys.argv[1]); radio.open_sink(None, 1, 1e5, True); "
        "print(os.listdir(), flush=True); os.kill(os.getpid(), 9)"
    )
    command = [sys.executable, "-c", station, f"ipc://{tmp_path}/air"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120, check=False)
    assert result.stdout == "['air-0']\n"  # and the standard error, which the air shares, has been closed
    assert not list(tmp_path.iterdir())


def test_the_sinks_copy_clips_each_part_and_zeroes_what_is_no_sample():
    source = np.array([0.5 - 1j, 3 - 2j, complex(np.nan, 0.5), complex(2, np.inf)], np.complex64)
    target = np.empty_like(source)
    assert kernels.copy_clipped(source, target) == 2
    assert target.tolist() == [0.5 - 1j, 1 - 1j, 0, 0]
