"""What every precoder is given and what it returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, RealArray
from .._jit import brief
from .._limits import MAX_SNR_DB
from .peak import peak_amplitude


@dataclass(slots=True, eq=False)
class Precoding:
    """A precoder for K users on M antennas: send x = U s, and user j decides sign(Re(taps[j] r_j))."""

    U: ComplexArray
    """(M, K)."""
    taps: ComplexArray
    """(K,), of modulus 1."""
    error_probability: RealArray
    """(K,), each user's bit error probability."""
    iterations: int
    """Steps that the solver took, or 0 for a closed form."""
    error_floor: bool
    """Whether some user would make errors even without noise."""


class Problem(NamedTuple):
    """The checked arguments of `precode`, and the channel in whitened units."""

    H: ComplexArray
    noise: RealArray
    power: float
    weights: RealArray
    peak: float  # 0 for no limit
    start: tuple[ComplexArray, ComplexArray] | None  # U and taps
    seed: int
    channel: ComplexArray  # H sqrt(2 / noise)
    errors: RealArray  # estimate error / noise

    def fill_limits(self, U: ComplexArray) -> ComplexArray:
        """Scale U until it meets the first of its limits."""
        U = U / (np.abs(U).max() or 1.0)
        size = math.sqrt(np.vdot(U, U).real / self.power)
        return U / (max(size, peak_amplitude(U) / self.peak if self.peak else 0.0) or 1.0)

    def take(self, rows: np.ndarray) -> Problem:
        """Return the problem for some of its rows, with no start."""
        by_row = {name: getattr(self, name)[rows] for name in ("H", "noise", "weights", "channel", "errors")}
        return self._replace(**by_row, start=None)

    def mean_noise(self) -> RealArray:
        """Return each user's noise variance with the mean effect of its estimate error."""
        return self.noise * (1 + self.errors * self.power)


Solution = tuple[ComplexArray, ComplexArray, int]  # U, taps, iterations


@brief
def _whitened(H: ComplexArray, noise: RealArray) -> tuple[ComplexArray, float]:
    channel, strongest = np.empty_like(H), 0.0
    for j in range(H.shape[0]):
        scale = math.sqrt(2.0) / math.sqrt(noise[j])
        for m in range(H.shape[1]):
            channel[j, m] = scale * H[j, m]
            strongest = max(strongest, 0.5 * (channel[j, m].real ** 2 + channel[j, m].imag ** 2))
    return channel, strongest


def whiten(H: ComplexArray, noise: RealArray, power: float) -> ComplexArray:
    """Scale each row of H so that its user's noise has variance 1 on the real axis."""
    channel, strongest = _whitened(H, noise)
    if not strongest * power <= 10 ** (MAX_SNR_DB / 10):
        raise ValueError(
            f"power * |H|^2 / noise is past the limit of {MAX_SNR_DB} dB. Give noise in the units of |H|^2."
        )
    return channel


def ml_taps(H: ComplexArray, U: ComplexArray) -> ComplexArray:
    """Return the (K,) unit taps that turn each user's own gain onto the positive real axis."""
    return np.exp(-1j * np.angle(np.einsum("...km,...mk->...k", H, U)))  # a silenced user gets tap 1


def real_form(H: ComplexArray) -> RealArray:
    """Return the (K, 2M) real matrix that maps (Re x, Im x) to Re(H x)."""
    return np.hstack([H.real, -H.imag])


def complex_form(V: RealArray) -> ComplexArray:
    """Return the (M, K) precoder whose real and imaginary parts are stacked in V."""
    return V[: len(V) // 2] + 1j * V[len(V) // 2 :]


def sign_patterns(K: int) -> RealArray:
    """Return the (2^(K-1), K) BPSK vectors that start with +1. The others are their negatives."""
    return 1.0 - 2 * ((2 * np.arange(1 << (K - 1))[:, None] >> np.arange(K)) & 1)
