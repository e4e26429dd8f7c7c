"""Error rates on air, where the channel is not quite the one that the precoder was designed for.

Two things set this apart from `error_probability` with an estimate error. A receiver takes its
phase from its own precoded pilots, so error that turns a user's own gain does no harm. And the
error holds still for a packet, so wrong bits come in bunches, and most packets escape them.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled
from ..problem import ml_taps
from .probability import quick_error

_POOL = 1 << 14
_DEGREES_PER_ANTENNA = 2.5


@functools.cache
def _deviations(antennas: int) -> ComplexArray:
    """Return a fixed pool of rows of unit variance, in opposite pairs so that short runs have no mean.

    They follow Student's t, not Gauss: a tracker only estimates its error, and is now and then far off.
    """
    rng = np.random.default_rng(0)
    degrees = _DEGREES_PER_ANTENNA * max(antennas, 2)
    half = rng.standard_normal((_POOL // 2, 1, antennas, 2)).view(complex)[..., 0]
    half *= np.sqrt((degrees / 2 - 1) / rng.chisquare(degrees, (_POOL // 2, 1, 1)))
    return np.concatenate([half, -half], axis=1).reshape(_POOL, antennas)


def _mean_and_deviations(
    H: ComplexArray, errors: RealArray, draws: int, seed: int
) -> tuple[ComplexArray, ComplexArray]:
    """Return the whitened (K, M) channel that the draws surround, and the seed's (draws, M) rows of the pool."""
    first = seed % (_POOL // draws) * draws
    kept = np.maximum(1 - errors / (np.mean(np.abs(H) ** 2, axis=1) + 1e-300), 0)  # error adds no power
    return H * np.sqrt(2 * kept)[:, None], _deviations(H.shape[1])[first : first + draws]


def channel_draws(H: ComplexArray, errors: RealArray, draws: int, seed: int = 0) -> ComplexArray:
    """Return the (draws, K, M) channels that `error_rate_draws` judges, whitened to a noise of 1 on each real axis."""
    channel, deviations = _mean_and_deviations(H, errors, draws, seed)
    return channel + np.sqrt(2 * errors)[:, None] * deviations[:, None, :]


@compiled
def _rates(
    channel: ComplexArray,
    spreads: RealArray,
    U: ComplexArray,
    offsets: ComplexArray,
    deviations: ComplexArray,
    bits: IntArray,
) -> RealArray:
    K, M = channel.shape
    rates = np.empty((K, len(deviations)))
    designed = np.empty(K, np.complex128)
    gains = np.empty(K, np.complex128)
    amplitudes = np.empty(K)
    scratch = np.empty(K)
    strays = np.zeros((len(deviations), K), np.complex128)
    for draw in range(len(deviations)):
        for m in range(M):
            for k in range(K):
                strays[draw, k] += deviations[draw, m] * U[m, k]
    for j in range(K):
        designed[:] = 0
        for m in range(M):
            for k in range(K):
                designed[k] += channel[j, m] * U[m, k]
        for draw in range(len(deviations)):
            for k in range(K):
                gains[k] = designed[k] + spreads[j] * strays[draw, k]
            size = math.sqrt(gains[j].real ** 2 + gains[j].imag ** 2)
            tap = offsets[j] * gains[j].conjugate() * (1 / size) if size else offsets[j]
            for k in range(K):
                amplitudes[k] = (tap * gains[k]).real
            rates[j, draw] = quick_error(amplitudes, j, bits, scratch)
    return rates


def error_rate_draws(
    H: ComplexArray,
    U: ComplexArray,
    taps: ComplexArray,
    errors: RealArray,
    draws: int,
    seed: int = 0,
    bits: ArrayLike = 1,
) -> RealArray:
    """Return (K, draws) bit error rates, each on a channel drawn around H, at a noise variance of 1.

    `errors` is the variance of each entry of (true channel - H), for each user. Successive seeds
    take successive draws, so a mean over many plans reaches the tails that one plan's draws miss.
    `bits` are those in a symbol, one number or one for each stream.
    """
    channel, deviations = _mean_and_deviations(H, errors, draws, seed)
    offsets = taps / ml_taps(H, U)
    each_bits = np.full(len(H), bits, np.int64)
    return _rates(channel, np.sqrt(2 * errors), np.ascontiguousarray(U), offsets, deviations, each_bits)


def shared_beam(H: ComplexArray, errors: RealArray) -> ComplexArray:
    """Return a unit-power precoder that puts two users on one beam, a quarter turn apart.

    Each then has the other on its imaginary axis whatever the channel, so no error can spoil it.
    """
    rows = H / np.sqrt(np.sum(np.abs(H) ** 2, axis=1) + H.shape[1] * errors + 1e-300)[:, None]
    beam = np.linalg.svd(rows)[2][0].conj()
    amplitudes = (np.abs(H @ beam) ** 2 + errors + 1e-100) ** -0.25
    return np.outer(beam, amplitudes * [1, 1j]) / np.linalg.norm(amplitudes)
