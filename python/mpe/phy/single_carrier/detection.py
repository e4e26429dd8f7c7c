"""From a payload's symbols to one user's soft bits."""

import numpy as np

from ..._arrays import ByteArray, ComplexArray, RealArray
from ..._jit import compiled
from .frame import GROUP, GROUP_DATA, PILOT

_SIGNS = 1 - 2 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(np.float32)  # of a byte's bits


@compiled
def detect(
    symbols: ComplexArray,
    undo: ComplexArray,
    gain: ComplexArray,
    leakage: ComplexArray,
    tap: complex,
    whitening: ByteArray,
) -> tuple[RealArray, ComplexArray]:
    """Return the soft bits, and the data symbols  tap (undo symbol - leakage) / gain.

    `undo`, `gain` and `leakage` have an entry for each group. A soft bit is a data symbol's real part, negated where
    the whitening has a 1, times |gain|^2 over that figure's mean: in steady noise, a multiple of its log-likelihood
    ratio.
    """
    count, mean_power = len(gain), 0.0
    for value in gain:
        mean_power += (value.real**2 + value.imag**2) / count
    soft, data = np.empty(GROUP_DATA * count, np.float32), np.empty(GROUP_DATA * count, np.complex64)
    for n in range(count):
        power = gain[n].real ** 2 + gain[n].imag ** 2
        heard = power > 1e-60
        turn = tap * gain[n].conjugate() * (1 / power) if heard else tap
        factor, offset = np.complex64(undo[n] * turn), np.complex64(leakage[n] * turn)
        weight = np.float32(power / mean_power if heard else 0.0)
        for half in range(2):
            source, target = np.uint64(GROUP * n + (PILOT + 1) * half), np.uint64(GROUP_DATA * n + PILOT * half)
            byte = whitening[2 * n + half]
            for bit in range(PILOT):
                i = np.uint64(bit)  # unsigned, which spares a test for a negative index
                value = symbols[source + i] * factor - offset
                data[target + i], soft[target + i] = value, value.real * weight * _SIGNS[byte, i]
    return soft, data
