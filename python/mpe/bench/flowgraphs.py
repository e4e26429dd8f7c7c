"""Racing two flowgraphs, and the two ends of a link as one of them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import ComplexArray
from ..blocks._messages.plans import encode_plan
from ..blocks._pmt import symbol
from ..blocks.receiver import receiver
from ..blocks.transmitter import transmitter
from ..channels.fading import complex_normal
from ..mac import packets
from ..phy.coding.codes import CODES
from ..phy.header import Header, lowest_version
from ..phy.waveforms import make_waveform
from ..planning.plan import Plan
from ..precoding import ml_taps, precode
from ..settings import LinkSettings
from ..stations.flowgraph import Flowgraph
from ..streams import streams_of
from .measuring import Result, rayleigh, seconds

from gnuradio import blocks, gr  # isort: skip

COMPLEX = gr.sizeof_gr_complex
NOISE = 0.01


class Bench:
    """One timed flowgraph."""

    def __init__(self, buffer: int, samples: int) -> None:
        self.graph = Flowgraph()
        self.samples = samples
        self._buffer = buffer
        self.did_its_work: Callable[[], bool] = lambda: True

    def add(self, block: Any) -> Any:
        """Give a block this run's buffer size, and return it."""
        if self._buffer:
            block.set_log_level("warn")
            block.set_min_output_buffer(self._buffer)
        return block

    def play(self, samples: ComplexArray) -> Any:
        """Return a source that repeats some samples until the run ends."""
        head = self.add(blocks.head(COMPLEX, self.samples))
        self.graph.connect(self.add(blocks.vector_source_c(samples, True)), head)
        return head

    def drain(self, outputs: Sequence[Any]) -> None:
        """End the run after `samples` on the first output."""
        self.graph.connect(outputs[0], self.add(blocks.head(COMPLEX, self.samples)), blocks.null_sink(COMPLEX))
        for output in outputs[1:]:
            self.graph.connect(output, blocks.null_sink(COMPLEX))


def race_graphs(
    name: str, builders: Sequence[Callable[[Bench], None]], samples: float, buffer: int = 0, target: float = 1.0
) -> Result:
    """Return how many times as fast the first flowgraph is as the second."""
    times = []
    for build in 3 * list(builders):
        bench = Bench(buffer, int(samples))
        build(bench)
        times.append(seconds(bench.graph.run_to_end))
        if not bench.did_its_work():
            raise ValueError(f"{name}: the block did not do its work, so its speed means nothing.")
    ours = min(times[::2])
    stock = min(times[1::2])
    return Result(name, stock / ours, f"{samples / ours / 1e6:.1f} against {samples / stock / 1e6:.1f} MS/s", target)


@functools.cache
def plan_for(M: int, K: int) -> Plan:
    """Return a plan for a seeded channel."""
    H = rayleigh(1, K, M)[0]
    design = precode(H, NOISE)
    return Plan(0, streams_of(range(K)), design.U, design.taps, H=H, noise=np.full(K, NOISE))


def our_transmitter(bench: Bench, M: int = 4, **frame: Any) -> None:
    """Send the test pattern to 2M users from M antennas."""
    block = bench.add(transmitter(M, test_pattern=True, **frame))
    block.post(symbol("plan"), encode_plan(plan_for(M, 2 * M)))
    bench.did_its_work = lambda: len(block.status()["users"]) == 2 * M
    bench.drain([(block, antenna) for antenna in range(M)])


def with_noise(samples: ComplexArray) -> ComplexArray:
    """Return samples with seeded noise of the variance `NOISE`."""
    return samples + NOISE**0.5 * complex_normal(np.random.default_rng(0), len(samples))


@functools.cache
def received(code: str = "none", M: int = 4, qpsk: bool = False, **frame: Any) -> ComplexArray:
    """Return eight frames of 2M streams, as user 0 hears them. With `qpsk`, each user has two."""
    layout = make_waveform(LinkSettings(M, **frame))
    users = np.arange(M).repeat(2) if qpsk else np.arange(2 * M)
    H = rayleigh(1, 2 * M, M)[0]
    design = precode(H[:M], NOISE, modulation="qpsk") if qpsk else plan_for(M, 2 * M)
    assembler = layout.assembler()
    offsets = tuple(np.angle(design.taps / ml_taps(H[users], design.U)))
    size = layout.payload_bytes
    payloads = [CODES[code].encode(packets.pattern(CODES[code].capacity(size)), size)] * len(users)
    streams = tuple(stream._replace(code=code) for stream in streams_of(users.tolist()))
    headers = [Header(0, n, 0, streams, offsets, True, lowest_version(streams)) for n in range(8)]
    sent = np.hstack([assembler.assemble(header, design.U, payloads) for header in headers])
    return with_noise(H[0] @ sent / assembler.level)


def our_receiver(
    bench: Bench, code: str = "none", M: int = 4, qpsk: bool = False, report_period: float = 0.0, **frame: Any
) -> None:
    """Receive as one user among 2M streams, served in every frame."""
    block = bench.add(receiver(0, M, report_period=report_period, **frame))
    frames = bench.samples // make_waveform(LinkSettings(M, **frame)).samples
    bench.graph.connect(bench.play(received(code, M, qpsk, **frame)), block)

    def did_its_work() -> bool:
        stats = block.stats()
        decoded = code == "none" or (stats["packets"] >= frames - 1 and not stats["packet_errors"])
        return bool(stats["frames_served"] >= frames - 1 and stats["ber"] < 1e-3 and decoded)

    bench.did_its_work = did_its_work
