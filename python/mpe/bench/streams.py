"""The stream blocks against stock GNU Radio blocks, with equal buffers on both sides."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._arrays import ComplexArray
from ..blocks._messages import encode_plan
from ..blocks._pmt import symbol
from ..blocks.precoder import precoder
from ..blocks.receiver import receiver
from ..blocks.transmitter import transmitter
from ..channels.fading import complex_normal
from ..mac import packets
from ..mac.messages import Plan
from ..phy.coding.codes import CODES
from ..phy.header import Header
from ..phy.single_carrier.pulse import pulse
from ..phy.waveforms import make_waveform
from ..precoding import ml_taps, precode
from ..stations.flowgraph import Flowgraph
from .measuring import Result, rayleigh, seconds

from gnuradio import blocks, digital, gr  # isort: skip
from gnuradio.filter import fir_filter_ccf, interp_fir_filter_ccf  # isort: skip

_COMPLEX = gr.sizeof_gr_complex
_BUFFERS = {"64 Ki-item buffers": 1 << 16, "default buffers": 0}
_NOISE = 0.01


class _Bench:
    """One timed flowgraph."""

    def __init__(self, buffer: int, samples: int) -> None:
        self.graph, self.samples, self._buffer = Flowgraph(), samples, buffer
        self.did_its_work: Callable[[], bool] = lambda: True

    def add(self, block: Any) -> Any:
        """Give a block this run's buffer size, and return it."""
        if self._buffer:
            block.set_log_level("warn")
            block.set_min_output_buffer(self._buffer)
        return block

    def drain(self, outputs: Sequence[Any]) -> None:
        """End the run after `samples` on the first output."""
        self.graph.connect(outputs[0], self.add(blocks.head(_COMPLEX, self.samples)), blocks.null_sink(_COMPLEX))
        for output in outputs[1:]:
            self.graph.connect(output, blocks.null_sink(_COMPLEX))


@functools.cache
def _plan(M: int, K: int) -> Plan:
    H = rayleigh(1, K, M)[0]
    design = precode(H, _NOISE)
    return Plan(0, np.arange(K), design.U, design.taps, H=H, noise=np.full(K, _NOISE))


def _stock_matrix(bench: _Bench, M: int, K: int) -> list[Any]:
    """Null sources feed both sides, so that making the input is not what gets measured."""
    matrix = bench.add(blocks.multiply_matrix_cc(_plan(M, K).U.tolist()))
    for user in range(K):
        bench.graph.connect(bench.add(blocks.null_source(_COMPLEX)), (matrix, user))
    return [(matrix, antenna) for antenna in range(M)]


def _precoder(bench: _Bench) -> None:
    block = bench.add(precoder(4, 6))
    block.post(symbol("plan"), encode_plan(_plan(4, 6)))
    bench.did_its_work = lambda: block.nitems_read(5) >= bench.samples
    for user in range(6):
        bench.graph.connect(bench.add(blocks.null_source(1)), (block, user))
    bench.drain([(block, antenna) for antenna in range(4)])


def _transmitter(bench: _Bench) -> None:
    block = bench.add(transmitter(4, test_pattern=True))
    block.post(symbol("plan"), encode_plan(_plan(4, 8)))
    bench.did_its_work = lambda: len(block.status()["users"]) == 8
    bench.drain([(block, antenna) for antenna in range(4)])


def _stock_transmitter(bench: _Bench) -> None:
    filters = [bench.add(interp_fir_filter_ccf(2, pulse(2))) for _ in range(4)]
    for output, shaper in zip(_stock_matrix(bench, 4, 8), filters):
        bench.graph.connect(output, shaper)
    bench.drain(filters)


@functools.cache
def _received(code: str) -> ComplexArray:
    """Return eight frames for eight users, as user 0 hears them."""
    layout, plan = make_waveform(4), _plan(4, 8)
    H = rayleigh(1, 8, 4)[0]
    assembler = layout.assembler()
    offsets, size = tuple(np.angle(plan.taps / ml_taps(H, plan.U))), layout.payload_bytes
    payloads = [CODES[code].encode(packets.pattern(CODES[code].capacity(size)), size)] * 8
    codes = None if code == "none" else (list(CODES).index(code),) * 8
    headers = [Header(0, n, 0, tuple(range(8)), offsets, True, codes) for n in range(8)]
    sent = np.hstack([assembler.assemble(header, plan.U, payloads) for header in headers])
    return H[0] @ sent / assembler.level + _NOISE**0.5 * complex_normal(np.random.default_rng(0), sent.shape[1])


def _samples(bench: _Bench, code: str = "none") -> Any:
    head = bench.add(blocks.head(_COMPLEX, bench.samples))
    bench.graph.connect(bench.add(blocks.vector_source_c(_received(code), True)), head)
    return head


def _receiver(bench: _Bench, code: str = "none") -> None:
    block, frames = bench.add(receiver(0, 4)), bench.samples // make_waveform(4).samples
    bench.graph.connect(_samples(bench, code), block)

    def did_its_work() -> bool:
        stats = block.stats()
        decoded = code == "none" or (stats["packets"] >= frames - 1 and not stats["packet_errors"])
        return bool(stats["frames_served"] >= frames - 1 and stats["ber"] < 1e-3 and decoded)

    bench.did_its_work = did_its_work


def _stock_receiver(bench: _Bench) -> None:
    timing = digital.symbol_sync_cc(digital.TED_GARDNER, 2, 0.01, 1.0, 1.0, 1.5, 1, digital.constellation_bpsk().base())
    chain = map(bench.add, (fir_filter_ccf(1, pulse(2)), timing, digital.costas_loop_cc(0.01, 2)))
    bench.graph.connect(_samples(bench), *chain, sink := blocks.null_sink(_COMPLEX))
    bench.did_its_work = lambda: sink.nitems_read(0) > 0.25 * bench.samples


def _race(name: str, builders: Sequence[Callable[[_Bench], None]], samples: float) -> Iterator[Result]:
    for label, buffer in _BUFFERS.items():
        times = []
        for build in 3 * list(builders):
            bench = _Bench(buffer, int(samples))
            build(bench)
            times.append(seconds(bench.graph.run_to_end))
            if not bench.did_its_work():
                raise ValueError(f"{name}: the block did not do its work, so its speed means nothing.")
        ours, stock = min(times[::2]), min(times[1::2])
        detail = f"{samples / ours / 1e6:.0f} against {samples / stock / 1e6:.0f} MS/s"
        yield Result(f"{name}, {label}", stock / ours, detail, at_least=1)


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    matrix = lambda bench: bench.drain(_stock_matrix(bench, 4, 6))  # noqa: E731
    yield from _race("precoder over multiply_matrix_cc", (_precoder, matrix), 30e6 * effort)
    yield from _race("transmitter over matrix and filters", (_transmitter, _stock_transmitter), 10e6 * effort)
    yield from _race("receiver over a stock BPSK chain", (_receiver, _stock_receiver), 10e6 * effort)
    coded = functools.partial(_receiver, code="1/2")
    yield from _race("rate-1/2 receiver over a stock uncoded BPSK chain", (coded, _stock_receiver), 10e6 * effort)
