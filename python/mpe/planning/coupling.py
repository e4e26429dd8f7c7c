"""What each stream's receiver hears of every beam, from which the SINRs under any powers follow."""

from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, RealArray
from .._jit import compiled
from ..precoding.error.on_air import channel_draws
from ..precoding.problem import ml_taps

_CASES = 64


class Coupling(NamedTuple):
    """Powers on each receiver's real axis, over its noise there. The last axis is subcarriers, or else cases."""

    wanted: RealArray  # (streams, subcarriers)
    unwanted: RealArray  # (streams, beams, subcarriers)


@compiled
def _couple(
    channels: ComplexArray, U: ComplexArray, taps: ComplexArray, errors: RealArray, tracked: bool
) -> tuple[RealArray, RealArray]:
    count, K, M = channels.shape
    wanted = np.empty((K, count))
    unwanted = np.empty((K, K, count))
    for n in range(count):
        for j in range(K):
            own_power = 1e-300
            for m in range(M):
                own_power += U[n, m, j].real ** 2 + U[n, m, j].imag ** 2
            for k in range(K):
                gain = 0j
                overlap = 0j
                exposed = 0.0  # the power that meets the channel's error
                for m in range(M):
                    gain += channels[n, j, m] * U[n, m, k]
                    overlap += U[n, m, j].conjugate() * U[n, m, k]
                    exposed += U[n, m, k].real ** 2 + U[n, m, k].imag ** 2
                if tracked:  # what lies in quadrature on the receiver's own beam stays there, and so does its own
                    exposed -= own_power if k == j else overlap.imag**2 / own_power
                heard = (taps[n, j] * gain).real ** 2
                unwanted[j, k, n] = errors[j] * max(exposed, 0.0) + (0.0 if k == j else heard)
                if k == j:
                    wanted[j, n] = heard
    return wanted, unwanted


def is_by_outage(H: ComplexArray, on_air: bool) -> bool:
    """Whether a packet meets one error of the channel, where on a band it meets many."""
    return on_air and H.ndim == 2


def coupling_of(
    H: ComplexArray, U: ComplexArray, taps: ComplexArray, noise: RealArray, estimate_error: RealArray, on_air: bool
) -> Coupling:
    """Return the coupling of a flat channel or a band. `on_air`, a receiver follows its own beam's gain."""
    errors = estimate_error / noise
    channels = H * np.sqrt(2 / noise)[:, None]
    if is_by_outage(H, on_air):
        channels = channel_draws(H / np.sqrt(noise)[:, None], errors, _CASES)
        own_gains = np.einsum("nkm,mk->nk", channels, U)
        taps = taps / ml_taps(H, U) * np.exp(-1j * np.angle(own_gains))
        U = np.broadcast_to(U, (_CASES, *U.shape))
        errors = np.zeros(len(errors))
    elif H.ndim == 2:
        channels, U, taps = channels[None], U[None], taps[None]
    channels, U, taps = (np.array(array, complex, order="C") for array in (channels, U, taps))
    return Coupling(*_couple(channels, U, taps, errors, on_air))


def sinrs_of(coupling: Coupling) -> RealArray:
    """Return (streams, subcarriers or cases) SINRs."""
    return coupling.wanted / (1 + coupling.unwanted.sum(axis=1))
