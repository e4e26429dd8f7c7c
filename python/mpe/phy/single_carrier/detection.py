"""From a payload's symbols to one user's soft bits."""

import math

import numpy as np

from ..._arrays import ByteArray, ComplexArray, RealArray
from ..._jit import compiled
from .frame import GROUP, GROUP_DATA, PILOT

_SIGNS = 1 - 2 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(np.float32)  # of a byte's bits

_WEAK = 0.25  # of the own gain: a residue that stays under this is ignored, since its estimate is mostly noise
_MOST_DISCOUNT = 0.9  # under 1, so that a soft bit keeps the sign of the plain decision


@compiled
def weigh_residue(gains: ComplexArray, slot: int, tap: complex, noise: float) -> tuple[RealArray, RealArray]:
    """Return, for each block of the (users, blocks) gains, the `discount` and the `trust` that `detect` takes.

    With the own gain at 1, a symbol's real part is  y = bit + r other_bit + rest, where r is the strongest residue,
    and the rest, noise included, is taken as Gaussian with variance v. The log-likelihood ratio is then close to
    2 (y - discount clip(y, -1, 1)) / v, with discount = r tanh(r / v). Trust times the own gain's power is a multiple
    of 1 / v: the one that puts the payload's mean of a right bit near 1.
    """
    K, blocks = gains.shape
    own, strongest, rest = np.empty(blocks), np.zeros(blocks), np.empty(blocks)
    own_power = worst = 0.0
    for b in range(blocks):
        own[b] = math.sqrt(gains[slot, b].real ** 2 + gains[slot, b].imag ** 2) + 1e-100
        turn, rest[b] = tap * gains[slot, b].conjugate() * (1 / own[b]), noise / 2 + 1e-6 * own[b] ** 2
        for k in range(K):
            if k != slot:
                power = (gains[k, b] * turn).real ** 2
                strongest[b], rest[b] = max(strongest[b], power), rest[b] + min(strongest[b], power)
        own_power, worst = own_power + own[b] ** 2 / blocks, max(worst, strongest[b])

    discount, trust, mean = np.zeros(blocks), np.ones(blocks), own_power
    if worst > _WEAK**2 * own_power:
        mean = 0.0
        for b in range(blocks):
            r = math.sqrt(strongest[b]) / own[b]
            discount[b], trust[b] = min(r * math.tanh(r * own[b] ** 2 / rest[b]), _MOST_DISCOUNT), 1 / rest[b]
            mean += own[b] ** 2 * trust[b] * (1 - discount[b] * max(1 - r / 2, 0.0)) / blocks
    for b in range(blocks):
        trust[b] /= mean
    return discount, trust


@compiled
def detect(
    symbols: ComplexArray,
    undo: ComplexArray,
    gain: ComplexArray,
    leakage: ComplexArray,
    tap: complex,
    whitening: ByteArray,
    discount: RealArray,
    trust: RealArray,
) -> tuple[RealArray, ComplexArray]:
    """Return the soft bits, and the data symbols  tap (undo symbol - leakage) / gain.

    `undo`, `gain` and `leakage` have an entry for each group; `discount` and `trust` have one for each block of
    groups. A soft bit is a multiple of the log-likelihood ratio in `weigh_residue`, negated where the whitening has
    a 1.
    """
    count, block = len(gain), len(gain) // len(trust)
    soft, data = np.empty(GROUP_DATA * count, np.float32), np.empty(GROUP_DATA * count, np.complex64)
    for n in range(count):
        power = gain[n].real ** 2 + gain[n].imag ** 2
        heard = power > 1e-60
        turn = tap * gain[n].conjugate() * (1 / power) if heard else tap
        factor, offset = np.complex64(undo[n] * turn), np.complex64(leakage[n] * turn)
        b = np.uint32(n) // np.uint32(block)
        weight, cut = np.float32(power * trust[b] if heard else 0.0), np.float32(discount[b])
        for half in range(2):
            source, target = np.uint64(GROUP * n + (PILOT + 1) * half), np.uint64(GROUP_DATA * n + PILOT * half)
            byte = whitening[2 * n + half]
            for bit in range(PILOT):
                i = np.uint64(bit)  # unsigned, which spares a test for a negative index
                value = symbols[source + i] * factor - offset
                ratio = value.real - cut * min(max(value.real, np.float32(-1)), np.float32(1))
                data[target + i], soft[target + i] = value, ratio * weight * _SIGNS[byte, i]
    return soft, data
