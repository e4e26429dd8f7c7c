"""Whether memory stays flat as a run goes on."""

from collections.abc import Iterator

from .._gnuradio import require_gnuradio
from .measuring import Result
from .peak_memory import peak_megabytes

require_gnuradio()

_LINK = """
import sys
from gnuradio.mpe.radios.simulated.radio import Simulated
from gnuradio.mpe.settings import LinkSettings, PlanningSettings
from gnuradio.mpe.stations.flowgraph import Flowgraph, wait_until
from gnuradio.mpe.stations.receiving import ReceiveEnd
from gnuradio.mpe.studies.link.separate_blocks import SeparateBlocks

graph = Flowgraph()
settings = LinkSettings()
end = SeparateBlocks(graph, settings, PlanningSettings(frame_bits=1024), test_pattern=True, burst=True)
radio = Simulated(users=4)
end.feed(radio.open_sink(graph, 2, 1e6, burst=True))
graph.msg_connect(end.transmitter, "status", end.collector, "clock")
for user in range(4):
    graph.chain("estimate", ReceiveEnd(graph, settings, user, (radio.block, user)).receiver, end.collector)
frame = lambda: end.transmitter.status().get("sequence", 0)
with graph.running():
    wait_until(lambda: frame() >= float(sys.argv[1]), frame, poll=0.05)
"""
_FLOOD = """
import sys
import numpy as np
from gnuradio import mpe
from gnuradio.mpe.blocks._pmt import pdu, symbol
from gnuradio.mpe.stations.flowgraph import Flowgraph

graph = Flowgraph()
rows = np.random.default_rng(0).normal(size=(997, 4)).view(complex)
collector = mpe.channel_collector(2)
graph.chain("channels", collector, mpe.user_selector(), mpe.precoder_design())
with graph.running():
    for count in range(int(float(sys.argv[1]))):
        collector.post(symbol("estimate"), pdu({"user": count % 50, "noise": 0.1}, rows[count % len(rows)]))
"""
_ONE_DRAW = """
import math, sys
from gnuradio import mpe

frames = math.ceil(float(sys.argv[1]))
mpe.run_link(selector="sus", precoder="zf", users=4, frames=frames, frames_per_draw=frames, processes={processes})
"""
# Its precoder ends the sweep at the first draw.
_SWEEP = """
import math, sys
from gnuradio import mpe

try:
    mpe.run_sweep(selector="sus", precoder=lambda H, noise: 1 / 0, draws=math.ceil(float(sys.argv[1])), workers=1)
except ValueError as error:
    if "ZeroDivisionError" not in str(error):
        raise
"""


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    for name, code, length, unit in (
        ("the closed link", _LINK, 100, "frames"),
        ("one draw of link", _ONE_DRAW.format(processes=False), 85, "frames"),
        ("link with receivers in processes", _ONE_DRAW.format(processes=True), 85, "frames"),
        ("a sweep up to its first draw", _SWEEP, 10**7, "draws"),
        ("a flood of estimates", _FLOOD, 15_000, "messages"),
    ):
        peak_megabytes(code, "1")  # any compiling happens here
        short, long = (peak_megabytes(code, str(factor * length * effort)) for factor in (1, 10))
        detail = f"{short:.0f} MB for {length * effort:,.0f} {unit}, {long:.0f} MB for ten times as many"
        yield Result(f"memory of a long over a short run: {name}", long / short, detail, at_most=1.05)
