"""The precoder for a selection: on a flat channel, on a band, or for a frame on air.

A flat channel with an `air_time` is a prediction, which `error_rate_draws` judges. All others are judged by the exact
error probability: a packet on a band meets many errors of prediction, so their mean will do.
"""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from ..phy.coding.information import equivalent_ber
from ..phy.mapping import layered
from ..precoding import Precoding, bit_error_rates, ml_taps, peak_amplitude, precode_streams
from ..precoding.band import precode_band
from ..precoding.error.on_air import error_rate_draws, shared_beam
from ..precoding.power_sharing import power_shares
from ..settings import PlanningSettings
from .csi import Selection
from .rates import RULES, by_stream_and_case, choose_codes, highest_rate

MPE_METHODS = ("mpe", "mpe-ml")  # they heed weights, and continue from a start
USUAL_BITS = 1024  # in a packet, where no selector has said
_DRAWS = 64  # for comparing sets of users, and precoders
NEARLY_ALL = 0.999  # of the most goodput, past which a band's design is left as it is
_LEANING = 0.5  # a stream's weight grows as this power of its error rate. At 1 the weakest is overpaid.


def for_users(values: Mapping[int, float] | None, users: IntArray) -> RealArray:
    """Return each user's priority or weight, which is 1 unless it is listed."""
    if not values:
        return np.ones(len(users))
    return np.array([values.get(user, 1.0) for user in users.tolist()])


def leaning(errors: RealArray) -> RealArray:
    """Return factors on the streams' weights that favour those with the higher error rates over a band."""
    return (errors / errors.max() + 1e-4) ** _LEANING


def _goodput(selection: Selection, ber: RealArray) -> RealArray:
    bits = [stream.bits for stream in selection.streams]
    _, share = choose_codes(ber, selection.code or "none", selection.frame_bits or USUAL_BITS, bits)
    return share * bits


def goodput(selection: Selection, precoding: Precoding) -> RealArray:
    """Return the bits for each symbol that each stream is expected to deliver in good packets."""
    if selection.csi.air_time is None or selection.csi.is_band:
        return _goodput(selection, by_stream_and_case(precoding.error_probability))
    csi = selection.csi.per_unit_noise()
    bits = [stream.bits for stream in selection.streams]
    ber = error_rate_draws(csi.H, precoding.U, precoding.taps, csi.estimate_error, _DRAWS, bits=bits)
    return _goodput(selection, ber)


def design(
    selection: Selection, settings: PlanningSettings, start: Precoding | None = None, seed: int = 0
) -> Precoding:
    """Return the precoder for some streams."""
    csi = selection.csi
    weights = for_users(settings.weights, csi.users)
    if csi.is_band:
        return _design_band(selection, settings, weights, start)
    precoding = precode_streams(
        csi.H,
        csi.noise,
        settings.precoder,
        selection.streams,
        power=settings.power,
        weights=weights,
        start=start,
        estimate_error=csi.estimate_error,
        peak=settings.peak,
        seed=seed,
    )
    if csi.air_time is None or settings.precoder not in MPE_METHODS or len(selection.streams) != 2:
        return precoding
    return _better_of_shared_beam(selection, precoding, settings.peak)


def scale_under_peak(U: ComplexArray, bits: Sequence[int], peak: float) -> float:
    """Return the factor, at most 1, that keeps streams with these bits in a symbol within a peak limit."""
    return peak / max(peak_amplitude(layered(U, bits)), peak)


def _better_of_shared_beam(selection: Selection, precoding: Precoding, peak: float | None) -> Precoding:
    """Put two streams on one beam where a poor prediction would spoil any nulls."""
    csi = selection.csi.per_unit_noise()
    if csi.estimate_error.max() <= 1:
        return precoding
    U = shared_beam(csi.H, csi.estimate_error) * np.linalg.norm(precoding.U)
    if peak:
        U *= scale_under_peak(U, [stream.bits for stream in selection.streams], peak)
    taps = ml_taps(csi.H, U)
    errors = bit_error_rates(csi.H, U, taps, csi.noise, csi.estimate_error, selection.streams)
    shared = dataclasses.replace(precoding, U=U, taps=taps, error_probability=errors)
    packets = selection._replace(frame_bits=selection.frame_bits or 1)  # with no selector, single bits count
    return max(precoding, shared, key=lambda candidate: goodput(packets, candidate).sum())


def _design_band(
    selection: Selection, settings: PlanningSettings, weights: RealArray, start: Precoding | None
) -> Precoding:
    """Return `precode_band`'s design, or one that delivers more packets at the same mean power.

    Uncoded packets fail on the worst subcarriers, so those get more power. Coded ones fail for the users that are
    worst over the whole band, so `mpe` designs again with more weight on those.
    """
    csi = selection.csi
    rule = selection.code or "none"

    def solve(weights: RealArray, start: Precoding | None) -> Precoding:
        return precode_band(
            csi.H,
            csi.noise,
            settings.precoder,
            power=settings.power,
            weights=weights,
            estimate_error=csi.estimate_error,
            start=start,
            streams=selection.streams,
        )

    def sharing_power(precoding: Precoding) -> Precoding:
        U = precoding.U * np.sqrt(power_shares(precoding.error_probability, weights))[:, None, None]
        noise, error = csi.noise, csi.estimate_error
        if max(stream.bits for stream in selection.streams) > 1:  # the exact mean over the error would cost far more
            noise, error = noise + error * np.sum(np.abs(U) ** 2, axis=(1, 2))[:, None], 0 * error
        errors = bit_error_rates(csi.H, U, precoding.taps, noise, error, selection.streams)
        return dataclasses.replace(precoding, U=U, error_probability=errors)

    def leaning_to_the_weak(precoding: Precoding) -> Precoding:
        errors = equivalent_ber(precoding.error_probability, axis=0)
        return solve(weights * leaning(errors), precoding)

    steps = []
    if "none" in RULES[rule].codes:
        steps.append(sharing_power)
    if rule != "none" and settings.precoder in MPE_METHODS:
        steps.append(leaning_to_the_weak)

    best = solve(weights, start)
    highest = weights @ goodput(selection, best)
    enough = NEARLY_ALL * highest_rate(rule) * (weights @ [stream.bits for stream in selection.streams])
    for step in steps:
        if highest >= enough:
            break
        rival = step(best)
        worth = weights @ goodput(selection, rival)
        if worth > highest:
            best = rival
            highest = worth
    return best
