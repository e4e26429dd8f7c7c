"""Run compiled examples until their users have received enough. Usage: drive_example.py SCRIPT [SCRIPT]

With two scripts, a USRP transmitter and a USRP receiver, the simulated radio stands in for the devices.
"""

import json
import runpy
import sys
import time

from gnuradio import blocks, gr, mpe, uhd, zeromq
from PyQt5 import Qt

AIR, FEEDBACK = "ipc://air", "ipc://feedback"


class Device(gr.hier_block2):
    """Takes the calls that the real block has, and no others."""

    def __getattr__(self, name):
        if name.startswith("set_") and hasattr(self.real, name):
            return lambda *arguments: None
        return super().__getattr__(name)

    def get_samp_rate(self):
        return 1e6


class Sink(Device):
    real = uhd.usrp_sink

    def __init__(self, address, stream_args, length_tag):
        antennas = len(stream_args.channels)
        super().__init__("sink", gr.io_signature(antennas, antennas, 8), gr.io_signature(0, 0, 0))
        radio = mpe.simulated_radio(antennas, 1, burst=length_tag == "packet_len")
        for antenna in range(antennas):
            self.connect((self, antenna), blocks.throttle(8, 1e6), (radio, antenna))
        self.connect(radio, zeromq.pub_sink(8, 1, AIR, 20, True))
        self.message_port_register_hier_out("async_msgs")
        self.msg_connect(radio, "async_msgs", self, "async_msgs")


class Source(Device):
    real = uhd.usrp_source

    def __init__(self, address, stream_args):
        super().__init__("source", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, 8))
        self.connect(zeromq.sub_source(8, 1, AIR, 20, True), self)


def build(script, **parameters):
    return runpy.run_path(script)[script.removesuffix(".py")](**parameters)


def pump(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        application.processEvents()
        time.sleep(0.01)


def more_bits():
    before = [counter.stats()["bits"] for counter in counters]
    pump(lambda: all(counter.stats()["bits"] > bits + 20_000 for counter, bits in zip(counters, before)))


application = Qt.QApplication([])
uhd.usrp_sink, uhd.usrp_source = Sink, Source
if len(sys.argv) == 3:
    sender = build(sys.argv[1], frequency=2.4e9, gain=10, feedback=FEEDBACK)
    graphs = [sender, build(sys.argv[2], antennas=int(sys.argv[1][-4]), feedback=FEEDBACK)]
else:
    graphs = [build(sys.argv[1])]
counters = [block for block in vars(graphs[-1]).values() if isinstance(block, (mpe.receiver, mpe.ber_meter))]
for graph in graphs:
    graph.start()
try:
    more_bits()
    if len(graphs) == 1:
        graph.set_snr(25)
        graph.set_precoding("wl-mmse")
        graph.set_selection("all")
        more_bits()
    table = graph.dashboard.widget.findChild(Qt.QTableWidget)
    pump(lambda: table.rowCount() == len(counters))
finally:
    for graph in graphs:
        graph.stop()
        graph.wait()
faults = sum(
    block.dropped for graph in graphs for block in vars(graph).values() if "dropped" in getattr(block, "__dict__", ())
)
print(json.dumps({"faults": faults, "bers": [counter.stats()["ber"] for counter in counters]}))
