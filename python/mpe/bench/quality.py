"""How close the fast methods come to slow searches, and how far they lead the strongest baseline."""

import itertools
from collections.abc import Iterator

import numpy as np

from .._arrays import ComplexArray
from ..channels.fading import complex_normal
from ..precoding import precode
from ..selection import select_users, throughput
from .measuring import Result, rayleigh
from .solver import against_joint


def against_random_starts(M: int, K: int, snr_db: float, channels: float) -> float:
    """Return `mpe`'s mean error probability, over the mean of the best of 20 random starts."""
    rng = np.random.default_rng(1)
    noise = 10 ** (-snr_db / 10)
    pairs = []
    for H in rayleigh(channels, K, M):
        designs = precode(np.broadcast_to(H, (20, K, M)), noise, start=complex_normal(rng, 20, M, K))
        best = designs.error_probability.mean(axis=1).min()
        pairs.append((precode(H, noise).error_probability.mean(), best))
    return float(np.divide(*np.mean(pairs, axis=0)))


def against_baseline(M: int, K: int, snr_db: float, channels: float) -> Result:
    """Compare `mpe`'s mean error probability with that of widely linear MMSE, with the best taps and with taps of 1."""
    H = rayleigh(channels, K, M)
    noise = 10 ** (-snr_db / 10)
    own, joint, plain = (
        precode(H, noise, name).error_probability.mean() for name in ("mpe", "wl-mmse-joint", "wl-mmse")
    )
    detail = f"{own:.2e} and {joint:.2e}; wl-mmse has {plain:.2e}"
    return Result(f"error over wl-mmse-joint's, ({M}, {K}) at {snr_db} dB", own / joint, detail, at_most=1)


def against_exhaustive_search(M: int, offered: int, snr_db: float, channels: float) -> float:
    """Return `phase-aware`'s mean throughput, over that of the best of all sets of users."""
    noise = 10 ** (-snr_db / 10)
    sets = [list(users) for size in range(1, 2 * M + 1) for users in itertools.combinations(range(offered), size)]

    def rate(H: ComplexArray) -> float:
        return throughput(precode(H, noise).error_probability, 100)

    pairs = [
        (rate(H[select_users(H, "phase-aware", noise)]), max(rate(H[users]) for users in sets))
        for H in rayleigh(channels, offered, M)
    ]
    return float(np.divide(*np.mean(pairs, axis=0)))


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    for M, K, snr_db in ((3, 3, 8), (2, 4, 12), (4, 6, 12), (4, 8, 15)):
        ratio = against_random_starts(M, K, snr_db, 200 * effort)
        yield Result(f"error over best of 20 starts, ({M}, {K}) at {snr_db} dB", ratio, at_most=1.05)
        yield against_baseline(M, K, snr_db, 200 * effort)
    for M, K, snr_db in ((3, 3, 8), (2, 4, 12), (4, 8, 15)):
        yield from against_joint(M, K, snr_db, effort)
    for M, offered, snr_db in ((2, 8, 5), (2, 8, 10), (3, 9, 8), (3, 9, 12)):
        ratio = against_exhaustive_search(M, offered, snr_db, 50 * effort)
        yield Result(f"phase-aware over exhaustive, M = {M}, {offered} offered, {snr_db} dB", ratio)
