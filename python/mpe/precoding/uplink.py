"""The dual uplink, in which users send to the antennas. Rows are channels at unit noise, and powers sum to 1."""

import math

from .._arrays import ComplexArray, RealArray
from .._jit import in_place


@in_place
def inner(rows: ComplexArray, i: int, j: int) -> complex:
    """Return row i times the conjugate of row j."""
    total = 0j
    for m in range(rows.shape[1]):
        total += rows[i, m] * rows[j, m].conjugate()
    return total


@in_place
def whiten_uplink(rows: ComplexArray, powers: RealArray, factor: ComplexArray, white: ComplexArray) -> float:
    """Return ln det A, for the covariance A = I + H^H diag(powers) H.

    `factor` receives the upper triangle R with A = R^H R, and `white` receives H inverse(R). Rotations build R
    without forming A, whose I would be lost to rounding at a high SNR.
    """
    K, M = rows.shape
    for m in range(M):
        for n in range(M):
            factor[m, n] = 1.0 if m == n else 0.0
    growth = 0.0  # det A - 1, since it was last moved into `total`
    total = 0.0
    for k in range(K):
        if powers[k] <= 0:
            continue
        amplitude = math.sqrt(powers[k])
        for m in range(M):
            white[k, m] = amplitude * rows[k, m]
        for m in range(M):
            pivot = factor[m, m].real
            ratio = white[k, m] * (1 / pivot)
            gain = ratio.real**2 + ratio.imag**2
            growth += gain * (1 + growth)
            if growth > 1e100:
                total += math.log(growth)
                growth = 0.0
            cosine = 1 / math.sqrt(1 + gain)
            factor[m, m] = pivot / cosine
            for n in range(m + 1, M):
                above = factor[m, n]
                factor[m, n] = cosine * (above + ratio.conjugate() * white[k, n])
                white[k, n] = cosine * (white[k, n] - ratio * above)
    for m in range(M):
        scale = 1 / factor[m, m].real
        for k in range(K):
            value = rows[k, m]
            for n in range(m):
                value -= white[k, n] * factor[n, m]
            white[k, m] = value * scale
    return total + math.log1p(growth)
