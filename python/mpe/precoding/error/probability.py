"""Every user's error probability, by whichever exact form is cheaper.

The kernels work in whitened units. Row j of the channel is scaled by sqrt(2 / noise_j), so the
noise on the real axis has variance 1. A beam is a column of U as a real row, (Re u, Im u).

The solver, the reports and the estimates on air all come here with each stream's `bits` in a symbol, and
`check_bits` says which values have a formula.
"""

import math

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled, in_place
from .contour import WORK_ROWS, integrated, saddle_point_estimate
from .enumeration import correlate_with_signs, enumerated, signed_sums

_ALWAYS_ENUMERATE = 6
# Up to this many users, 2^K terms are affordable where the integral is slow or does not apply.
_REPORTING_LIMIT = 16
_SEARCHING_LIMIT = 10
_REPORTING_NATS = 32.0
_SEARCHING_NATS = 15.0
_REPORTING_NODES = 1 << 16
_SEARCHING_NODES = 1 << 8


def check_bits(bits: tuple[int, ...]) -> None:
    """Refuse streams whose symbols have a number of bits for which this file has no formula."""
    if set(bits) - {1}:
        raise ValueError(f"bits must be 1 for every stream, but got {list(bits)}. Give a user two streams for 2 bits.")


@compiled
def _integrated_with_noise(
    gains: RealArray, user: int, variance: float, reporting: bool | np.bool_, gradient: RealArray
) -> float:
    """Integrate at a given noise variance, raising it as far as the budget of nodes demands."""
    nats = _REPORTING_NATS if reporting else _SEARCHING_NATS
    nodes = _REPORTING_NODES if reporting else _SEARCHING_NODES
    scale = 1 / math.sqrt(variance)
    scaled = np.empty(len(gains))
    work = np.empty((WORK_ROWS, len(gains)))
    result = math.nan
    for _ in range(200):
        for k in range(len(gains)):
            scaled[k] = scale * gains[k]
        result = integrated(scaled, user, nats, nodes, gradient, work)
        if not math.isnan(result):
            break
        scale *= 0.5
    for k in range(len(gains)):
        gradient[k] *= scale
    return result


@compiled
def _pattern_energies(beams: RealArray, energies: RealArray, scratch: RealArray) -> None:
    """Fill `energies` with |U s|^2 for each pattern s."""
    energies[:] = 0.0
    for axis in range(beams.shape[1]):
        signed_sums(beams[:, axis].copy(), scratch)
        for b in range(len(energies)):
            energies[b] += scratch[b] * scratch[b]


@compiled
def _through_energies(beams: RealArray, slopes: RealArray, scratch: RealArray, gradient: RealArray) -> None:
    """Add to `gradient` the slope along `beams` that comes from `slopes` along the pattern energies."""
    column = np.empty(len(beams))
    for axis in range(beams.shape[1]):
        signed_sums(beams[:, axis].copy(), scratch)
        for b in range(len(slopes)):
            scratch[b] *= 2 * slopes[b]
        correlate_with_signs(scratch, column)
        for k in range(len(beams)):
            gradient[k, axis] += column[k]


@compiled
def log_mean_error(
    gains: RealArray,
    beams: RealArray,
    errors: RealArray,
    bits: IntArray,
    weights: RealArray,
    reporting: bool | np.bool_,
    logs: RealArray,
    gain_slopes: RealArray,
    beam_slopes: RealArray,
) -> float:
    """Return log(sum_j weights[j] P_j), and fill `logs` with each log P_j.

    gains[j, l] is stream l's real amplitude at user j. User j's noise variance for the symbol
    vector s is 1 + errors[j] |U s|^2; past the enumeration limit its mean over s stands in.
    The two `slopes` receive the gradient along `gains` and, at fixed gains, along `beams`.
    `reporting` asks for full accuracy, where a search needs about 1e-6.
    """
    K = len(gains)
    signs = 0  # in a symbol vector
    for j in range(K):
        signs += bits[j]
    affordable = signs <= (_REPORTING_LIMIT if reporting else _SEARCHING_LIMIT)
    uncertain = False
    energy = 0.0
    for j in range(K):
        uncertain |= errors[j] > 0
        for axis in range(beams.shape[1]):
            energy += beams[j, axis] * beams[j, axis]
    patterns = 1 << (signs - 1) if affordable else 0
    table = np.empty((4, patterns))
    work = np.empty((WORK_ROWS, K))
    by_energy = np.zeros((K if uncertain else 0, max(patterns, 1)))  # slopes along each |U s|^2, or their mean
    if uncertain and affordable:
        _pattern_energies(beams, table[2], table[0])

    top = -math.inf
    for j in range(K):
        if affordable:
            logs[j] = math.nan
            if K > _ALWAYS_ENUMERATE and errors[j] == 0:
                nats = _REPORTING_NATS if reporting else _SEARCHING_NATS
                logs[j] = integrated(gains[j], j, nats, 4 * patterns // K, gain_slopes[j], work)
            if math.isnan(logs[j]):
                logs[j] = enumerated(gains[j], j, errors[j], gain_slopes[j], table)
            if errors[j]:
                for b in range(patterns):
                    by_energy[j, b] = table[3, b]
        else:
            variance = 1 + errors[j] * energy
            logs[j] = _integrated_with_noise(gains[j], j, variance, reporting, gain_slopes[j])
            if errors[j]:
                for k in range(K):
                    by_energy[j, 0] -= 0.5 * errors[j] / variance * gain_slopes[j, k] * gains[j, k]
        if weights[j] > 0:
            top = max(top, logs[j])

    shares = np.zeros(K)
    total = 0.0
    for j in range(K):
        if weights[j] > 0:
            shares[j] = weights[j] * math.exp(logs[j] - top)
            total += shares[j]
    for j in range(K):
        shares[j] /= total
        for k in range(K):
            gain_slopes[j, k] *= shares[j]

    beam_slopes[:] = 0.0
    if uncertain:
        combined = np.zeros(by_energy.shape[1])
        for j in range(K):
            for b in range(len(combined)):
                combined[b] += shares[j] * by_energy[j, b]
        if affordable:
            _through_energies(beams, combined, table[0], beam_slopes)
        else:
            for j in range(K):
                for axis in range(beams.shape[1]):
                    beam_slopes[j, axis] = 2 * combined[0] * beams[j, axis]
    return top + math.log(total)


@in_place
def quick_error(gains: RealArray, user: int, bits: IntArray, scratch: RealArray) -> float:
    """Estimate a user's error probability from every stream's real amplitude there. `gains` is overwritten."""
    own = gains[user]
    for k in range(len(bits)):
        gains[k] = 0.0 if k == user else abs(gains[k])
    return saddle_point_estimate(own, gains, scratch)


@compiled
def real_gains(channel: ComplexArray, U: ComplexArray, taps: ComplexArray) -> tuple[RealArray, bool]:
    """Return Re(diag(taps) channel U), and whether any user has an error floor.

    A user has a floor if some symbol vector reaches or crosses its boundary with no noise at all.
    """
    K, M = channel.shape
    gains = np.empty((K, K))
    floor = False
    for j in range(K):
        reach = 0.0
        for k in range(K):
            gain = 0j
            for m in range(M):
                gain += channel[j, m] * U[m, k]
            gains[j, k] = (taps[j] * gain).real
            reach += abs(gains[j, k])
        floor |= not 2 * gains[j, j] > reach * (1 + 1e-12)
    return gains, floor


@compiled
def assess(
    channel: ComplexArray, U: ComplexArray, taps: ComplexArray, errors: RealArray, bits: IntArray
) -> tuple[RealArray, bool]:
    """Return each user's error probability on a whitened channel, and whether any has an error floor."""
    K, M = channel.shape
    gains, floor = real_gains(channel, U, taps)
    beams = np.empty((K, 2 * M))
    for j in range(K):
        for m in range(M):
            beams[j, m] = U[m, j].real
            beams[j, M + m] = U[m, j].imag
    result = np.empty(K)
    gain_slopes = np.empty((K, K))
    beam_slopes = np.empty((K, 2 * M))
    log_mean_error(gains, beams, errors, bits, np.ones(K), np.bool_(True), result, gain_slopes, beam_slopes)
    for j in range(K):
        result[j] = math.exp(result[j])
    return result, floor
