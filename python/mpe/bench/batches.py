"""The speed of a batch against a loop of single calls."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..precoding import precode
from ..precoding.threads import thread_count
from . import scipy_baseline
from .measuring import Result, rayleigh

_NOISE = 10**-1.5


def _speedup(name: str, ours: Callable[[], Any], loop: Callable[[], Any], calls: int, target: float) -> Result:
    def timed(job: Callable[[], Any]) -> tuple[float, float]:
        clock, processor = time.perf_counter(), time.process_time()
        job()
        return time.perf_counter() - clock, time.process_time() - processor

    fast, slow = np.min([[timed(ours), timed(loop)] for _ in range(3)], axis=0)
    detail = (
        f"{1e6 * fast[0] / calls:.0f} us and {1e6 * slow[0] / calls:.0f} us a matrix; "
        f"{slow[1] / fast[1]:.2f} in CPU time; {fast[1] / fast[0]:.1f} of {thread_count()} cores busy"
    )
    return Result(name, slow[0] / fast[0], detail, at_least=target)


def _confirm(what: str, claimed: Any, found: Any) -> None:
    if not np.allclose(claimed, found, rtol=1e-6, atol=1e-15):
        raise RuntimeError(f"{what} disagree, so they are not timed. Run the tests in tests/precoding to find why.")


def _batch(M: int, K: int, count: float, target: float) -> Result:
    channels = rayleigh(count, K, M)

    def loop() -> list[Any]:
        return [precode(H, _NOISE) for H in channels]

    batch = precode(channels, _NOISE)
    _confirm("A batch and a loop of calls", batch.U, [design.U for design in loop()])
    found = [scipy_baseline.mean_error(H, _NOISE, U, taps) for H, U, taps in zip(channels, batch.U, batch.taps)]
    _confirm("A batch's designs and its error probabilities", batch.error_probability.mean(), np.mean(found))
    name = f"batch over a loop of calls, ({M}, {K})"
    return _speedup(name, lambda: precode(channels, _NOISE), loop, len(channels), target)


def measure(effort: float) -> Iterator[Result]:
    """Measure batches at 15 dB, once both sides' results are confirmed."""
    yield _batch(2, 4, 4000 * effort, 3)
    yield _batch(4, 8, 600 * effort, 1.8)
