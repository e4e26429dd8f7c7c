"""One tap on each subcarrier, and the soft bits that it gives.

The other users lie along one axis of a cell, at full strength, so a tap that is a few degrees off lets them in.
Pilots alone are not that exact. But the data show the axis: with a cell y as a real pair, C = E[y y^T] needs no
known bits. With the own gain p = E[bit y], the best tap is w = inverse(C) p, and z = w . y has the mean  mu bit  and
the variance  mu (1 - mu), for mu = w . p. The pilots give a first p, and the soft bits then a better one.
"""

import numpy as np

from ..._arrays import ByteArray, ComplexArray, RealArray
from ..._jit import compiled, in_place

_F = np.float32
_ROUNDS = 2
_LEAST_DOUBT = _F(0.1)  # of 1 - mu: a cap on weights, so that the decoder's levels still resolve weak subcarriers
_LARGEST = _F(1e4)  # times the channel's rms gain


@in_place
def _fit_taps(moments: RealArray, own: RealArray, ml: bool, taps: RealArray) -> None:
    """Fill (3, subcarriers) `taps` with w's two parts times 1 / (1 - mu), and mu times the same.

    `moments` holds C's entries, as (real^2, imag^2, real imag). With `ml`, w lies along p.
    """
    for n in range(own.shape[1]):
        rr, ii, ri, pr, pi = moments[0, n], moments[1, n], moments[2, n], own[0, n], own[1, n]
        floor = _F(1e-4) * (rr + ii) + _F(1e-12)
        rr, ii = rr + floor, ii + floor
        if ml:
            scale = (pr * pr + pi * pi) / (pr * pr * rr + pi * pi * ii + _F(2) * pr * pi * ri + _F(1e-30))
            wr, wi = scale * pr, scale * pi
        else:
            scale = _F(1) / (rr * ii - ri * ri)
            wr, wi = scale * (ii * pr - ri * pi), scale * (rr * pi - ri * pr)
        mu = wr * pr + wi * pi
        trust = _F(1) / max(_F(1) - mu, _LEAST_DOUBT)
        taps[0, n], taps[1, n], taps[2, n] = wr * trust, wi * trust, mu * trust


@compiled
def detect(cells: ComplexArray, signs: RealArray, whitening: ByteArray, ml: bool) -> tuple[RealArray, ComplexArray]:
    """Return half the log-likelihood ratio of each bit, and the data cells after their taps.

    `cells` is (symbols, subcarriers), and begins with the pilots whose `signs` are given. `whitening` has a bit for
    each data cell.
    """
    (count, width), known = cells.shape, len(signs)
    real, imag = np.empty((count, width), _F), np.empty((count, width), _F)
    moments, piloted = np.zeros((3, width), _F), np.zeros((2, width), _F)
    own, taps, share = np.empty((2, width), _F), np.empty((3, width), _F), _F(1 / count)
    for t in range(count):
        for n in range(width):
            real[t, n] = min(max(cells[t, n].real, -_LARGEST), _LARGEST)
            imag[t, n] = min(max(cells[t, n].imag, -_LARGEST), _LARGEST)
        for n in range(width):
            moments[0, n] += share * real[t, n] * real[t, n]
            moments[1, n] += share * imag[t, n] * imag[t, n]
            moments[2, n] += share * real[t, n] * imag[t, n]
        for n in range(width if t < known else 0):
            piloted[0, n] += signs[t, n] * real[t, n]
            piloted[1, n] += signs[t, n] * imag[t, n]
    for n in range(width):
        own[0, n], own[1, n] = piloted[0, n] / _F(known), piloted[1, n] / _F(known)
    for _ in range(_ROUNDS):
        _fit_taps(moments, own, False, taps)
        for n in range(width):
            own[0, n], own[1, n] = share * piloted[0, n], share * piloted[1, n]
        for t in range(known, count):
            for n in range(width):
                x = min(max(taps[0, n] * real[t, n] + taps[1, n] * imag[t, n], _F(-3)), _F(3))
                bit = share * x * (_F(27) + x * x) / (_F(27) + _F(9) * x * x)  # Pade's form of tanh
                own[0, n] += bit * real[t, n]
                own[1, n] += bit * imag[t, n]
    _fit_taps(moments, own, ml, taps)

    soft, turned = np.empty((count - known, width), _F), np.empty((count - known, 2 * width), _F)
    for n in range(width):
        taps[2, n] = _F(1) / (taps[2, n] + _F(1e-20))
    for t in range(count - known):
        flips, x, y = whitening[t * width :], real[t + known], imag[t + known]
        for n in range(width):
            along = taps[0, n] * x[n] + taps[1, n] * y[n]
            soft[t, n] = along * (_F(1) - _F(2) * _F(flips[n]))
            turned[t, 2 * n] = along * taps[2, n]
            turned[t, 2 * n + 1] = (taps[0, n] * y[n] - taps[1, n] * x[n]) * taps[2, n]
    return soft.reshape(-1), turned.reshape(-1).view(np.complex64)
