"""The sum capacity of the downlink, which dirty-paper coding reaches.

It equals the dual uplink's: the most that ln det(I + H^H diag(p) H) can be, over powers p that sum to 1. That is
concave, with slopes g, so no powers can gain more than the duality gap, max(g) - p . g.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray, RealArray
from .._jit import compiled, in_place
from .._limits import MAX_ANTENNAS, MAX_USERS_OFFERED
from . import stacks
from .threads import share
from .uplink import inner, whiten_uplink

TOLERANCE = 1e-6  # in bits, and as a share of any capacity under one bit
_MOST_PASSES = 10_000


@in_place
def _add_power(white: ComplexArray, slopes: RealArray, user: int, power: float, along: ComplexArray) -> None:
    """Bring the whitened rows and their squared norms up to date, once a user has more power, or less."""
    K, M = white.shape
    root = math.sqrt(max(1 + power * slopes[user], 1e-16))
    shrink = power / (root * (1 + root))
    for m in range(M):
        along[m] = white[user, m]
    for k in range(K):
        overlap = 0j
        for m in range(M):
            overlap += white[k, m] * along[m].conjugate()
        slopes[k] = 0.0
        for m in range(M):
            white[k, m] -= shrink * overlap * along[m]
            slopes[k] += white[k, m].real ** 2 + white[k, m].imag ** 2


@in_place
def _steepest(slopes: RealArray, powers: RealArray) -> tuple[int, float]:
    """Return the user with the highest slope, and the duality gap."""
    best = 0
    mean = 0.0
    for k in range(len(slopes)):
        mean += powers[k] * slopes[k]
        if slopes[k] > slopes[best]:
            best = k
    return best, slopes[best] - mean


@in_place
def _best_donor(white: ComplexArray, slopes: RealArray, powers: RealArray, taker: int) -> tuple[int, float]:
    """Return whose power to move to `taker`, and how much. The determinant is a parabola in that amount."""
    donor = taker
    moved = 0.0
    highest = 0.0
    for k in range(len(powers)):
        rise = slopes[taker] - slopes[k]
        if powers[k] > 0 and rise > 0:
            overlap = inner(white, taker, k)
            bend = max(slopes[taker] * slopes[k] - overlap.real**2 - overlap.imag**2, 0.0)
            amount = powers[k] if 2 * bend * powers[k] <= rise else rise / (2 * bend)
            gain = amount * (rise - bend * amount)
            if gain > highest:
                donor = k
                moved = amount
                highest = gain
    return donor, moved


@compiled
def _capacities(channels: ComplexArray, bits: RealArray) -> None:
    """Fill `bits` with each channel's capacity at unit noise and power, or with NaN if the gap does not close."""
    count, K, M = channels.shape
    white = np.empty((K, M), np.complex128)
    factor = np.empty((M, M), np.complex128)
    along = np.empty(M, np.complex128)
    powers = np.empty(K)
    slopes = np.empty(K)
    for n in range(count):
        for k in range(K):
            powers[k] = 0.0
            slopes[k] = inner(channels[n], k, k).real
            for m in range(M):
                white[k, m] = channels[n, k, m]
        portions = min(K, M)
        for _ in range(portions):
            taker = _steepest(slopes, powers)[0]
            powers[taker] += 1 / portions
            _add_power(white, slopes, taker, 1 / portions, along)
        bits[n] = math.nan
        for _ in range(_MOST_PASSES):  # each starts afresh, so the gap that ends the search has no drift in it
            nats = whiten_uplink(channels[n], powers, factor, white)
            for k in range(K):
                slopes[k] = inner(white, k, k).real
            allowed = TOLERANCE * min(nats, math.log(2))
            taker, gap = _steepest(slopes, powers)
            if gap <= allowed + 1e-300:
                bits[n] = nats / math.log(2)
                break
            for _ in range(16 * portions):
                donor, moved = _best_donor(white, slopes, powers, taker)
                powers[taker] += moved
                powers[donor] -= moved
                _add_power(white, slopes, taker, moved, along)
                _add_power(white, slopes, donor, -moved, along)
                taker, gap = _steepest(slopes, powers)
                if gap <= allowed / 2:
                    break


def capacity(H: ArrayLike, noise: ArrayLike, power: float = 1.0) -> RealArray:
    """Return the dirty-paper sum rate in bits per channel use, which no selector, precoder or code can beat.

    The result is never above the capacity, and the duality gap shows it to be within 1e-6 bits.

    Args:
        H: (..., K, M), a row for each user on offer. The result is (...), or a number for one matrix.
        noise: The noise variance, broadcast against (..., K).
        power: The limit on the mean of sum |x|^2, for each matrix.
    """
    H = _checks.numeric("H", H)
    if H.ndim < 2 or not (0 < H.shape[-2] <= MAX_USERS_OFFERED and 0 < H.shape[-1] <= MAX_ANTENNAS):
        raise ValueError(
            f"H must end in an axis of 1 to {MAX_USERS_OFFERED:,} users and one of 1 to {MAX_ANTENNAS} antennas, "
            f"but has shape {H.shape}."
        )
    stacks.check_size(H)
    power = _checks.positive("power", power)
    K, M = H.shape[-2:]
    stack = stacks.Stack(H.shape[:-2], K, M)
    noises = stack.per_user("noise", noise)
    flat = H.astype(np.complex128, order="C").reshape(stack.size, K, M)
    bits = np.empty(stack.size)
    if not stack.size:
        return bits.reshape(stack.axes)

    def check(part: slice) -> ComplexArray:
        _checks.complex_array("H", flat[part], flat[part].shape)
        if not 0 < noises[part].min() <= noises[part].max() < math.inf:
            raise ValueError("noise must be finite and above 0.")
        return stacks.whitened(flat[part], noises[part], 0 * noises[part], power)[0]

    channels = stacks.checked(stack, check) if stack.axes else check(slice(None))
    channels *= math.sqrt(power / 2)
    share(lambda first, stop: _capacities(channels[first:stop], bits[first:stop]), stack.size, 1e-7 * K * M**2 + 1e-6)
    if np.isnan(bits).any():
        where = stack.where(int(np.isnan(bits).argmax())) if stack.axes else "H"
        raise ValueError(f"rounding keeps the capacity of {where} from settling to {TOLERANCE:g} bits. Lower the SNR.")
    return bits.reshape(stack.axes)[()]
