"""Every user's error probability, by whichever exact form is cheaper.

The kernels work in whitened units. Row j of the channel is scaled by sqrt(2 / noise_j), so the
noise on the real axis has variance 1. A beam is a column of U as a real row, (Re u, Im u).

The solver, the reports and the estimates on air all come here with each stream's `bits` in a symbol. A stream of
several bits is Gray-labelled PAM, with thresholds midway between its own levels as they arrive.
"""

import math

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled, in_place
from ..levels import CROSSINGS, HALF_SPACINGS, TOP_LEVELS
from .contour import WORK_ROWS, integrated, saddle_point_margin
from .enumeration import correlate_with_signs, enumerated, signed_sums
from .layers import enumerated_levels, from_layers, layer_amplitudes, to_layers

_ALWAYS_ENUMERATE = 6
# Up to this many bits in all, a term for each symbol vector is affordable where the integral is slow or does not apply.
_REPORTING_LIMIT = 16
SEARCHING_LIMIT = 10
_REPORTING_NATS = 32.0
_SEARCHING_NATS = 15.0
_REPORTING_NODES = 1 << 16
_SEARCHING_NODES = 1 << 8
_FAR_MARGIN = 4.5  # a further threshold past this adds under 1e-4 of the estimate


@compiled
def _integrated_with_noise(
    gains: RealArray, user: int, bits: int, variance: float, reporting: bool | np.bool_, gradient: RealArray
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
        result = integrated(scaled, user, bits, nats, nodes, gradient, work)
        if not math.isnan(result):
            break
        scale *= 0.5
    for k in range(len(gains)):
        gradient[k] *= scale
    return result


@compiled
def _pattern_energies(beams: RealArray, bits: IntArray, energies: RealArray, scratch: RealArray) -> None:
    """Fill `energies` with |U s|^2 for each pattern of the layers' signs."""
    amplitudes, streams = layer_amplitudes(bits)
    column = np.empty(len(streams))
    energies[:] = 0.0
    for axis in range(beams.shape[1]):
        for layer, k in enumerate(streams):
            column[layer] = amplitudes[layer] * beams[k, axis]
        signed_sums(column, scratch)
        for b in range(len(energies)):
            energies[b] += scratch[b] * scratch[b]


@compiled
def _through_energies(
    beams: RealArray, bits: IntArray, slopes: RealArray, scratch: RealArray, gradient: RealArray
) -> None:
    """Add to `gradient` the slope along `beams` that comes from `slopes` along the pattern energies."""
    amplitudes, streams = layer_amplitudes(bits)
    column = np.empty(len(streams))
    for axis in range(beams.shape[1]):
        for layer, k in enumerate(streams):
            column[layer] = amplitudes[layer] * beams[k, axis]
        signed_sums(column, scratch)
        for b in range(len(slopes)):
            scratch[b] *= 2 * slopes[b]
        correlate_with_signs(scratch, column)
        for layer, k in enumerate(streams):
            gradient[k, axis] += amplitudes[layer] * column[layer]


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
    affordable = signs <= (_REPORTING_LIMIT if reporting else SEARCHING_LIMIT)
    uncertain = False
    energy = 0.0
    for j in range(K):
        uncertain |= errors[j] > 0
        for axis in range(beams.shape[1]):
            energy += beams[j, axis] * beams[j, axis]
    patterns = 1 << (signs - 1) if affordable else 0
    table = np.empty((4, patterns))
    work = np.empty((WORK_ROWS, signs))
    by_energy = np.zeros((K if uncertain else 0, max(patterns, 1)))  # slopes along each |U s|^2, or their mean
    if uncertain and affordable:
        _pattern_energies(beams, bits, table[2], table[0])
    layer_gains = gains
    layer_slopes = gain_slopes
    if signs > K:
        layer_gains = to_layers(gains, bits)
        layer_slopes = np.empty((K, signs))

    top = -math.inf
    own = -1  # the user's smallest layer
    for j in range(K):
        own += bits[j]
        row = layer_gains[j]
        slopes = layer_slopes[j]
        if affordable:
            logs[j] = math.nan
            if signs > _ALWAYS_ENUMERATE and errors[j] == 0:
                nats = _REPORTING_NATS if reporting else _SEARCHING_NATS
                logs[j] = integrated(row, own, bits[j], nats, 4 * bits[j] * patterns // signs, slopes, work)
            if math.isnan(logs[j]):
                if bits[j] == 1:
                    logs[j] = enumerated(row, own, errors[j], slopes, table)
                else:
                    logs[j] = enumerated_levels(row, own, bits[j], errors[j], slopes, table)
            if errors[j]:
                for b in range(patterns):
                    by_energy[j, b] = table[3, b]
        else:
            variance = 1 + errors[j] * energy
            logs[j] = _integrated_with_noise(row, own, bits[j], variance, reporting, slopes)
            if errors[j]:
                for k in range(signs):
                    by_energy[j, 0] -= 0.5 * errors[j] / variance * slopes[k] * row[k]
        if weights[j] > 0:
            top = max(top, logs[j])
    if signs > K:
        from_layers(layer_slopes, bits, gain_slopes)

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
            _through_energies(beams, bits, combined, table[0], beam_slopes)
        else:
            for j in range(K):
                for axis in range(beams.shape[1]):
                    beam_slopes[j, axis] = 2 * combined[0] * beams[j, axis]
    return top + math.log(total)


@in_place
def quick_error(gains: RealArray, user: int, bits: IntArray, scratch: RealArray) -> float:
    """Estimate a user's bit error probability from every stream's real amplitude there.

    The thresholds beyond the nearest see the Gaussian noise that would pass the nearest as often.
    """
    for k in range(len(bits)):
        scratch[k] = 0.0 if k == user else HALF_SPACINGS[bits[k]] * abs(gains[k])
    count = bits[user]
    mirrored = int(gains[user] < 0)
    nearest = saddle_point_margin(HALF_SPACINGS[count] * abs(gains[user]), scratch, bits)
    probability = mirrored / count
    for m in range((1 << count) - 1):
        margin = (2 * m + 1) * nearest
        if m and margin > _FAR_MARGIN:
            break
        probability += CROSSINGS[mirrored, count, m] * 0.5 * math.erfc(margin / math.sqrt(2.0))
    return probability


@compiled
def real_gains(channel: ComplexArray, U: ComplexArray, taps: ComplexArray, bits: IntArray) -> tuple[RealArray, bool]:
    """Return Re(diag(taps) channel U), and whether any user has an error floor.

    A user has a floor if some symbol vector reaches or crosses a threshold with no noise at all.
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
            reach += (HALF_SPACINGS[bits[k]] if k == j else TOP_LEVELS[bits[k]]) * abs(gains[j, k])
        floor |= not 2 * HALF_SPACINGS[bits[j]] * gains[j, j] > reach * (1 + 1e-12)
    return gains, floor


@compiled
def assess(
    channel: ComplexArray, U: ComplexArray, taps: ComplexArray, errors: RealArray, bits: IntArray
) -> tuple[RealArray, bool]:
    """Return each user's error probability on a whitened channel, and whether any has an error floor.

    A stream with no beam disturbs nobody, and its user can only guess. So it is left out of the sums.
    """
    K, M = channel.shape
    all_gains, floor = real_gains(channel, U, taps, bits)
    result = np.empty(K)
    sent = np.empty(K, np.int64)
    count = 0
    for j in range(K):
        result[j] = 0.5
        for m in range(M):
            if U[m, j] != 0:
                sent[count] = j
                count += 1
                break
    if not count:
        return result, floor
    gains = np.empty((count, count))
    beams = np.empty((count, 2 * M))
    sent_errors = np.empty(count)
    sent_bits = np.empty(count, np.int64)
    for j in range(count):
        sent_errors[j] = errors[sent[j]]
        sent_bits[j] = bits[sent[j]]
        for k in range(count):
            gains[j, k] = all_gains[sent[j], sent[k]]
        for m in range(M):
            beams[j, m] = U[m, sent[j]].real
            beams[j, M + m] = U[m, sent[j]].imag
    logs = np.empty(count)
    gain_slopes = np.empty((count, count))
    beam_slopes = np.empty((count, 2 * M))
    log_mean_error(gains, beams, sent_errors, sent_bits, np.ones(count), np.bool_(True), logs, gain_slopes, beam_slopes)
    for j in range(count):
        result[sent[j]] = math.exp(logs[j])
    return result, floor
