"""Which code each user gets."""

import functools
import math

import numpy as np

from .._arrays import IntArray, RealArray
from ..phy.coding.codes import BY_PLACE, CODES, Code

CODE_CHOICES = (*CODES, "auto")
_RATES = np.array([code.rate for code in BY_PLACE])


def _failures(code: Code, ber: RealArray, bits: int) -> RealArray:
    return code.packet_error_rate(code.across_band(ber) if ber.ndim == 3 else ber, bits).mean(axis=1)


def _allowed(choice: str) -> IntArray:
    return np.arange(len(CODES)) if choice == "auto" else np.array([CODE_CHOICES.index(choice)])


def highest_rate(choice: str) -> float:
    """Return the most bits per symbol that a stream can carry."""
    return float(_RATES[_allowed(choice)].max())


def packet_error_rates(ber: RealArray, codes: IntArray, bits: int) -> RealArray:
    """Return each user's share of bad packets under its code.

    `ber` is uncoded, and is (users, equally likely cases), or for a band (users, cases, subcarriers).
    """
    rates = np.empty(len(ber))
    for code in set(codes.tolist()):
        rates[codes == code] = _failures(BY_PLACE[code], ber[codes == code], bits)
    return rates


def choose_codes(ber: RealArray, choice: str, bits: int) -> tuple[IntArray, RealArray]:
    """Return each user's code, as its place in `CODES`, and the bits per symbol that then arrive in good packets."""
    allowed = _allowed(choice)
    goodput = np.array([_RATES[code] * (1 - _failures(BY_PLACE[code], ber, bits)) for code in allowed])
    # Where nothing is likely to arrive, the strongest code has the best chance.
    return allowed[np.argmax(goodput - 1e-9 * _RATES[allowed, None], axis=0)], goodput.max(axis=0)


@functools.cache
def uncoded_bits_like(choice: str, bits: int) -> int:
    """Return the length of an uncoded packet that fails half the time at the same BER as a coded one."""
    if choice == "none":
        return bits
    bers = np.geomspace(1e-4, 0.5, 200)
    failures = CODES["3/4" if choice == "auto" else choice].packet_error_rate(bers, bits)
    return math.ceil(math.log(2) / np.interp(0.5, failures, bers))
