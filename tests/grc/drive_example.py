"""Run compiled examples until their users have received enough. Usage: drive_example.py SCRIPT [SCRIPT]

With two scripts, a USRP transmitter and a receiver, the simulated radio stands in for the devices.
"""

import json
import runpy
import sys
import time
from pathlib import Path

from gnuradio import gr, mpe, soapy, uhd
from gnuradio.mpe.radios import sockets
from PyQt5 import Qt

sys.path.append(str(Path(__file__).parents[1]))
from soapy_stand_in import SoapyStandIn

AIR, FEEDBACK, CARRIER = "ipc://air", "ipc://feedback", 915e6


class Device(gr.hier_block2):
    """Takes the calls that the real block has, and no others."""

    def __getattr__(self, name):
        if name.startswith(("set_", "clear_")) and hasattr(self.real, name):
            return lambda *arguments: None
        return super().__getattr__(name)

    def get_samp_rate(self):
        return 1e6


class Streamer(gr.sync_block):
    """Knows when the sink has started. A B210 takes its time over that."""

    def __init__(self):
        super().__init__("streamer", ["complex64"], None)
        self.started = False

    def start(self):
        time.sleep(0.2)
        self.started = True
        return True

    def work(self, input_items, output_items):
        return len(input_items[0])


class Sink(Device):
    """Its time jumps when it starts, as a B210's does."""

    real = uhd.usrp_sink

    def __init__(self, address, stream_args, length_tag):
        antennas = len(stream_args.channels)
        super().__init__("sink", gr.io_signature(antennas, antennas, 8), gr.io_signature(0, 0, 0))
        self.radio = radio = mpe.simulated_radio(
            antennas, 1, burst=length_tag == "packet_len", real_time=True, queue_depth=150_000
        )
        self.streamer, self.readings, self.locks_read = Streamer(), [], set()
        self.connect(radio, self.streamer)
        self.clocks = {}
        for antenna in range(antennas):
            self.connect((self, antenna), (radio, antenna))
        self.connect(radio, sockets.air_out(AIR, 0))
        self.message_port_register_hier_out("async_msgs")
        self.msg_connect(radio, "async_msgs", self, "async_msgs")

    def get_time_now(self):
        self.readings.append(started := self.streamer.started)
        return uhd.time_spec(self.radio.time() if started else -1000.0)

    def set_clock_source(self, source, board):
        self.clocks[board] = source

    def get_clock_source(self, board):
        return self.clocks[board]

    def get_num_mboards(self):
        return len(self.clocks)

    def get_mboard_sensor_names(self, board):
        return ["ref_locked"]

    def get_mboard_sensor(self, name, board):
        self.locks_read.add(board)
        return uhd.sensor_value_t(name, True, "locked", "unlocked")

    def get_center_freq(self, channel):
        return CARRIER


class Source(Device):
    real = uhd.usrp_source

    def __init__(self, address, stream_args):
        super().__init__("source", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, 8))
        self.connect(sockets.air_in(AIR, 0), self)


def soapy_source(*arguments):
    return SoapyStandIn(sockets.air_in(AIR, 0), 1e6, CARRIER)


def build(script, **parameters):
    names = runpy.run_path(script)
    graph = names[script.removesuffix(".py")](**parameters)
    if hasattr(graph, "usrp") and "snippets_main_after_init" in names:
        names["snippets_main_after_init"](graph)
    return graph


def pump(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        application.processEvents()
        time.sleep(0.01)


def sending_end(graph):
    """Return a flowgraph's base station, or its transmitter if it has the blocks apart."""
    return next(block for block in vars(graph).values() if isinstance(block, (mpe.base_station, mpe.transmitter)))


def more_bits():
    before = [counter.stats()["bits"] for counter in counters]
    pump(lambda: all(counter.stats()["bits"] > bits + 20_000 for counter, bits in zip(counters, before)))


def ber_between_stalls():
    """A busy computer starves a radio that runs in real time, so measure where the sender reports no such thing."""
    marks, deadline = [], time.monotonic() + 90
    while len(marks) < 4 or marks[-4][0] != marks[-1][0]:
        assert time.monotonic() < deadline
        more_bits()
        status = sending_end(sender).status()
        marks.append((status["underflows"] + status["late"], counters[0].stats()))
    first, last = marks[-3][1], marks[-2][1]  # with a margin on each side, as reports and samples travel apart
    return (last["errors"] - first["errors"]) / (last["bits"] - first["bits"])


def the_dashboard_follows_the_controls():
    def column(title):
        titles = [table.horizontalHeaderItem(index).text() for index in range(table.columnCount())]
        return [table.item(row, titles.index(title)).text() for row in range(table.rowCount())]

    def says(text, widget=graph.dashboard.widget):
        return any(text in label.text() and not label.isHidden() for label in widget.findChildren(Qt.QLabel))

    def two_are_served_and_the_rest_covered():
        states = column("State")
        covered = [says("not served", getattr(graph, f"_points{user}_win")) for user in range(4)]
        return states.count("served") == 2 and covered == [state != "served" for state in states]

    def broken(H, noise):
        raise ArithmeticError("no luck")

    graph.set_selection("phase-aware")
    graph.set_precoding("zf")
    pump(two_are_served_and_the_rest_covered)
    graph.restart.click()
    pump(lambda: column("Bits").count("0") >= 1 and "-" not in column("Bits"))
    graph.design.set_method(broken)
    pump(lambda: says("the precoder fails") and says("no luck"))


def four_users_are_served_across_the_band():
    assert graph.radio._level == sending_end(graph).level
    pump(lambda: min(counter.stats()["packets"] for counter in counters) > 100)
    assert sorted(sending_end(graph).status()["users"]) == [0, 1, 2, 3]
    assert all(counter.stats()["packet_errors"] < 0.05 * counter.stats()["packets"] for counter in counters)


def count_faults():
    blocks = [block for graph in graphs for block in vars(graph).values()]
    blocks += [block.transmitter for block in blocks if isinstance(block, mpe.base_station)]
    blocks += [block.receiver for block in blocks if isinstance(block, mpe.user_station)]
    return sum(block.dropped for block in blocks if "dropped" in getattr(block, "__dict__", ()))


application = Qt.QApplication([])
uhd.usrp_sink, uhd.usrp_source, soapy.source = Sink, Source, soapy_source
if len(sys.argv) == 3:
    sender = build(sys.argv[1], frequency=CARRIER, gain=10, feedback=FEEDBACK)
    sender.usrp.readings.clear()  # those for the timed tune
    graphs = [sender, build(sys.argv[2], antennas=int(sys.argv[1][-4]), frequency=CARRIER, feedback=FEEDBACK)]
else:
    graphs = [build(sys.argv[1])]
counters = [
    block for block in vars(graphs[-1]).values() if isinstance(block, (mpe.user_station, mpe.receiver, mpe.ber_meter))
]
for graph in graphs:
    graph.start()
try:
    more_bits()
    wideband = len(graphs) == 1 and hasattr(graph, "waveform")
    if wideband:
        four_users_are_served_across_the_band()
    elif len(graphs) == 1:
        graph.set_snr(25)
        graph.set_precoding("wl-mmse")
        graph.set_selection("all")
        more_bits()
    bers = [ber_between_stalls()] if len(graphs) == 2 else [counter.stats()["ber"] for counter in counters]
    table = graph.dashboard.widget.findChild(Qt.QTableWidget)
    pump(lambda: table.rowCount() == len(counters))
    faults = count_faults()
    if not wideband and "zf" in getattr(graph, "_precoding_options", ()):  # released examples have no such menu
        the_dashboard_follows_the_controls()
finally:
    for graph in graphs:
        graph.stop()
        graph.wait()
result = {"faults": faults, "bers": bers}
if len(graphs) == 2:
    result |= {"started_when_read": sorted(set(sender.usrp.readings)), "locks": sorted(sender.usrp.locks_read)}
print(json.dumps(result))
