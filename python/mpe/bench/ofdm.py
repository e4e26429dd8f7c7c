"""The two ends on OFDM against `digital.ofdm_tx` and `digital.ofdm_rx`, with BPSK and packets of the same length.

The stock blocks hold a whole packet in one buffer, so by default they take none much over 256 bytes. GNU Radio reads
its buffer size once, on loading. So the race with full packets runs in a process of its own.
"""

import functools
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import ComplexArray
from ..mac.tx.plans import PlanOnAir
from ..phy.header import Header
from ..phy.waveforms import make_waveform
from ..planning.plan import Plan
from ..precoding import precode
from ..settings import REPORT_PERIOD, LinkSettings
from ..streams import streams_of
from .flowgraphs import NOISE, Bench, our_receiver, our_transmitter, race_graphs, with_noise
from .measuring import Result, race, rayleigh

from gnuradio import blocks, digital  # isort: skip

_CRC = 4  # bytes that the stock transmitter adds
_PACKETS = 8  # that are played over and over
_FULL_RATE = 20e6  # samples a second, which a receiver must decode on one core
_SOURCE_BUFFER = 1 << 15  # samples, which is less than the receiver asks for at that rate
_LARGE_BUFFERS = {"GR_CONF_DEFAULT_BUFFER_SIZE": str(1 << 19)}


def _stock_source(bench: Bench, size: int) -> Any:
    data = blocks.vector_source_b(list(np.random.default_rng(0).bytes(_PACKETS * (size - _CRC))), True)
    tagger = blocks.stream_to_tagged_stream(1, 1, size - _CRC, "packet_length")
    block = digital.ofdm_tx()
    bench.graph.connect(data, tagger, block)
    return block


@functools.cache
def _stock_samples(size: int) -> ComplexArray:
    """Return whole packets at the SNR of ours. Each has two symbols of preamble, and one of header."""
    bench = Bench(0, 0)
    sink = blocks.vector_sink_c()
    count = _PACKETS * 80 * (3 + -(-8 * size // 48))
    bench.graph.connect(_stock_source(bench, size), blocks.head(8, count), sink)
    bench.graph.run_to_end()
    return with_noise(np.array(sink.data()) / 8)


def _stock_receiver(bench: Bench, size: int) -> None:
    samples = _stock_samples(size)
    sink = blocks.null_sink(1)
    bench.graph.connect(bench.play(samples), digital.ofdm_rx(), sink)
    sent = bench.samples * _PACKETS // len(samples)
    bench.did_its_work = lambda: sink.nitems_read(0) > 0.5 * sent * size


def _races(size: int, buffers: str, effort: float) -> Iterator[Result]:
    frame: dict[str, Any] = {"waveform": "ofdm", "payload_bytes": size, "sample_rate": _FULL_RATE}
    scheme = f"{size} bytes, {buffers}"
    for M in (2, 4):
        ours = functools.partial(our_transmitter, M=M, **frame)
        senders = ours, lambda bench: bench.drain([_stock_source(bench, size)])
        yield race_graphs(f"each of {M} antennas over ofdm_tx, {scheme}", senders, 10e6 * effort)
    for period, reports in ((REPORT_PERIOD, "a station's reports"), (0.0, "a report a frame")):
        ours = functools.partial(our_receiver, report_period=period, **frame)
        receivers = ours, functools.partial(_stock_receiver, size=size)
        yield race_graphs(f"receiver over ofdm_rx, {scheme}, {reports}", receivers, 5e6 * effort, target=4)


def _full_rate(qpsk: bool, effort: float) -> Result:
    """Count the CPU time of a whole flowgraph, its source too, that decodes frames of 5 ms at rate 3/4."""
    frame: dict[str, Any] = {"waveform": "ofdm", "payload_bytes": 7168, "sample_rate": _FULL_RATE}
    samples = int(max(effort, 0.05) * _FULL_RATE)
    times = []
    for _ in range(3):
        bench = Bench(_SOURCE_BUFFER, samples)
        our_receiver(bench, "3/4", M=2, qpsk=qpsk, report_period=0.005, **frame)
        began = time.process_time()
        bench.graph.run_to_end()
        times.append(time.process_time() - began)
        if not bench.did_its_work():
            raise ValueError("the receiver did not decode its frames at rate 3/4, so its speed means nothing.")
    name = f"MS/s that one core decodes at rate 3/4, {'QPSK' if qpsk else 'BPSK'}"
    rate = samples / min(times)
    return Result(name, rate / 1e6, f"20 MS/s takes {_FULL_RATE / rate:.0%} of it", at_least=_FULL_RATE / 1e6)


def _clipped_plan(M: int = 8) -> Result:
    """Time what a plan that is backed off and clipped costs the thread that makes samples."""
    K = 2 * M
    waveform = make_waveform(LinkSettings(M, waveform="ofdm"))
    assembler = waveform.assembler(peak=1)
    H = rayleigh(48, K, M)
    design = precode(H, NOISE, "wl-mmse")
    U = 2 * design.U  # past the room that any antenna has
    noise = np.full(K, NOISE)
    plan = Plan(0, streams_of(range(K)), U, design.taps, H=H, noise=noise, estimate_error=noise / 10, frame_bits=1024)
    if PlanOnAir(plan, waveform, assembler).plan.packet_error_rate is None:
        raise ValueError("the clipped plan was not predicted afresh, so its time means nothing.")
    fields = Header(0, 0, 0, plan.streams, (0.0,) * K, test_pattern=True)
    payloads = [bytes(waveform.payload_bytes)] * K
    taking, assembling = race(
        lambda: PlanOnAir(plan, waveform, assembler), lambda: assembler.assemble(fields, U, payloads), rounds=10
    )
    name = f"time to take a clipped plan over a frame's, {M} antennas, {K} streams"
    return Result(name, taking / assembling, f"{1e3 * taking:.1f} against {1e3 * assembling:.1f} ms", at_most=5)


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    yield from _races(256, "default buffers", effort)
    yield _full_rate(False, effort)
    yield _full_rate(True, effort)
    yield _clipped_plan()
    command = [sys.executable, "-m", __name__, str(effort)]
    child = subprocess.run(command, env={**os.environ, **_LARGE_BUFFERS}, capture_output=True, text=True)
    if child.returncode:
        raise ValueError(f"the race with large buffers failed: {child.stderr.strip()[-300:]}")
    yield from (Result(*fields) for fields in json.loads(child.stdout.splitlines()[-1]))


if __name__ == "__main__":
    print(json.dumps(list(_races(1024, "1 MiB buffers", float(sys.argv[1])))))
