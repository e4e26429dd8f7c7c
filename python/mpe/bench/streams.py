"""The stream blocks against stock GNU Radio blocks, with equal buffers on both sides."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..blocks._messages.plans import encode_plan
from ..blocks._pmt import symbol
from ..blocks.precoder import precoder
from ..phy.single_carrier.pulse import pulse
from .flowgraphs import COMPLEX, Bench, our_receiver, our_transmitter, plan_for, race_graphs, received
from .measuring import Result

from gnuradio import blocks, digital  # isort: skip
from gnuradio.filter import fir_filter_ccf, interp_fir_filter_ccf  # isort: skip

_BUFFERS = {"64 Ki-item buffers": 1 << 16, "default buffers": 0}


def _stock_matrix(bench: Bench, M: int, K: int) -> list[Any]:
    """Null sources feed both sides, so that making the input is not what gets measured."""
    matrix = bench.add(blocks.multiply_matrix_cc(plan_for(M, K).U.tolist()))
    for user in range(K):
        bench.graph.connect(bench.add(blocks.null_source(COMPLEX)), (matrix, user))
    return [(matrix, antenna) for antenna in range(M)]


def _precoder(bench: Bench) -> None:
    block = bench.add(precoder(4, 6))
    block.post(symbol("plan"), encode_plan(plan_for(4, 6)))
    bench.did_its_work = lambda: block.nitems_read(5) >= bench.samples
    for user in range(6):
        bench.graph.connect(bench.add(blocks.null_source(1)), (block, user))
    bench.drain([(block, antenna) for antenna in range(4)])


def _stock_transmitter(bench: Bench) -> None:
    filters = [bench.add(interp_fir_filter_ccf(2, pulse(2))) for _ in range(4)]
    for output, shaper in zip(_stock_matrix(bench, 4, 8), filters):
        bench.graph.connect(output, shaper)
    bench.drain(filters)


def _stock_receiver(bench: Bench) -> None:
    timing = digital.symbol_sync_cc(digital.TED_GARDNER, 2, 0.01, 1.0, 1.0, 1.5, 1, digital.constellation_bpsk().base())
    chain = map(bench.add, (fir_filter_ccf(1, pulse(2)), timing, digital.costas_loop_cc(0.01, 2)))
    sink = blocks.null_sink(COMPLEX)
    bench.graph.connect(bench.play(received()), *chain, sink)
    bench.did_its_work = lambda: sink.nitems_read(0) > 0.25 * bench.samples


def _race(name: str, builders: Sequence[Callable[[Bench], None]], samples: float) -> Iterator[Result]:
    for label, buffer in _BUFFERS.items():
        yield race_graphs(f"{name}, {label}", builders, samples, buffer)


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    matrix = lambda bench: bench.drain(_stock_matrix(bench, 4, 6))  # noqa: E731
    yield from _race("precoder over multiply_matrix_cc", (_precoder, matrix), 30e6 * effort)
    yield from _race("transmitter over matrix and filters", (our_transmitter, _stock_transmitter), 10e6 * effort)
    yield from _race("receiver over a stock BPSK chain", (our_receiver, _stock_receiver), 10e6 * effort)
    coded = functools.partial(our_receiver, code="1/2")
    yield from _race("rate-1/2 receiver over a stock uncoded BPSK chain", (coded, _stock_receiver), 10e6 * effort)
