"""Error rates on air, where the channel is not quite the one that the precoder was designed for.

Two things set this apart from `error_probability` with an estimate error. A receiver takes its
phase from its own precoded pilots, so error that turns a user's own gain does no harm. And the
error holds still for a packet, so wrong bits come in bunches, and most packets escape them.
"""

import functools
import math

import numpy as np

from .._arrays import ComplexArray, RealArray
from .._jit import compiled
from .contour import saddle_point_estimate

_POOL = 1 << 14


@functools.cache
def _deviations(antennas: int) -> ComplexArray:
    """Return a fixed pool of circular Gaussian rows, in opposite pairs so that short runs have no mean."""
    half = np.random.default_rng(0).standard_normal((_POOL // 2, 1, antennas, 2)).view(complex)[..., 0] / math.sqrt(2)
    return np.concatenate([half, -half], axis=1).reshape(_POOL, antennas)


@compiled
def _rates(
    channel: ComplexArray, spreads: RealArray, U: ComplexArray, taps: ComplexArray, deviations: ComplexArray
) -> RealArray:
    K, M = channel.shape
    rates, designed, gains = np.empty((K, len(deviations))), np.empty(K, np.complex128), np.empty(K, np.complex128)
    others, scratch = np.empty(K), np.empty(K)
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
        offset = taps[j] * designed[j] / abs(designed[j]) if designed[j] else 1 + 0j  # from the ML tap
        for draw in range(len(deviations)):
            for k in range(K):
                gains[k] = designed[k] + spreads[j] * strays[draw, k]
            size = math.sqrt(gains[j].real ** 2 + gains[j].imag ** 2)
            tap = offset * gains[j].conjugate() * (1 / size) if size else offset
            for k in range(K):
                others[k] = 0.0 if k == j else abs((tap * gains[k]).real)
            rates[j, draw] = saddle_point_estimate(size * offset.real, others, scratch)
    return rates


def error_rate_draws(
    H: ComplexArray, U: ComplexArray, taps: ComplexArray, errors: RealArray, draws: int, seed: int = 0
) -> RealArray:
    """Return (K, draws) bit error rates, each on a channel drawn around H, at a noise variance of 1.

    `errors` is the variance of each entry of (true channel - H), for each user. Successive seeds
    take successive draws, so a mean over many plans reaches the tails that one plan's draws miss.
    """
    first = seed % (_POOL // draws) * draws
    deviations = _deviations(H.shape[1])[first : first + draws]
    return _rates(H * math.sqrt(2), np.sqrt(2 * errors), np.ascontiguousarray(U), taps, deviations)


def shared_beam(H: ComplexArray, errors: RealArray) -> ComplexArray:
    """Return a unit-power precoder that puts two users on one beam, a quarter turn apart.

    Each then has the other on its imaginary axis whatever the channel, so no error can spoil it.
    """
    rows = H / np.sqrt(np.sum(np.abs(H) ** 2, axis=1) + H.shape[1] * errors + 1e-300)[:, None]
    beam = np.linalg.svd(rows)[2][0].conj()
    amplitudes = (np.abs(H @ beam) ** 2 + errors + 1e-100) ** -0.25
    return np.outer(beam, amplitudes * [1, 1j]) / np.linalg.norm(amplitudes)
