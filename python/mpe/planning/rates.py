"""Which code each stream gets: the table of rules, and the packet errors that follow.

Uncoded bit error rates come as (streams, equally likely cases), or for a band as (streams, cases, subcarriers).
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import IntArray, RealArray
from ..phy.coding.codes import CODES
from ..streams import Stream


def _most_goodput(rates: RealArray, failures: RealArray) -> IntArray:
    # Where nothing is likely to arrive, the strongest code has the best chance.
    return np.argmax(rates * (1 - failures) - 1e-9 * rates, axis=0)


class RateRule(NamedTuple):
    """The codes to choose among, and the choice: from their (codes, 1) rates and (codes, streams) packet errors."""

    codes: tuple[str, ...]
    choose: Callable[[RealArray, RealArray], IntArray] = _most_goodput


RULES = {
    **{name: RateRule((name,)) for name in CODES},
    "auto": RateRule(("none", "1/2", "3/4")),
    "ldpc": RateRule(tuple(name for name in CODES if name.startswith("ldpc"))),
}
CODE_CHOICES = tuple(RULES)


def by_stream_and_case(error_probability: RealArray) -> RealArray:
    """Return a design's error probabilities, (streams,) or (subcarriers, streams), in the order that is taken here."""
    return error_probability.T[:, None]


def _failures(name: str, ber: RealArray, bits: int, symbol_bits: Sequence[int]) -> RealArray:
    code = CODES[name]
    if max(symbol_bits, default=1) == 1:
        flat = code.across_band(ber) if ber.ndim == 3 else ber
    else:
        flat = np.array([code.across_band(own.reshape(len(own), -1), count) for own, count in zip(ber, symbol_bits)])
    return code.packet_error_rate(flat, bits).sum(axis=1) / flat.shape[1]


def highest_rate(rule: str) -> float:
    """Return the most data bits for each bit on air."""
    return max(CODES[name].rate for name in RULES[rule].codes)


def packet_error_rates(ber: RealArray, streams: Sequence[Stream], bits: int) -> RealArray:
    """Return each stream's share of bad packets of `bits`, under its code."""
    failures = np.empty(len(ber))
    for name in {stream.code for stream in streams}:
        places = [place for place, stream in enumerate(streams) if stream.code == name]
        failures[places] = _failures(name, ber[places], bits, [streams[place].bits for place in places])
    return failures


class Rating(NamedTuple):
    """Each stream's code, its share of bad packets, and the data bits in good packets for each bit on air."""

    codes: list[str]
    failures: RealArray
    goodput: RealArray


def rate_streams(ber: RealArray, rule: str, bits: int, symbol_bits: Sequence[int] = ()) -> Rating:
    """Choose each stream's code, for packets of `bits`. Without `symbol_bits`, the streams are BPSK."""
    names, choose = RULES[rule]
    if len(names) == 1:
        failures = _failures(names[0], ber, bits, symbol_bits)
        return Rating([names[0]] * len(ber), failures, CODES[names[0]].rate * (1 - failures))
    rates = np.array([[CODES[name].rate] for name in names])
    failures = np.array([_failures(name, ber, bits, symbol_bits) for name in names])
    chosen = choose(rates, failures)
    kept = failures[chosen, np.arange(len(ber))]
    return Rating([names[place] for place in chosen], kept, rates[chosen, 0] * (1 - kept))


def choose_codes(ber: RealArray, rule: str, bits: int, symbol_bits: Sequence[int] = ()) -> tuple[list[str], RealArray]:
    """Return each stream's code, and the data bits that then arrive in good packets for each bit on air."""
    rating = rate_streams(ber, rule, bits, symbol_bits)
    return rating.codes, rating.goodput


@functools.cache
def uncoded_bits_like(rule: str, bits: int) -> int:
    """Return the length of an uncoded packet that fails half the time at the same BER as the rule's fastest code."""
    coded = [CODES[name] for name in RULES[rule].codes if CODES[name].rate < 1]
    if not coded:
        return bits
    bers = np.geomspace(1e-4, 0.5, 200)
    failures = max(coded, key=lambda code: code.rate).packet_error_rate(bers, bits)
    return math.ceil(math.log(2) / np.interp(0.5, failures, bers))
