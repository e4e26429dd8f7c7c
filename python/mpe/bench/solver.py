"""The speed of `mpe`, through the public function."""

from collections.abc import Iterator

import numpy as np

from .._arrays import ComplexArray
from ..precoding import precode
from ..precoding.problem import complex_form
from ..precoding.starts import cold_start
from . import scipy_baseline
from .measuring import Result, race, rayleigh


def _own_start(H: ComplexArray, noise: float) -> tuple[ComplexArray, ComplexArray]:
    K, M = H.shape
    x = np.empty(K * (2 * M + 1))
    cold_start(H * np.sqrt(2 / noise), x)
    return complex_form(x[:-K].reshape(K, -1).T), np.exp(1j * x[-K:])


def _against_scipy(M: int, K: int, snr_db: float, target: float, effort: float) -> Iterator[Result]:
    channels, noise = rayleigh(50 * effort, K, M), 10 ** (-snr_db / 10)
    plain = [(design.U, design.taps) for design in (precode(H, noise, "wl-mmse") for H in channels)]
    packed = [_own_start(H, noise) for H in channels]
    for name, starts, bound in (("wl-mmse", plain, target), ("mpe's own start", packed, -np.inf)):

        def ours() -> list[np.ndarray]:
            return [precode(H, noise).error_probability for H in channels]

        def theirs(starts: list[tuple[ComplexArray, ComplexArray]] = starts) -> list[float]:
            return [scipy_baseline.solve(H, noise, *start) for H, start in zip(channels, starts)]

        own_time, their_time = race(ours, theirs)
        error = np.mean(ours()) / np.mean(theirs())
        detail = f"{1e6 * own_time / len(channels):.0f} us a solve; error probability {error:.4f} of SciPy's"
        yield Result(f"mpe over L-BFGS-B from {name}, ({M}, {K})", their_time / own_time, detail, at_least=bound)


def _against_alternating(effort: float) -> Result:
    channels, noise = rayleigh(10 * effort, 3, 3), 10**-0.8
    own_time, their_time = race(
        lambda: [precode(H, noise) for H in channels],
        lambda: [precode(H, noise, "mpe-alternating") for H in channels],
        rounds=2,
    )
    return Result("mpe over mpe-alternating, (3, 3)", their_time / own_time, at_least=200)


def _warm_start(effort: float) -> Result:
    before, noise = rayleigh(200 * effort, 8, 4), 10**-1.5
    after = before + 0.01 * rayleigh(len(before), 8, 4, seed=1)
    starts = [precode(H, noise) for H in before]

    def cold() -> list[np.ndarray]:
        return [precode(H, noise).error_probability for H in after]

    def warm() -> list[np.ndarray]:
        return [precode(H, noise, start=start).error_probability for H, start in zip(after, starts)]

    cold_time, warm_time = race(cold, warm, rounds=15)
    error = np.mean(warm()) / np.mean(cold())
    detail = f"{1e6 * warm_time / len(after):.0f} us a solve; error probability {error:.4f} of cold"
    return Result("warm over cold after a 1% change, (4, 8)", cold_time / warm_time, detail, at_least=3)


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    for M, K, snr_db, target in ((3, 3, 8, 50), (2, 4, 12, 50), (4, 8, 15, 20)):
        yield from _against_scipy(M, K, snr_db, target, effort)
    yield _against_alternating(effort)
    yield _warm_start(effort)
