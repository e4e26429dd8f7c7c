"""Starting points for the solver: widely linear MMSE beams under well-packed taps.

The cost's local minima differ in their taps. Searching taps on the packing's power cost is some
hundred times cheaper than on the error probability, so many are tried and few are finished.
"""

import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled
from ..dense import assign_scaled, energy
from .objective import Goal, cost, workspace
from .packing import as_start, empty_packing, pack_attempt, safe_loading, settle

_SAME_TAP = 0.3  # radians


@compiled
def packed_start(channel: ComplexArray, attempt: int, x: RealArray) -> float:
    """Fill x with the start that one `pack_attempt` settles to, and return its power cost."""
    K, M = channel.shape
    loading = safe_loading(channel, float(K))  # K noise / (2 power), in whitened units
    rows, inverse, work = empty_packing(K, M)
    taps = np.empty(K, np.complex128)
    pack_attempt(rows, inverse, work, channel, loading, attempt, taps)
    total = settle(rows, inverse, work, channel, loading, taps, 2e-3)
    power = as_start(rows, inverse, taps, x)
    for i in range(2 * M * K):
        x[i] /= math.sqrt(power)
    return total


@compiled
def cold_start(channel: ComplexArray, x: RealArray) -> None:
    """Fill x with the cheapest of several packed starts. Up to four users have no rival minima to speak of."""
    other = np.empty(len(x))
    least = math.inf
    for attempt in range(max(1, min(2 * (len(channel) - 4), 8))):
        power = packed_start(channel, attempt, other)
        if not power >= least:
            least = power
            assign_scaled(x, 1.0, other)


@compiled
def warm_start(goal: Goal, U: ComplexArray, taps: ComplexArray, x: RealArray) -> None:
    """Fill x with an earlier precoder. Each user keeps its tap unless one fitted to this channel is better.

    Fitted taps matter on air, where each new estimate arrives with a phase of its own.
    """
    K, M = goal.channel.shape
    shrink = 1 / math.sqrt(energy(U))
    for k in range(K):
        for m in range(M):
            x[2 * M * k + m] = shrink * U[m, k].real
            x[2 * M * k + M + m] = shrink * U[m, k].imag
    fitted = x.copy()
    moved = False
    for j in range(K):
        # The tap with the best real-axis SINR, from the 2 x 2 covariance of what the user receives.
        own = 0j
        pseudo_variance = 0j
        variance = 2.0
        for k in range(K):
            gain = 0j
            for m in range(M):
                gain += goal.channel[j, m] * U[m, k] * shrink
            own = gain if k == j else own
            pseudo_variance += gain * gain
            variance += gain.real**2 + gain.imag**2
        direction = variance * own - pseudo_variance * own.conjugate()
        x[2 * M * K + j] = math.atan2(taps[j].imag, taps[j].real)
        fitted[2 * M * K + j] = -math.atan2(direction.imag, direction.real)
        moved |= math.cos(x[2 * M * K + j] - fitted[2 * M * K + j]) < math.cos(_SAME_TAP)
    if moved:
        vectors, squares, logs = workspace(K, M)
        gradient = np.empty(len(x))
        fitted_logs = np.empty(K)
        cost(goal, x, gradient, vectors, squares, logs)
        cost(goal, fitted, gradient, vectors, squares, fitted_logs)
        for j in range(K):
            if fitted_logs[j] < logs[j]:
                x[2 * M * K + j] = fitted[2 * M * K + j]
