"""A BPSK stream's tap on each subcarrier, which gives real symbols of unit gain and their variance.

The other users lie along one axis of a cell, at full strength, so a tap that is a few degrees off lets them in.
Pilots alone are not that exact. But the data show the axis: with a cell y as a real pair, C = E[y y^T] needs no
known bits. With the own gain p = E[symbol y], the MMSE tap is w = inverse(C) p, and w . y / mu has unit gain and the
variance (1 - mu) / mu, for mu = w . p. The pilots give a first p, and BPSK's soft decisions then a better one.
"""

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled, in_place
from .open_eye import open_eyes

_F = np.float32
_ROUNDS = 2
_LEAST_MSE = _F(1e-5)  # which float32 still resolves
_LEAST_FIRST_MSE = _F(0.1)  # while p is being refined, since the pilots' p may make 1 - mu negative
_LARGEST = _F(1e4)  # times the channel's rms gain
_TANH_REACH = _F(3.6467)  # where `_tanh`'s fraction comes to 1


@in_place
def _tanh(x: np.floating) -> np.floating:
    """Pade's form of order (5, 4), which vectorises. Any excess over tanh is magnified in 1 - mu."""
    x = min(max(_F(x), -_TANH_REACH), _TANH_REACH)
    square = x * x
    return x * (_F(945) + square * (_F(105) + square)) / (_F(945) + square * (_F(420) + _F(15) * square))


@in_place
def _fit_taps(moments: RealArray, own: RealArray, ml: bool, taps: RealArray) -> None:
    """Fill (3, subcarriers) `taps` with w's two parts, and mu.

    `moments` holds C's entries, as (real^2, imag^2, real imag). With `ml`, w lies along p.
    """
    for n in range(own.shape[1]):
        loading = _F(1e-4) * (moments[0, n] + moments[1, n]) + _F(1e-12)
        rr = moments[0, n] + loading
        ii = moments[1, n] + loading
        ri = moments[2, n]
        pr = own[0, n]
        pi = own[1, n]
        if ml:
            scale = (pr * pr + pi * pi) / (pr * pr * rr + pi * pi * ii + _F(2) * pr * pi * ri + _F(1e-30))
            wr = scale * pr
            wi = scale * pi
        else:
            scale = _F(1) / (rr * ii - ri * ri)
            wr = scale * (ii * pr - ri * pi)
            wi = scale * (rr * pi - ri * pr)
        taps[0, n] = wr
        taps[1, n] = wi
        taps[2, n] = wr * pr + wi * pi


@compiled
def equalise(
    cells: ComplexArray, signs: RealArray, are_bpsk: bool, ml: bool
) -> tuple[RealArray, RealArray, ComplexArray]:
    """Return the data cells as real symbols of unit gain, their variances, and the same cells with both axes.

    `cells` is (symbols, subcarriers), and begins with the pilots whose `signs` are given. If all the frame's streams
    `are_bpsk`, a tap may leave the MMSE one to keep the eye open.
    """
    count, width = cells.shape
    known = len(signs)
    share = _F(1 / count)
    real = np.empty((count, width), _F)
    imag = np.empty((count, width), _F)
    moments = np.zeros((3, width), _F)
    piloted = np.zeros((2, width), _F)
    for t in range(count):
        for n in range(width):
            real[t, n] = min(max(cells[t, n].real, -_LARGEST), _LARGEST)
            imag[t, n] = min(max(cells[t, n].imag, -_LARGEST), _LARGEST)
    for t in range(count):
        for n in range(width):
            moments[0, n] += share * real[t, n] * real[t, n]
            moments[1, n] += share * imag[t, n] * imag[t, n]
            moments[2, n] += share * real[t, n] * imag[t, n]
    for t in range(known):
        for n in range(width):
            piloted[0, n] += signs[t, n] * real[t, n]
            piloted[1, n] += signs[t, n] * imag[t, n]

    own = np.empty((2, width), _F)
    taps = np.empty((3, width), _F)
    for n in range(width):
        own[0, n] = piloted[0, n] / _F(known)
        own[1, n] = piloted[1, n] / _F(known)
    for _ in range(_ROUNDS):
        _fit_taps(moments, own, False, taps)
        for n in range(width):
            mse = max(_F(1) - taps[2, n], _LEAST_FIRST_MSE)
            taps[0, n] /= mse
            taps[1, n] /= mse
            own[0, n] = share * piloted[0, n]
            own[1, n] = share * piloted[1, n]
        for t in range(known, count):
            for n in range(width):
                decision = share * _tanh(taps[0, n] * real[t, n] + taps[1, n] * imag[t, n])
                own[0, n] += decision * real[t, n]
                own[1, n] += decision * imag[t, n]
    _fit_taps(moments, own, ml, taps)

    optimism = _F((count + 2) / (count - 2))  # of a fit of two numbers about its own error, after Akaike
    variance = np.empty(width, _F)
    for n in range(width):
        gain = taps[2, n] + _F(1e-20)
        taps[0, n] /= gain
        taps[1, n] /= gain
        variance[n] = optimism * max(_F(1) - gain, _LEAST_MSE) / gain
    if are_bpsk and not ml:
        open_eyes(cells, signs, taps, variance)
    symbols = np.empty((count - known, width), _F)
    variances = np.empty((count - known, width), _F)
    turned = np.empty((count - known, 2 * width), _F)
    for t in range(count - known):
        x = real[t + known]
        y = imag[t + known]
        for n in range(width):
            symbols[t, n] = taps[0, n] * x[n] + taps[1, n] * y[n]
            variances[t, n] = variance[n]
        for n in range(width):
            turned[t, 2 * n] = symbols[t, n]
            turned[t, 2 * n + 1] = taps[0, n] * y[n] - taps[1, n] * x[n]
    return symbols.reshape(-1), variances.reshape(-1), turned.reshape(-1).view(np.complex64)
