"""From a payload's symbols to one stream's real symbols of unit gain, and their variance.

With the own gain at 1, a symbol's real part is  y = level + r other_level + rest, where r is the strongest residue of
another stream, and the rest, noise included, is taken as Gaussian with variance v. If both streams are BPSK, the LLR
is close to 2 (y - discount clip(y, -1, 1)) / v, with discount = r tanh(r / v). So that much is cancelled, and what is
left is brought back to unit gain. Any other residue counts as noise.
"""

import math

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled
from .frame import GROUP, GROUP_DATA, PILOT

_WEAK = 0.25  # of the own gain: a residue that stays under this is not followed, since its estimate is mostly noise
_MOST_DISCOUNT = 0.9  # under 1, so that a symbol keeps the sign of the plain decision
_LEAST_COSINE = 1e-3  # of a tap's offset: a quarter turn leaves no gain on the real axis


@compiled
def weigh_residue(gains: ComplexArray, bits: IntArray, slot: int, tap: complex, noise: float) -> RealArray:
    """Return three rows, with an entry for each block of the (streams, blocks) gains.

    They are the discount, the own gain that it keeps, and the rest: a power on the real axis, in the units of `noise`.
    """
    K, blocks = gains.shape
    cosine = max(abs(tap.real), _LEAST_COSINE)
    own = np.empty(blocks)
    strongest = np.zeros(blocks)
    residue = np.empty((3, blocks))
    discount = residue[0]
    kept = residue[1]
    rest = residue[2]
    mean_own = mean_rest = worst = 0.0
    for b in range(blocks):
        size = math.sqrt(gains[slot, b].real ** 2 + gains[slot, b].imag ** 2) + 1e-100
        turn = tap * gains[slot, b].conjugate() * (1 / size)
        own[b] = size * cosine
        rest[b] = noise / 2 + 1e-6 * size**2
        for k in range(K):
            if k == slot:
                continue
            power = (gains[k, b] * turn).real ** 2
            worst = max(worst, power)
            if bits[k] == 1 and bits[slot] == 1:
                rest[b] += min(strongest[b], power)
                strongest[b] = max(strongest[b], power)
            else:
                rest[b] += power
        mean_own += size**2 / blocks
        mean_rest += (rest[b] + strongest[b]) / blocks

    for b in range(blocks):
        if worst > _WEAK**2 * mean_own:
            r = math.sqrt(strongest[b]) / own[b]
            discount[b] = min(r * math.tanh(r * own[b] ** 2 / rest[b]), _MOST_DISCOUNT)
            kept[b] = 1 - discount[b] * max(1 - r / 2, 0.0)
        else:
            discount[b] = 0
            kept[b] = 1
            rest[b] = mean_rest
    return residue


@compiled
def equalise(
    received: ComplexArray,
    undo: ComplexArray,
    gain: ComplexArray,
    leakage: ComplexArray,
    tap: complex,
    residue: RealArray,
) -> tuple[RealArray, RealArray, ComplexArray]:
    """Return the data as real symbols of unit gain, their variances, and  tap (undo received - leakage) / gain.

    `undo`, `gain` and `leakage` have an entry for each group. `residue`, from `weigh_residue`, has a column for each
    block of groups.
    """
    count = len(gain)
    block = count // residue.shape[1]
    cosine = max(abs(tap.real), _LEAST_COSINE)
    reach = np.float32(cosine)
    symbols = np.empty(GROUP_DATA * count, np.float32)
    variances = np.empty(GROUP_DATA * count, np.float32)
    turned = np.empty(GROUP_DATA * count, np.complex64)
    for n in range(count):
        b = np.uint32(n) // np.uint32(block)
        discount = residue[0, b]
        kept = residue[1, b]
        rest = residue[2, b]
        power = gain[n].real ** 2 + gain[n].imag ** 2
        heard = power > 1e-60
        inverse = 1 / power
        turn = tap * gain[n].conjugate() * inverse if heard else tap
        factor = np.complex64(undo[n] * turn)
        offset = np.complex64(leakage[n] * turn)
        cut = np.float32(discount)
        scale = np.float32(1) / np.float32(cosine * kept)
        variance = np.float32(rest * inverse * scale * (1 / cosine) if heard else math.inf)
        for half in range(2):
            source = np.uint64(GROUP * n + (PILOT + 1) * half)  # unsigned, which spares a test for a negative index
            target = np.uint64(GROUP_DATA * n + PILOT * half)
            for place in range(PILOT):
                i = np.uint64(place)
                value = received[source + i] * factor - offset
                turned[target + i] = value
                symbols[target + i] = scale * (value.real - cut * min(max(value.real, -reach), reach))
                variances[target + i] = variance
    return symbols, variances, turned
