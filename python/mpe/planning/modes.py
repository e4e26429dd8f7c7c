"""A stream's mode is its bits in a symbol and its code. These are the modes' tables against the SINR.

An SINR here is that of one real axis, with the other streams counted as Gaussian noise.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._arrays import IntArray, RealArray
from .._jit import in_place
from ..phy.coding.codes import CODES
from ..phy.coding.information import gaussian_ber
from ..streams import MAX_BITS, Stream
from .rates import RULES

MODES = tuple(itertools.product(range(1, MAX_BITS + 1), CODES))
STEP_DB = 0.125
_LOWEST_DB = -15.0
PLACES = 481  # in a table, so up to 45 dB
_AIMED_LOSS = 0.02  # of packets. Past it, a code's margin is worth less than the power that it takes.
_AIMED_OUTAGE = 0.05  # the same where the channel's error holds for a packet, so that margins buy less
# On air, a receiver falls short of the model by about this mean and spread. Both are fitted on the simulated link.
_RECEIVER_LOSS_DB = 0.15
_DOUBT_DB = 0.3


class Tables(NamedTuple):
    """Every one of `MODES`, for packets of one length."""

    rates: RealArray  # (modes,): data bits in a symbol
    harms: RealArray  # (modes, places), falling. Its mean over a stream's SINRs decides how the stream fares.
    failures: RealArray  # (modes, places): the share of packets that are lost
    bearable: RealArray  # (modes,): the harm at which a stream loses the share that is aimed at


@functools.lru_cache(maxsize=16)
def tables_for(frame_bits: int, on_air: bool, by_outage: bool) -> Tables:
    """Return the tables. A stream's SINRs are those of a band, or `by_outage` those of equally likely cases."""
    snrs_db = _LOWEST_DB + STEP_DB * np.arange(PLACES) - (_RECEIVER_LOSS_DB if on_air else 0.0)
    harms = np.empty((len(MODES), PLACES))
    failures = np.empty_like(harms)
    for row, (bits, name) in enumerate(MODES):
        code = CODES[name]
        ber = gaussian_ber(10 ** (snrs_db / 10), bits)
        harms[row] = code.harm(ber, bits)
        failures[row] = code.packet_error_rate(code.across_band(ber[:, None], bits), frame_bits)
    if on_air:
        failures = gaussian_filter1d(failures, _DOUBT_DB / STEP_DB, axis=1, mode="nearest").clip(0, 1)
    harms = np.minimum.accumulate(failures if by_outage else harms, axis=1)
    aimed = np.argmax(failures <= (_AIMED_OUTAGE if by_outage else _AIMED_LOSS), axis=1)
    rates = np.array([bits * CODES[name].rate for bits, name in MODES])
    return Tables(rates, harms, failures, harms[np.arange(len(MODES)), aimed])


@functools.cache
def _allowed(fewest: int, most: int, codes: tuple[str, ...]) -> list[bool]:
    return [fewest <= bits <= most and code in codes for bits, code in MODES]


def allowed_modes(streams: Sequence[Stream], rule: str | None, adapts: bool) -> np.ndarray:
    """Return (streams, modes): the rule's codes or else a stream's own, and its bits or, if it `adapts`, fewer."""
    return np.array(
        [
            _allowed(1 if adapts else stream.bits, stream.bits, RULES[rule].codes if rule else (stream.code,))
            for stream in streams
        ]
    )


def in_modes(streams: Sequence[Stream], modes: IntArray) -> tuple[Stream, ...]:
    """Return the streams, each in one of `MODES`."""
    return tuple(Stream(stream.user, stream.axis, *MODES[mode]) for stream, mode in zip(streams, modes.tolist()))


@in_place
def place_of(sinr: float) -> int:
    """Return the nearest place in a table, which may lie outside it."""
    return round((10 * math.log10(max(sinr, 1e-12)) - _LOWEST_DB) / STEP_DB)


@in_place
def mean_harm(harms: RealArray, places: IntArray, shift: int) -> float:
    """Return one mode's mean harm, with every SINR so many places higher."""
    total = 0.0
    for place in places:
        total += harms[min(max(place + shift, 0), PLACES - 1)]
    return total / len(places)


@in_place
def failure_at(harms: RealArray, failures: RealArray, harm: float) -> float:
    """Return one mode's share of lost packets at a mean harm."""
    low = 0
    high = PLACES - 1
    while high - low > 1:
        middle = (low + high) // 2
        if harms[middle] > harm:
            low = middle
        else:
            high = middle
    fall = harms[low] - harms[high]
    share = min(max((harms[low] - harm) / fall, 0.0), 1.0) if fall > 0 else 1.0
    return float(failures[low] + share * (failures[high] - failures[low]))
