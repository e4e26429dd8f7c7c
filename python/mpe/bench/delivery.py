"""What reliable delivery costs: in goodput, and in memory."""

import filecmp
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..blocks.channel_collector import channel_collector
from ..blocks.precoder_design import precoder_design
from ..blocks.receiver import receiver
from ..blocks.stream_input import stream_input
from ..blocks.stream_output import stream_output
from ..blocks.transmitter import transmitter
from ..radios.simulated.simulated_radio import simulated_radio
from ..stations.flowgraph import Flowgraph, wait_until
from .measuring import Result
from .peak_memory import peak_megabytes

from gnuradio import blocks  # isort: skip

_SNR = 25
_TRANSFER = f"import sys; from {__name__} import _transfer; _transfer(*sys.argv[1:])"


def _link(graph: Flowgraph, users: int, retransmit: bool) -> tuple[transmitter, list[receiver]]:
    sender = transmitter(2, retransmit=retransmit, seed=0)
    receivers = [receiver(user) for user in range(users)]
    radio = simulated_radio(2, users, snr=_SNR, seed=1)
    collector = channel_collector(2)
    design = precoder_design()
    for antenna in range(2):
        graph.connect((sender, antenna), (radio, antenna))
    for user, block in enumerate(receivers):
        graph.connect((radio, user), block)
        graph.chain("estimate", block, collector)
        graph.msg_connect(block, "estimate", sender, "feedback")
    graph.msg_connect(sender, "status", collector, "clock")
    graph.chain("channels", collector, design)
    graph.chain("plan", design, sender)
    return sender, receivers


def _goodput(size: int, frames: int, retransmit: bool) -> float:
    """Return the bytes delivered to four users for each frame on air, while their queues are kept full."""
    graph = Flowgraph()
    data = np.random.default_rng(0).bytes(size)
    sender, receivers = _link(graph, 4, retransmit)

    def after(key: str, counts: list[int]) -> np.ndarray:
        def reached() -> bool:
            for user in range(len(receivers)):
                while sender.send(user, data):
                    pass
            return all(block.stats()[key] >= count for block, count in zip(receivers, counts))

        wait_until(reached, lambda: min(block.stats()[key] for block in receivers), poll=0.005)
        return np.array([(stats["frames"], stats["packets"]) for stats in map(receiver.stats, receivers)])

    with graph.running():
        first = after("packets", [10] * len(receivers))
        on_air, delivered = (after("frames", list(first[:, 0] + frames)) - first).T
    if not delivered.all() or any(("retransmitted" in counts) != retransmit for counts in sender.counts().values()):
        raise ValueError("the link did not do its work, so its goodput means nothing.")
    return float(size * np.sum(delivered / on_air))


def _transfer(source: str, target: str) -> None:
    graph = Flowgraph()
    entry = stream_input()
    end = stream_output()
    sender, (listener,) = _link(graph, 1, True)
    graph.connect(blocks.file_source(1, source), entry)
    graph.connect(end, blocks.file_sink(1, target))
    graph.chain("packets", entry, sender)
    graph.chain("packets", listener, end)
    graph.chain("progress", end, entry)
    graph.run_to_end()


def _memory(size: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "sent")
        target = Path(folder, "received")
        source.write_bytes(np.random.default_rng(0).bytes(size))
        peak = peak_megabytes(_TRANSFER, str(source), str(target))
        if not filecmp.cmp(source, target, shallow=False):
            raise ValueError("the file did not arrive whole, so the memory that it took means nothing.")
    return peak


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results. The goodputs come first, so that any compiling is over before memory is read."""
    for size in (120, 1016):  # the second fills a frame exactly, which is the best case without retransmission
        ours, plain = (_goodput(size, int(200 * effort), retransmit) for retransmit in (True, False))
        detail = f"{ours:,.0f} against {plain:,.0f} bytes a frame at {_SNR} dB"
        yield Result(f"goodput with over without retransmission, {size}-byte packets", ours / plain, detail, 0.97)
    size = int(200_000 * effort)
    small = _memory(size)
    large = _memory(10 * size)
    detail = f"{small:.1f} MB for {size:,} bytes, {large:.1f} MB for ten times as many"
    yield Result("memory of a large over a small file transfer", large / small, detail, at_most=1.05)
