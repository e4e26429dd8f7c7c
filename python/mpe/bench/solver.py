"""The speed of `mpe`, through the public function."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray
from ..precoding import precode
from ..precoding.problem import complex_form
from ..precoding.solver.starts import cold_start
from . import scipy_baseline
from .measuring import Result, race, rayleigh

Start = tuple[ComplexArray, ComplexArray]

_TOLERANCES = tuple(digit * 10.0**-power for power in range(1, 9) for digit in (5, 2, 1))  # loosest first
_SLACK = 1.001  # an error probability within 0.1% counts as the same


class Match(NamedTuple):
    """A tolerance for SciPy, the error probability that it gives, and whether that is as low as ours."""

    tolerance: float
    error: float
    matched: bool


def loosest_tolerance(error_at: Callable[[float], float], own_error: float) -> Match:
    """Find the loosest tolerance that reaches `own_error`, or failing that the rival's own converged value."""
    converged = error_at(scipy_baseline.DEFAULT_TOLERANCE)
    matched = converged <= _SLACK * own_error
    for tolerance in _TOLERANCES:
        error = error_at(tolerance)
        if error <= _SLACK * (own_error if matched else converged):
            return Match(tolerance, error, error <= _SLACK * own_error)
    return Match(scipy_baseline.DEFAULT_TOLERANCE, converged, matched)


def _own_start(H: ComplexArray, noise: float) -> Start:
    K, M = H.shape
    x = np.empty(K * (2 * M + 1))
    cold_start(H * np.sqrt(2 / noise), x)
    return complex_form(x[:-K].reshape(K, -1).T), np.exp(1j * x[-K:])


def _baseline_starts(channels: ComplexArray, noise: float, method: str) -> list[Start]:
    designs = [precode(H, noise, method) for H in channels]
    return [(design.U, design.taps) for design in designs]


def _checked_error(channels: ComplexArray, noise: float) -> float:
    """Return `mpe`'s mean error probability, once the rival's cost has confirmed it."""
    designs = [precode(H, noise) for H in channels]
    claimed = float(np.mean([design.error_probability for design in designs]))
    found = float(np.mean([scipy_baseline.mean_error(H, noise, d.U, d.taps) for H, d in zip(channels, designs)]))
    if not abs(claimed - found) <= 1e-6 * found:
        raise RuntimeError(
            f"mpe reports an error probability of {claimed:.6g}, but its designs give {found:.6g}. "
            "The two must agree before they are timed. Run the tests in tests/precoding to find the fault."
        )
    return found


def _scipy_error(channels: ComplexArray, noise: float, starts: list[Start], tolerance: float) -> float:
    return float(np.mean([scipy_baseline.solve(H, noise, *start, tolerance) for H, start in zip(channels, starts)]))


def _race_scipy(
    channels: ComplexArray, noise: float, name: str, starts: list[Start], target: float = -np.inf
) -> Result:
    """Return how many times faster `mpe` is than SciPy, which stops as early as it can."""
    count, K, M = channels.shape
    own_error = _checked_error(channels, noise)
    theirs = functools.partial(_scipy_error, channels, noise, starts)
    match = loosest_tolerance(theirs, own_error)
    own_time, their_time = race(
        lambda: [precode(H, noise).error_probability for H in channels], functools.partial(theirs, match.tolerance)
    )
    detail = (
        f"{1e6 * own_time / count:.0f} us a solve; "
        f"error probability {own_error / match.error:.4f} of SciPy's at ftol {match.tolerance:.0e}"
    )
    if not match.matched:
        detail += "; SciPy never matches, so it stops at its own converged value"
    return Result(f"mpe over L-BFGS-B from {name}, ({M}, {K})", their_time / own_time, detail, at_least=target)


def against_scipy(M: int, K: int, snr_db: float, target: float, effort: float) -> Iterator[Result]:
    """Race SciPy from a start that leaves it the taps to find, and from `mpe`'s own."""
    channels = rayleigh(50 * effort, K, M)
    noise = 10 ** (-snr_db / 10)
    yield _race_scipy(channels, noise, "wl-mmse", _baseline_starts(channels, noise, "wl-mmse"), target)
    yield _race_scipy(channels, noise, "mpe's own start", [_own_start(H, noise) for H in channels])


def _against_alternating(effort: float) -> Result:
    channels = rayleigh(10 * effort, 3, 3)
    noise = 10**-0.8
    own_time, their_time = race(
        lambda: [precode(H, noise) for H in channels],
        lambda: [precode(H, noise, "mpe-alternating") for H in channels],
        rounds=2,
    )
    return Result("mpe over mpe-alternating, (3, 3)", their_time / own_time, at_least=200)


def against_joint(M: int, K: int, snr_db: float, effort: float) -> Iterator[Result]:
    """Race SciPy from the strongest baseline, and race that baseline itself."""
    channels = rayleigh(50 * effort, K, M)
    noise = 10 ** (-snr_db / 10)
    yield _race_scipy(channels, noise, "wl-mmse-joint", _baseline_starts(channels, noise, "wl-mmse-joint"))
    own_time, their_time = race(
        lambda: [precode(H, noise) for H in channels],
        lambda: [precode(H, noise, "wl-mmse-joint") for H in channels],
    )
    detail = f"wl-mmse-joint takes {1e6 * their_time / len(channels):.0f} us a solve"
    yield Result(f"mpe's speed over wl-mmse-joint's, ({M}, {K})", their_time / own_time, detail)


def _warm_start(effort: float) -> Result:
    before = rayleigh(200 * effort, 8, 4)
    noise = 10**-1.5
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
        yield from against_scipy(M, K, snr_db, target, effort)
    yield _against_alternating(effort)
    yield _warm_start(effort)
