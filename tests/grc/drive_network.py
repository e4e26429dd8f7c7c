"""Send datagrams through the compiled network example, and read its dashboard. Usage: drive_network.py SCRIPT"""

import contextlib
import json
import runpy
import socket
import sys
import time

from gnuradio import mpe
from PyQt5 import Qt


def bound():
    end = socket.socket(type=socket.SOCK_DGRAM)
    end.bind(("127.0.0.1", 0))
    end.setblocking(False)
    return end


def pump(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        application.processEvents()
        time.sleep(0.02)


def five_have_come():
    """Keep sending, since a queue drops what waits too long."""
    for user, far in enumerate(outlets):
        near.sendto(f"for {user}".encode(), inlets[user])
        with contextlib.suppress(BlockingIOError):
            received[user].append(far.recv(65536).decode())
    return min(map(len, received)) >= 5


def is_on_the_dashboard():
    return table.rowCount() == 2 and all(int(table.item(user, 0).text().replace(",", "")) >= 5 for user in range(2))


application = Qt.QApplication([])
near, *outlets = bound(), bound(), bound()
with bound() as first, bound() as second:
    inlets = first.getsockname(), second.getsockname()
ports = {f"in_port{user}": address[1] for user, address in enumerate(inlets)}
ports |= {f"out_port{user}": far.getsockname()[1] for user, far in enumerate(outlets)}
graph = runpy.run_path(sys.argv[1])["network_qt"](feedback="ipc://feedback", **ports)
recorder = mpe.recorder("record.jsonl")
for source in ((graph.base, "status"), (graph.user0, "stats"), (graph.user1, "stats")):
    graph.msg_connect(*source, recorder, "stats")
table = graph.dashboard.widget.findChildren(Qt.QTableWidget)[1]
received = [[], []]
graph.resize(1300, 400)
graph.show()
graph.start()
try:
    pump(five_have_come)
    pump(is_on_the_dashboard)
    assert table.isVisible()
    graph.grab().save("window.png")
finally:
    graph.stop()
    graph.wait()
    for station in (graph.user0, graph.user1, graph.base):
        station.close()
print(json.dumps({"received": received, "faults": graph.dashboard.dropped + recorder.dropped}))
