"""`wmmse`: the complex beams, one to a user, with the highest weighted sum rate for Gaussian symbols.

It is the weighted MMSE iteration of Christensen, Agarwal, de Carvalho and Cioffi. That finds a local maximum, so it
runs from two starts: every user, and a set picked greedily. Rows are at unit noise, and the power is 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled, in_place
from ..problem import Problem, Solution, ml_taps
from ..uplink import inner, whiten_uplink

_SETTLED = 1e-5  # a round that gains less than this share of the rate is the last


class _Work(NamedTuple):
    """One channel's beams, and the arrays that they are made from."""

    powers: RealArray  # (K,), in the dual uplink. They set the beams' directions.
    sizes: RealArray  # (K,), each beam's factor on its direction
    factor: ComplexArray  # (M, M)
    white: ComplexArray  # (K, M)
    beams: ComplexArray  # (K, M), a row for each user, at any scale
    heard: RealArray  # (K, K), the power that user j gets from beam k
    spent: RealArray  # (K,), each beam's power


@in_place
def _aim(rows: ComplexArray, work: _Work) -> None:
    """Make the beams: the uplink's MMSE receivers, times their sizes."""
    K, M = rows.shape
    whiten_uplink(rows, work.powers, work.factor, work.white)
    for k in range(K):
        work.spent[k] = 0.0
        for m in range(M - 1, -1, -1):
            value = work.sizes[k] * work.white[k, m].conjugate()
            for n in range(m + 1, M):
                value -= work.factor[m, n] * work.beams[k, n]
            work.beams[k, m] = value * (1 / work.factor[m, m].real)
            work.spent[k] += work.beams[k, m].real ** 2 + work.beams[k, m].imag ** 2
        for j in range(k + 1):
            gain = inner(work.white, j, k)
            work.heard[j, k] = (gain.real**2 + gain.imag**2) * work.sizes[k] ** 2
            work.heard[k, j] = (gain.real**2 + gain.imag**2) * work.sizes[j] ** 2


@in_place
def _rate(weights: RealArray, work: _Work, without: int) -> float:
    """Return the weighted sum rate in nats, with one user's beam left out, or with all for an index past the last.

    It also sets the next round's powers and sizes, from each user's MMSE tap and the weight of its error.
    """
    K = len(weights)
    power = 0.0
    for k in range(K):
        power += work.spent[k] if k != without else 0.0
    rate = 0.0
    total = 0.0
    for j in range(K):
        work.powers[j] = 0.0
        work.sizes[j] = 0.0
        if j == without or not (work.heard[j, j] > 0 and power > 0):
            continue
        others = 0.0
        for k in range(K):
            others += work.heard[j, k] if k != j and k != without else 0.0
        wanted = work.heard[j, j] / power
        unwanted = 1 + others / power
        rate += weights[j] * math.log1p(wanted / unwanted)
        work.powers[j] = weights[j] * wanted / (unwanted * (unwanted + wanted))
        work.sizes[j] = weights[j] * math.sqrt(wanted) / unwanted
        total += work.powers[j]
    for j in range(K):
        if total > 0:
            work.powers[j] /= total
            work.sizes[j] /= total
    return rate


@in_place
def _climb(rows: ComplexArray, weights: RealArray, rounds: int, work: _Work) -> tuple[float, int]:
    """Iterate from the uplink powers in `work`. Return the rate and the rounds taken.

    The iteration only lets a beam fade. So at the end, any user whom the sum is better without is switched off.
    """
    K, M = rows.shape
    for k in range(K):
        work.sizes[k] = 1.0
    _aim(rows, work)
    for k in range(K):
        work.sizes[k] = math.sqrt(work.powers[k] / work.spent[k]) if work.spent[k] > 1e-300 else 0.0
    rate = 0.0
    taken = -1
    while taken < rounds:
        taken += 1
        _aim(rows, work)
        before = rate
        rate = _rate(weights, work, K)
        if rate - before <= _SETTLED * rate:
            break
    for k in range(K):
        rival = _rate(weights, work, k) if work.spent[k] > 0 else -1.0
        if rival >= rate * (1 - 1e-9):
            rate = rival
            work.spent[k] = 0.0
            for j in range(K):
                work.heard[j, k] = 0.0
            for m in range(M):
                work.beams[k, m] = 0.0
    return rate, taken


@in_place
def _pick(rows: ComplexArray, weights: RealArray, members: IntArray, work: _Work) -> int:
    """List users in `members`, each the best to add at equal powers in the uplink. Return how many do best."""
    K, M = rows.shape
    best_size = 0
    best_rate = 0.0
    for k in range(K):
        work.powers[k] = 0.0
    for size in range(1, min(K, M) + 1):
        power = 1 / size
        for place in range(size - 1):
            work.powers[members[place]] = power
        whiten_uplink(rows, work.powers, work.factor, work.white)
        for k in range(K):
            work.spent[k] = power * inner(work.white, k, k).real
        highest = 0.0
        for k in range(K):
            if work.powers[k] > 0 or not weights[k] * work.spent[k] > 0:
                continue
            rate = weights[k] * math.log1p(work.spent[k])
            for place in range(size - 1):
                j = members[place]
                overlap = power * inner(work.white, j, k)
                explained = work.spent[j] - (overlap.real**2 + overlap.imag**2) / (1 + work.spent[k])
                rate -= weights[j] * math.log1p(-min(explained, 1 - 1e-15))
            if rate > highest:
                highest = rate
                members[size - 1] = k
        if highest == 0:
            break
        if highest > best_rate:
            best_rate = highest
            best_size = size
    return best_size


@compiled
def _design_each(channels: ComplexArray, weights: RealArray, rounds: int) -> tuple[ComplexArray, IntArray]:
    """Return each channel's U, at any scale, and the rounds that its starts took together."""
    count, K, M = channels.shape
    U = np.zeros((count, M, K), np.complex128)
    steps = np.zeros(count, np.int64)
    members = np.zeros(K, np.int64)
    white = np.empty((K, M), np.complex128)
    beams = np.empty((K, M), np.complex128)
    work = _Work(np.empty(K), np.empty(K), np.empty((M, M), np.complex128), white, beams, np.empty((K, K)), np.empty(K))
    for n in range(count):
        size = _pick(channels[n], weights[n], members, work)
        highest = 0.0
        for start in range(2 if size < K else 1):
            total = 0.0
            for k in range(K):
                work.powers[k] = weights[n, k] if start else 0.0
            for place in range(size):
                work.powers[members[place]] = weights[n, members[place]]
            for k in range(K):
                total += work.powers[k]
            for k in range(K):
                work.powers[k] /= max(total, 1e-300)
            rate, taken = _climb(channels[n], weights[n], rounds, work)
            steps[n] += taken
            if rate > highest:
                highest = rate
                for k in range(K):
                    for m in range(M):
                        U[n, m, k] = beams[k, m]
    return U, steps


def wmmse(problem: Problem, rounds: int = 100) -> Solution:
    """Design for one problem or a stack, in up to `rounds` from each start. An estimate's error counts as noise."""
    K, M = problem.H.shape[-2:]
    scale = np.sqrt(0.5 * problem.power / (1 + problem.errors * problem.power))
    channels = np.ascontiguousarray(problem.channel * scale[..., None]).reshape(-1, K, M)
    U, steps = _design_each(channels, np.array(problem.weights).reshape(-1, K), rounds)
    if problem.H.ndim == 2:
        U, steps = U[0], steps[0]
    U = problem.fill_limits(U)
    return U, ml_taps(problem.H, U), steps
