"""The speed of a batch, and of a band, against a loop of single calls."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._arrays import ComplexArray
from ..channels.multipath import exponential_profile
from ..precoding import error_probability, precode
from ..precoding.band import precode_band
from ..precoding.threads import thread_count
from . import scipy_baseline
from .measuring import Result, rayleigh

_NOISE = 10**-1.5
_SMALL_ERROR = _NOISE / 30


def bands(count: int, K: int, M: int, seed: int = 0) -> ComplexArray:
    """Return seeded (count, 48, K, M) channels: the middle of 64 subcarriers, at an rms delay spread of 2 samples."""
    delays, powers = exponential_profile(2.0)
    response = np.sqrt(powers) * np.exp(-2j * np.pi * np.outer(np.arange(-24, 24), delays) / 64)
    paths = rayleigh(count * len(delays), K, M, seed).reshape(count, len(delays), K, M)
    return np.einsum("fp,npkm->nfkm", response, paths)


def _speedup(name: str, ours: Callable[[], Any], loop: Callable[[], Any], calls: int, target: float) -> Result:
    def timed(job: Callable[[], Any]) -> tuple[float, float]:
        clock = time.perf_counter()
        processor = time.process_time()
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


def _band(count: float, error: float) -> Iterator[Result]:
    channels = bands(math.ceil(count), 8, 4)
    flat = channels.reshape(-1, 8, 4)

    def ours() -> list[Any]:
        return [precode_band(band, _NOISE, estimate_error=error) for band in channels]

    def loop() -> list[Any]:
        return [precode(H, _NOISE, estimate_error=error) for H in flat]

    def mean_error(designs: list[Any]) -> float:
        U = np.reshape([d.U for d in designs], (-1, 4, 8))
        taps = np.reshape([d.taps for d in designs], (-1, 8))
        _confirm("The designs' power and its limit", np.sum(np.abs(U) ** 2, axis=(1, 2)), 1)
        found = float(error_probability(flat, U, taps, _NOISE, estimate_error=error).mean())
        _confirm("The designs and their error probabilities", np.mean([d.error_probability for d in designs]), found)
        return found

    own = mean_error(ours())
    cold = mean_error(loop())
    scheme = "(4, 8), with an estimate error" if error else "(4, 8)"
    yield _speedup(f"band over 48 cold calls, {scheme}", ours, loop, len(flat), 3)
    yield Result(f"band's error over theirs, {scheme}", own / cold, f"{own:.3g} and {cold:.3g}", at_most=1.05)


def measure(effort: float) -> Iterator[Result]:
    """Measure batches and bands at 15 dB, once both sides' results are confirmed."""
    yield _batch(2, 4, 4000 * effort, 3)
    yield _batch(4, 8, 600 * effort, 1.8)
    yield from _band(20 * effort, 0.0)
    yield from _band(10 * effort, _SMALL_ERROR)
