"""What every precoder is given and what it returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from .._jit import brief
from .._limits import MAX_SNR_DB
from .peak import peak_amplitudes


class CannotServe(ValueError):
    """The arguments are sound, but the method cannot take or separate these users. Another set may do."""


@dataclass(slots=True, eq=False)
class Precoding:
    """A precoder for K users on M antennas: send x = U s, and user j decides on Re(taps[j] r_j)."""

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
    """The checked arguments of `precode`, and the channel in whitened units.

    It has a row for each stream. In a stack of problems, every array but `bits` has one more axis in front.
    """

    H: ComplexArray
    noise: RealArray
    power: float
    weights: RealArray
    peak: float  # 0 for no limit
    start: tuple[ComplexArray, ComplexArray] | None  # U and taps
    seed: int
    channel: ComplexArray  # H sqrt(2 / noise)
    errors: RealArray  # estimate error / noise
    bits: IntArray  # in a symbol of each stream

    def fill_limits(self, U: ComplexArray) -> ComplexArray:
        """Scale each U until it meets the first of its limits."""
        U = np.array(U, np.complex128, order="C")
        _scale_to_power(U.reshape(-1, U.shape[-2] * U.shape[-1]), self.power)
        if self.peak:
            U /= np.maximum(peak_amplitudes(U, self.bits) / self.peak, 1.0)[..., None, None]
        return U

    def take(self, rows: IntArray) -> Problem:
        """Return the problem for some of its rows, with no start."""
        return self._replace(
            H=self.H.take(rows, axis=-2),
            noise=self.noise.take(rows, axis=-1),
            weights=self.weights.take(rows, axis=-1),
            start=None,
            channel=self.channel.take(rows, axis=-2),
            errors=self.errors.take(rows, axis=-1),
            bits=self.bits[rows],
        )

    def part(self, items: int | slice) -> Problem:
        """Return one problem of a stack, or a shorter stack."""
        return self._replace(
            H=self.H[items],
            noise=self.noise[items],
            weights=self.weights[items],
            start=self.start and (self.start[0][items], self.start[1][items]),
            channel=self.channel[items],
            errors=self.errors[items],
        )

    def mean_noise(self) -> RealArray:
        """Return each user's noise variance with the mean effect of its estimate error."""
        return self.noise * (1 + self.errors * self.power)


Solution = tuple[ComplexArray, ComplexArray, Any]  # U, taps, and the iterations: a number, or a stack's array


@brief
def _scale_to_power(rows: ComplexArray, power: float) -> None:
    """Scale each row that is not zero to a sum |x|^2 of `power`, with no overflow or underflow on the way."""
    for row in rows:
        largest = 0.0
        for x in row:
            largest = max(largest, abs(x.real), abs(x.imag))
        if not largest:
            continue
        total = 0.0
        for i in range(len(row)):
            row[i] = complex(row[i].real / largest, row[i].imag / largest)
            total += row[i].real ** 2 + row[i].imag ** 2
        for i in range(len(row)):
            row[i] *= math.sqrt(power / total)


@brief
def _whitened(H: ComplexArray, noise: RealArray) -> tuple[ComplexArray, float]:
    channel = np.empty_like(H)
    strongest = 0.0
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
    return np.concatenate([H.real, -H.imag], axis=-1)


def complex_form(V: RealArray) -> ComplexArray:
    """Return the (M, K) precoder whose real and imaginary parts are stacked in V."""
    M = V.shape[-2] // 2
    return V[..., :M, :] + 1j * V[..., M:, :]


def sign_patterns(K: int) -> RealArray:
    """Return the (2^(K-1), K) BPSK vectors that start with +1. The others are their negatives."""
    return 1.0 - 2 * ((2 * np.arange(1 << (K - 1))[:, None] >> np.arange(K)) & 1)
