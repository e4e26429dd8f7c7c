"""The precoder for a selection on a band, in real time.

An estimate's error counts as its mean noise, and error probabilities come from the saddle point alone.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._arrays import ComplexArray, IntArray, RealArray
from ..phy.coding.information import equivalent_ber
from ..precoding import Precoding, stacks
from ..precoding.band import precode_band
from ..precoding.methods import method_for
from ..precoding.quick_band import error_floors, estimated_errors, mmse_band, quick_power_shares, step_towards_mpe
from ..precoding.stream_arrays import checked_streams
from ..settings import PlanningSettings
from ..streams import AXES, Stream
from .csi import Selection
from .design import MPE_METHODS, NEARLY_ALL, USUAL_BITS, for_users, leaning
from .rates import RULES, Rating, by_stream_and_case, highest_rate, rate_streams
from .shortcuts import Effort

_STARTS = 61  # of the search for taps, which plans take in turn
_COLD = 2  # times as many fresh starts, where a stream is new


class Design(NamedTuple):
    """A band's precoder at unit power, with what the next design continues from."""

    streams: tuple[Stream, ...]
    channels: ComplexArray  # whitened, at unit power, with an estimate's error as noise
    U: ComplexArray
    taps: ComplexArray
    errors: RealArray
    steps: IntArray

    def precoding(self, power: float) -> Precoding:
        """Return the design at a mean power."""
        floors = error_floors(self.channels, self.U, self.taps, np.array([stream.bits for stream in self.streams]))
        return Precoding(self.U * math.sqrt(power), self.taps, self.errors, self.steps, floors)  # type: ignore[arg-type]


class _Band(NamedTuple):
    """A selection's checked arrays, in the kernels' units."""

    channels: ComplexArray
    doubts: RealArray  # the share of each stream's noise that is its estimate's error
    weights: RealArray
    bits: IntArray

    @classmethod
    def of(cls, selection: Selection, settings: PlanningSettings) -> "_Band":
        csi = selection.csi
        power = _checks.positive("power", settings.power)
        H = np.ascontiguousarray(csi.H, complex)
        noise = np.asarray(csi.noise, float)[None].repeat(len(H), axis=0)
        whitened, errors = stacks.whitened(H, noise, csi.estimate_error, power)
        excess = power * errors[0]
        return cls(
            channels=whitened * np.sqrt(power / (1 + excess))[:, None],
            doubts=excess / (1 + excess),
            weights=stacks.priorities(for_users(settings.weights, csi.users)[None])[0],
            bits=checked_streams(selection.streams, H.shape[1]).bits,
        )


def _turned_rows(last: Design | None, streams: tuple[Stream, ...], like: ComplexArray) -> ComplexArray:
    """Return each stream's channel times its tap in the last design, or zeros if it had no place there."""
    if last is None or last.channels.shape[::2] != like.shape[::2]:
        return np.zeros_like(like)
    turned = last.channels * last.taps[..., None]
    if last.streams == streams:
        return turned
    rows = np.zeros_like(like)
    for place, stream in enumerate(streams):
        if stream in last.streams:
            rows[:, place] = turned[:, last.streams.index(stream)]
    return rows


def _mpe(selection: Selection, band: _Band, effort: Effort, last: Design | None, turn: int) -> Design:
    count, streams, _ = band.channels.shape
    fresh = math.ceil(effort.fresh * streams * count / effort.group)
    if last is None or not set(selection.streams) <= set(last.streams):
        fresh *= _COLD
    earlier = _turned_rows(last, selection.streams, band.channels)
    U, taps, errors = mmse_band(band.channels, earlier, band.bits, effort.group, fresh, turn * fresh % _STARTS)
    steps: IntArray = np.zeros(count, np.int64)
    if effort.stepped:
        weights = band.weights
        if (
            "none" not in RULES[selection.code or "none"].codes
        ):  # coded packets fail for the users that are worst overall
            weights = weights * leaning(equivalent_ber(errors, axis=0))
        steps = step_towards_mpe(band.channels, weights, band.bits, math.ceil(effort.stepped * count), U, taps, errors)
    return Design(selection.streams, band.channels, U, taps, errors, steps)


def _any_other(
    selection: Selection, settings: PlanningSettings, band: _Band, group: int, last: Design | None
) -> Design:
    """Design with a precoder's usual code. If that runs in Python, each group of neighbours shares its middle's."""
    csi = selection.csi
    count = len(csi.H)
    if method_for(settings.precoder).seconds is not None:
        group = 1
    middles = np.minimum(np.arange(0, count, group) + group // 2, count - 1)
    start = None
    if settings.precoder in MPE_METHODS and last and last.streams == selection.streams and len(last.U) == count:
        start = last.precoding(1.0)
    found = precode_band(
        csi.H[middles],
        csi.noise,
        settings.precoder,
        power=settings.power,
        weights=band.weights,
        estimate_error=csi.estimate_error,
        start=start,
        streams=selection.streams,
        roughly=True,
    )
    owners = np.arange(count) // group
    U = np.ascontiguousarray(found.U[owners]) / math.sqrt(settings.power)
    taps = np.ascontiguousarray(found.taps[owners])
    if group > 1:  # a delay turns a user's whole row from one subcarrier to the next
        taps *= np.exp(1j * np.angle(np.sum(csi.H[middles[owners]] * csi.H.conj(), axis=-1)))
    errors = estimated_errors(band.channels, U, taps, band.bits, band.doubts)
    return Design(selection.streams, band.channels, U, taps, errors, np.asarray(found.iterations)[owners])


def _sharing_power(band: _Band, even: Design) -> Design:
    """Give the worst subcarriers more power."""
    U = even.U * np.sqrt(quick_power_shares(even.errors, band.weights))[:, None, None]
    return even._replace(U=U, errors=estimated_errors(band.channels, U, even.taps, band.bits, band.doubts))


def _beams(
    selection: Selection, settings: PlanningSettings, band: _Band, effort: Effort, last: Design | None, turn: int
) -> Design:
    _, streams, antennas = band.channels.shape
    if settings.precoder == "mpe" and streams <= AXES * antennas:
        return _mpe(selection, band, effort, last, turn)
    return _any_other(selection, settings, band, effort.group, last)


def quick_beams(
    selection: Selection, settings: PlanningSettings, effort: Effort, last: Design | None = None, turn: int = 0
) -> Design:
    """Return the first half of `quick_design`: equal power on every subcarrier, and no codes."""
    return _beams(selection, settings, _Band.of(selection, settings), effort, last, turn)


def quick_design(
    selection: Selection, settings: PlanningSettings, effort: Effort, last: Design | None = None, turn: int = 0
) -> tuple[Design, Rating]:
    """Return the design for some streams on a band, and their codes.

    Args:
        selection: The streams, with channels by subcarrier.
        settings: The precoder, the power and the weights.
        effort: What to spend.
        last: A design to continue from. It may be for other users.
        turn: A count of designs, so that each tries other fresh starts.
    """
    band = _Band.of(selection, settings)
    design = _beams(selection, settings, band, effort, last, turn)
    rule = selection.code or "none"

    def rated(design: Design) -> tuple[Design, Rating]:
        ber = by_stream_and_case(design.errors)
        return design, rate_streams(ber, rule, selection.frame_bits or USUAL_BITS, band.bits.tolist())

    even = rated(design)
    if "none" not in RULES[rule].codes:
        return even
    values = band.weights * band.bits
    if values @ even[1].goodput >= NEARLY_ALL * highest_rate(rule) * values.sum():
        return even
    return max(even, rated(_sharing_power(band, design)), key=lambda rival: values @ rival[1].goodput)
