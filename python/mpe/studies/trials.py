"""The work of a sweep: a batch of channel draws at one point, reduced to sums. It needs no GNU Radio."""

import math
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._arrays import ComplexArray, IntArray, RealArray
from ..channels.fading import complex_normal, noisy_estimate
from ..mac.messages import Channels
from ..mac.planning import Selector
from ..mac.rates import choose_codes, packet_error_rates
from ..precoding import Precoding, error_probability, peak_amplitude, precode
from ..selection import select_users
from ..selection.cases import Case
from ..selection.merit import delivered_bits

NO_PRECODER = "none"  # only count the users selected
_ONE, _USERS, _EXPECTED, _THROUGHPUT, _ITERATIONS, _MEASURED, _FAILURES = range(7)
_Z = 1.96


class Point(NamedTuple):
    """All that a row of results depends on, but the number of draws."""

    antennas: int
    users: int
    snr_db: float
    selector: str
    precoder: str
    frame_bits: int = 100
    symbols: int = 0  # of Monte Carlo for each draw
    estimate_error: float = 0.0
    peak: float | None = None
    naive: bool = False  # design with no regard for the estimate error and the peak limit
    seed: int = 0
    code: str = "none"


def _design(point: Point, H: ComplexArray, noise: float, seed: int) -> Precoding:
    if not point.naive:
        return precode(H, noise, point.precoder, estimate_error=point.estimate_error, peak=point.peak, seed=seed)
    design = precode(H, noise, point.precoder, seed=seed)
    if point.peak:
        design.U *= point.peak / max(peak_amplitude(design.U), point.peak)
    design.error_probability = error_probability(H, design.U, design.taps, noise, estimate_error=point.estimate_error)
    return design


def _select(point: Point, H: ComplexArray, noise: float, cap: int | None) -> IntArray:
    error, each = 0.0 if point.naive else point.estimate_error, np.ones(len(H), int)
    if point.code == "none":
        return select_users(H, point.selector, noise, frame_bits=point.frame_bits, max_users=cap, estimate_error=error)
    selector = Selector(point.selector, frame_bits=point.frame_bits, max_users=cap or 0, code=point.code)
    return selector.select(Channels(np.arange(len(H)), H, noise * each, error * each, each)).users


def _measured_errors(H: ComplexArray, design: Precoding, noise: float, symbols: int, rng: np.random.Generator) -> float:
    """Return the sum of the users' error rates over random symbols and noise."""
    sent = 2.0 * rng.integers(2, size=(len(H), symbols)) - 1
    received = (design.taps[:, None] * H @ design.U).real @ sent + math.sqrt(noise / 2) * rng.standard_normal(
        sent.shape
    )
    return np.count_nonzero(received * sent <= 0) / symbols


def run_batch(point: Point, draws: range, stored: ComplexArray | None) -> RealArray:
    """Return the sums over the draws of every product of two measurements.

    A draw's channel depends on the seed, the size and the draw's number alone. So all methods and
    SNRs meet the same channels, however the work is divided.
    """
    noise, rows = _checks.noise_at(point.snr_db), np.zeros((len(draws), 6 + (point.code != "none")))
    designs = point.precoder != NO_PRECODER
    cap = Case(point.selector, point.precoder).max_users(point.antennas, point.users) if designs else None
    for index, (draw, row) in enumerate(zip(draws, rows)):
        rng = np.random.default_rng([point.seed, point.antennas, point.users, draw])
        truth = complex_normal(rng, point.users, point.antennas) if stored is None else stored[index]
        H = noisy_estimate(truth, point.estimate_error, rng) if point.estimate_error else truth
        users = _select(point, H, noise, cap)
        row[_ONE], row[_USERS] = 1, len(users)
        if designs and len(users):
            design = _design(point, H[users], noise, draw)
            row[_EXPECTED], row[_ITERATIONS] = design.error_probability.sum(), design.iterations
            row[_THROUGHPUT] = delivered_bits(design.error_probability, point.frame_bits)
            if point.code != "none":
                codes, goodput = choose_codes(design.error_probability[:, None], point.code, point.frame_bits)
                row[_THROUGHPUT] = goodput.sum()
                row[_FAILURES] = packet_error_rates(design.error_probability[:, None], codes, point.frame_bits).sum()
            if point.symbols:
                row[_MEASURED] = _measured_errors(truth[users], design, noise, point.symbols, rng)
    return np.einsum("ni,nj->ij", rows, rows)


def _ratio(name: str, sums: RealArray, top: int, bottom: int) -> dict[str, float]:
    """Return a ratio of two totals and its 95% bounds: the delta method, on a log scale since tails are heavy."""
    draws, divisor = sums[_ONE, _ONE], sums[_ONE, bottom] or math.nan
    value = sums[_ONE, top] / divisor
    scatter = max(sums[top, top] - 2 * value * sums[top, bottom] + value**2 * sums[bottom, bottom], 0)
    error = math.sqrt(scatter * draws / (draws - 1)) / divisor if draws > 1 else math.nan
    factor = math.exp(_Z * error / value) if value else 1.0
    return {name: float(value), f"{name}_low": float(value / factor), f"{name}_high": float(value * factor)}


def summarise(point: Point, sums: RealArray) -> dict[str, float]:
    """Return a point's results from the total of its batches."""
    results = {"draws": round(sums[_ONE, _ONE]), **_ratio("users_served", sums, _USERS, _ONE)}
    if point.precoder != NO_PRECODER:
        results |= _ratio("predicted_ber", sums, _EXPECTED, _USERS)
        results |= _ratio("ber", sums, _MEASURED, _USERS) if point.symbols else {}
        results |= _ratio("throughput", sums, _THROUGHPUT, _ONE) | _ratio("iterations", sums, _ITERATIONS, _ONE)
        results |= _ratio("packet_error_rate", sums, _FAILURES, _USERS) if point.code != "none" else {}
    return results
