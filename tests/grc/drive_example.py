"""Run compiled examples until their users have received enough. Usage: drive_example.py SCRIPT [SCRIPT]

With two scripts, a USRP transmitter and a receiver, it must run among the test devices.
"""

import json
import runpy
import sys
import time

from gnuradio import mpe
from gnuradio.mpe.radios.rehearsal.lab import B210, DONGLES, TWO_X310S
from PyQt5 import Qt

FEEDBACK, CARRIER = "ipc://feedback", 915e6


def build(script, **parameters):
    names = runpy.run_path(script)
    graph = names[script.removesuffix(".py")](**parameters)
    if parameters and "snippets_main_after_init" in names:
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
        marks.append((status["underflows"] + status["late"] + counters[0].stats()["overflows"], counters[0].stats()))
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
if len(sys.argv) == 3:
    antennas = int(sys.argv[1][-4])
    device, gain = (B210, 70) if antennas == 2 else (TWO_X310S, 12)
    radio = {"serial": DONGLES[0]} if "soapy" in sys.argv[2] else {"device": f"{B210},serial=1"}
    sender = build(sys.argv[1], device=device, frequency=CARRIER, gain=gain, feedback=FEEDBACK)
    graphs = [sender, build(sys.argv[2], **radio, antennas=antennas, frequency=CARRIER, feedback=FEEDBACK)]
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
    result["phase_repeats"] = sender.usrp.get_sensor("phase_repeats", 0).to_bool()
print(json.dumps(result))
