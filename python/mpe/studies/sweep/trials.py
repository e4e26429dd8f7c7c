"""The work of a sweep: a batch of channel draws at one point, reduced to sums. It needs no GNU Radio."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import ComplexArray, RealArray
from ..._plugins import Plugin
from ...channels.band import data_frequencies, delay_responses
from ...channels.fading import complex_normal, noisy_estimate
from ...channels.multipath import exponential_profile
from ...channels.standard import draw_response
from ...io.checkpoints import MEASUREMENTS
from ...phy.coding.information import bit_information
from ...planning.coupling import coupling_of, sinrs_of
from ...planning.csi import Csi, Selection
from ...planning.design import scale_under_peak
from ...planning.plan import Plan
from ...planning.planner import Planner
from ...planning.rates import by_stream_and_case
from ...precoding import CannotServe, bit_error_rates
from ...precoding.dirty_paper import capacity
from ...selection.schemes import Scheme
from ...settings import PlanningSettings
from ..snapshots import known_part
from ..tables import CAPACITY
from . import counting
from .quantiser import quantise

NO_PRECODER = "none"  # only count the users selected
_ONE, _USERS, _EXPECTED, _THROUGHPUT, _ITERATIONS, _MEASURED, _FAILURES, _STREAMS = range(8)
_RATE, _GAUSSIAN, _INFORMATION, _BAD_PACKETS, _COUNTED_FAILURES, _COUNTED_THROUGHPUT = range(8, MEASUREMENTS)
_Z = 1.96
_ALL_LISTED = 1000
_OF_A_BAND = ("subcarriers", "delay_spread", "sample_rate", "channel_model")


class Point(NamedTuple):
    """All that a row of results depends on, but the number of draws."""

    antennas: int
    users: int
    snr_db: float
    selector: str | Plugin
    precoder: str | Plugin
    frame_bits: int = PlanningSettings.frame_bits
    symbols: int = 0  # of Monte Carlo for each draw
    estimate_error: float = 0.0
    peak: float | None = None
    naive: bool = False  # design with no regard for the estimate error and the peak limit
    seed: int = 0
    code: str = PlanningSettings.code
    modulation: str = PlanningSettings.modulation
    path_loss: float = 0.0  # dB, from the first user to the last
    fair: bool = False
    feedback_bits: int | None = None  # for each entry of a channel
    subcarriers: int | None = None  # of a band: the FFT's size, or as many as a file has
    delay_spread: float | None = None  # of a band that is drawn
    sample_rate: float | None = None
    channel_model: str | None = None

    @property
    def counts_packets(self) -> bool:
        """Whether it runs the decoder."""
        return bool(self.symbols) and self.code != "none"

    @property
    def scheme(self) -> Scheme:
        """The way in which the users are served."""
        return Scheme(self.selector, self.precoder, self.modulation)

    def settings(self) -> dict[str, Any]:
        """Return the fields, with the user's own methods by name. Those of a band stand only where they apply."""
        fields = {name: value for name, value in self._asdict().items() if value or name not in _OF_A_BAND}
        return {name: str(value) if name in Scheme._fields else value for name, value in fields.items()}

    def losses_db(self) -> RealArray:
        """Return each user's path loss."""
        return np.linspace(0, self.path_loss, self.users)


class Totals(NamedTuple):
    """What some draws add up to."""

    sums: RealArray  # of every product of two measurements
    users: RealArray  # a row for each user ever served: its number, draws served, streams, expected errors and bits


def _by_user(rows: RealArray) -> RealArray:
    users, places = np.unique(rows[:, 0], return_inverse=True)
    return np.column_stack([users, *(np.bincount(places, column, len(users)) for column in rows.T[1:])])


def _added(first: Totals, second: Totals) -> Totals:
    return Totals(first.sums + second.sums, _by_user(np.concatenate([first.users, second.users])))


def combined(batches: Iterable[Totals]) -> Totals:
    """Add batches up as they come, in their order."""
    return functools.reduce(_added, batches)


def _drawn(point: Point, rng: np.random.Generator) -> ComplexArray:
    """Return a standard model's band, or Rayleigh fading: flat, or through paths with an exponential profile."""
    if point.channel_model and point.subcarriers and point.sample_rate:
        frequencies = data_frequencies(point.subcarriers) * point.sample_rate
        size = point.users, point.antennas
        return draw_response(point.channel_model, rng, *size, frequencies, point.delay_spread or 0.0)
    if not (point.subcarriers and point.delay_spread and point.sample_rate):
        return complex_normal(rng, point.users, point.antennas)
    delays, powers = exponential_profile(point.delay_spread * point.sample_rate)
    responses = delay_responses(data_frequencies(point.subcarriers), delays) * np.sqrt(powers)
    return np.einsum("np,pkm->nkm", responses, complex_normal(rng, len(delays), point.users, point.antennas))


def _reported(point: Point, truth: ComplexArray, rng: np.random.Generator) -> tuple[ComplexArray, float]:
    """Return what the transmitter learns of channels of unit power, and the variance of its error."""
    error = point.estimate_error
    H = noisy_estimate(truth, error, rng) if error else truth
    if not point.feedback_bits:
        return H, error
    H, rounding = quantise(H, point.feedback_bits, 1 - error)
    return H, error + rounding


def _planner(point: Point) -> Planner:
    designs = point.precoder not in (NO_PRECODER, CAPACITY)
    settings = PlanningSettings(
        selector=point.selector,
        precoder=point.precoder if designs else PlanningSettings.precoder,
        modulation=point.modulation,
        code=point.code,
        frame_bits=point.frame_bits,
        fair=point.fair,
        peak=None if point.naive else point.peak,
        max_users=point.scheme.max_users(point.antennas, point.users) if designs else None,
    )
    return Planner(settings, independent=True)


def _separable_plan(planner: Planner, selection: Selection, seed: int) -> Plan:
    """Drop the last users while the precoder refuses them. Coarse feedback makes channels look dependent."""
    while planner.settings.precoder in ("zf", "wl-zf") and len(set(selection.csi.users.tolist())) > 1:
        try:
            return planner.design(selection, seed)
        except CannotServe:
            selection = selection.take(np.flatnonzero(selection.csi.users != selection.csi.users[-1]))
    return planner.design(selection, seed)


def _as_it_fares(point: Point, plan: Plan, csi: Csi, truth: ComplexArray) -> Plan:
    """Return a plan with what it delivers in place of what its designer expected."""
    if point.naive:
        if point.peak:
            plan = plan._replace(U=plan.U * scale_under_peak(plan.U, plan.bits, point.peak))
        served = csi.take(plan.users)
        ber = bit_error_rates(served.H, plan.U, plan.taps, served.noise, served.estimate_error, plan.streams)
        plan = plan._replace(estimate_error=served.estimate_error).expecting(by_stream_and_case(ber), point.code)
    if point.feedback_bits:  # rounding is not Gaussian, so the design's own figure is only a guide
        ber = bit_error_rates(truth[..., plan.users, :], plan.U, plan.taps, csi.noise[plan.users], streams=plan.streams)
        plan = plan._replace(H=truth[..., plan.users, :], estimate_error=np.zeros(len(plan.streams)))
        plan = plan.expecting(by_stream_and_case(ber))
    return plan


def _measure(point: Point, plan: Plan, truth: ComplexArray, row: RealArray, rng: np.random.Generator) -> None:
    """Fill in a draw's row from its plan, and from the true channels of that plan's streams."""
    assert plan.H is not None and plan.noise is not None and plan.estimate_error is not None
    assert plan.error_probability is not None and plan.packet_error_rate is not None
    rates = plan.rates()
    sinrs = sinrs_of(coupling_of(plan.H, plan.U, plan.taps, plan.noise, plan.estimate_error, on_air=False))
    row[_EXPECTED] = plan.error_probability.sum()
    row[_ITERATIONS] = np.mean(plan.precoding.iterations) if plan.precoding else 0
    row[_THROUGHPUT] = plan.goodput().sum()
    row[_FAILURES] = plan.packet_error_rate.sum()
    row[_RATE] = rates.sum()
    row[_GAUSSIAN] = np.log2(1 + sinrs).mean(axis=1).sum() / 2
    row[_INFORMATION] = sum(bit_information(own, bits).mean() for own, bits in zip(sinrs, plan.bits))
    noise = float(plan.noise[0])
    if point.symbols:
        row[_MEASURED] = counting.bit_errors(truth, plan, noise, point.symbols, rng)
    if point.counts_packets:
        failures, row[_BAD_PACKETS] = counting.packet_errors(truth, plan, noise, point.symbols, rng)
        row[_COUNTED_FAILURES] = failures.sum()
        row[_COUNTED_THROUGHPUT] = rates @ (1 - failures)


def run_batch(point: Point, draws: range, stored: ComplexArray | None) -> Totals:
    """Run some of a point's draws.

    A draw's channel depends on the seed, the size and the draw's number alone. So all methods and
    SNRs meet the same channels, however the work is divided.
    """
    noise = _checks.noise_at(point.snr_db)
    planner = _planner(point)
    gains = 10 ** (-point.losses_db() / 20)
    rows = np.zeros((len(draws), MEASUREMENTS))
    rows[:, _ONE] = 1
    served = [np.empty((0, 5))]
    for index, (draw, row) in enumerate(zip(draws, rows)):
        rng = np.random.default_rng([point.seed, point.antennas, point.users, draw])
        truth = _drawn(point, rng) if stored is None else known_part(stored[index])
        H, error = _reported(point, truth, rng)
        truth = truth * gains[:, None]
        if point.precoder == CAPACITY:
            row[[_THROUGHPUT, _GAUSSIAN, _INFORMATION]] = np.mean(capacity(truth, noise))
            continue
        csi = Csi.of(H * gains[:, None], noise, error * gains**2)
        believed = Csi.of(csi.H, noise) if point.naive else csi
        selection = planner.select(believed, as_picked=True)
        streams = selection.streams
        ber = good = np.zeros(len(streams))
        if point.precoder != NO_PRECODER and streams:
            plan = _separable_plan(planner, selection, draw) if point.feedback_bits else planner.design(selection, draw)
            plan = _as_it_fares(point, plan.without_silent_streams(), csi, truth)
            _measure(point, plan, truth[..., plan.users, :], row, rng)
            assert plan.error_probability is not None
            streams = plan.streams
            ber = plan.error_probability
            good = plan.goodput()
        users = [stream.user for stream in streams]
        is_first = [stream.axis == 0 for stream in streams]
        row[_USERS] = sum(is_first)
        row[_STREAMS] = len(streams)
        served.append(np.column_stack([users, is_first, np.ones(len(streams)), ber, good]))
    return Totals(np.einsum("ni,nj->ij", rows, rows), _by_user(np.concatenate(served)))


def _ratio(name: str, sums: RealArray, top: int, bottom: int) -> dict[str, float]:
    """Return a ratio of two totals and its 95% bounds: the delta method, on a log scale since tails are heavy."""
    draws = sums[_ONE, _ONE]
    divisor = sums[_ONE, bottom] or math.nan
    value = sums[_ONE, top] / divisor
    scatter = max(sums[top, top] - 2 * value * sums[top, bottom] + value**2 * sums[bottom, bottom], 0)
    error = math.sqrt(scatter * draws / (draws - 1)) / divisor if draws > 1 else math.nan
    factor = math.exp(_Z * error / value) if value else 1.0
    return {name: float(value), f"{name}_low": float(value / factor), f"{name}_high": float(value * factor)}


def _fairness(point: Point, totals: Totals) -> dict[str, float]:
    """Return Jain's index of the users' throughputs, and the share of draws in which the least served one is served."""
    _, served, _, _, bits = totals.users.T
    bits = bits / (bits.max(initial=0) or 1)  # or the squares of hopeless users' bits would underflow
    return {
        "fairness": float(bits.sum() ** 2 / (point.users * bits @ bits or math.nan)),
        "weakest_share": float(served.min() / totals.sums[_ONE, _ONE]) if len(served) == point.users else 0.0,
    }


def summarise(point: Point, totals: Totals) -> dict[str, float]:
    """Return a point's results from the total of its batches."""
    sums = totals.sums
    results: dict[str, float] = {"draws": round(sums[_ONE, _ONE])}
    rates = _ratio("gaussian_rate", sums, _GAUSSIAN, _ONE) | _ratio("information", sums, _INFORMATION, _ONE)
    if point.precoder == CAPACITY:
        return results | _ratio("throughput", sums, _THROUGHPUT, _ONE) | rates
    results |= _ratio("users_served", sums, _USERS, _ONE)
    if point.precoder != NO_PRECODER:
        results |= _ratio("predicted_ber", sums, _EXPECTED, _STREAMS)
        results |= _ratio("ber", sums, _MEASURED, _STREAMS) if point.symbols else {}
        results |= _ratio("throughput", sums, _THROUGHPUT, _ONE) | _ratio("iterations", sums, _ITERATIONS, _ONE)
        results |= _ratio("packet_error_rate", sums, _FAILURES, _STREAMS) if point.code != "none" else {}
        results |= _ratio("streams", sums, _STREAMS, _ONE) | _fairness(point, totals)
        results |= _ratio("bits_per_symbol", sums, _RATE, _ONE) | rates
    if point.counts_packets:
        results |= _ratio("counted_packet_error_rate", sums, _COUNTED_FAILURES, _STREAMS)
        highest = results["counted_packet_error_rate_high"] or 3 / results["draws"]  # with no error: the rule of three
        results["counted_packet_error_rate_high"] = min(highest, 1.0)
        results |= _ratio("counted_throughput", sums, _COUNTED_THROUGHPUT, _ONE)
        results["bad_packets"] = round(sums[_ONE, _BAD_PACKETS])
    return results


def counted_errors(point: Point, totals: Totals) -> tuple[float, float]:
    """Return the bad packets so far, or with no code at least the wrong bits, and the relative doubt in their rate."""
    sums = totals.sums
    count = sums[_ONE, _BAD_PACKETS] if point.counts_packets else sums[_ONE, _MEASURED] * point.symbols
    rate, _, high = _ratio("", sums, _COUNTED_FAILURES if point.counts_packets else _MEASURED, _STREAMS).values()
    return float(count), high / rate - 1 if rate else math.inf


def user_rows(point: Point, totals: Totals) -> Iterator[dict[str, Any]]:
    """Yield each user's results. Past 1,000 users offered, those never served are left out."""
    if point.precoder == CAPACITY:
        return
    settings = point.settings()
    draws = round(totals.sums[_ONE, _ONE])
    losses = point.losses_db()
    known = {round(user): rest for user, *rest in totals.users.tolist()}
    for user in range(point.users) if point.users <= _ALL_LISTED else known:
        served, streams, expected, bits = known.get(user, (0, 0, 0, 0))
        yield {
            **settings,
            "draws": draws,
            "user": user,
            "user_snr_db": point.snr_db - float(losses[user]),
            "share": served / draws,
            "streams": streams / draws,
            "predicted_ber": expected / streams if streams else math.nan,
            "throughput": bits / draws,
        }
