"""The taps of a PAM stream, fitted to the whole payload, and followed along it.

On one subcarrier a cell, as a real pair, is  y = p level + rest,  where the rest is taken as Gaussian with the
covariance R. The tap w = inverse(R) p, at unit gain, gives x = w . y with the variance v, and z = p x y holds no level.
So a cell's log-likelihood is  log f(x) - z^2 / (2 var z),  where f is the density of a level plus noise.

Two steps raise that in turn, each after new soft decisions. One follows the phase and the gain, by Fisher's scoring: a
part that a symbol's cells share, and a straight line in time for each subcarrier. The other fits p and R, by
expectation-maximisation. The levels' doubts enter both, so wrong decisions bias neither.
"""

import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled, in_place
from ..decisions import denoise, soft_decide

_F = np.float32
_ROUNDS = 3
_STILL_ROUNDS = 2  # which do where nothing moves
_STILL = 0.02  # radians, or nepers
_LARGEST = _F(1e4)  # times the channel's rms gain
_LOADING = 5e-6  # of a cell's power, which float32 still resolves
_LARGEST_SCORE = _F(1e6)
_OUTLIER = 4.0  # times the usual power of a symbol's errors, past which a burst is taken to have hit it
_LARGEST_STEP = 0.3  # in radians, or nepers
# The rows of a fit: w, p, v, 1 / var z, and the tap along p's variance.
_WR, _WI, _PR, _PI, _VARIANCE, _Z_PRECISION, _ML_VARIANCE = range(7)


@compiled
def _fit(
    cells: RealArray, means: RealArray, doubts: RealArray, trust: RealArray, noise: RealArray, fit: RealArray
) -> None:
    """Fit p and R to the first len(trust) symbols of (2, symbols, subcarriers) cells.

    Few cells show a variance poorly. So its ratio to the noise's part is drawn towards the band's mean ratio, as far as
    the ratios' scatter is chance.
    """
    width = cells.shape[2]
    sums = np.zeros((7, width), _F)
    count = 1e-9
    for t in range(len(trust)):
        if not trust[t]:
            continue
        count += 1
        for n in range(width):
            sums[0, n] += cells[0, t, n] * cells[0, t, n]
            sums[1, n] += cells[1, t, n] * cells[1, t, n]
            sums[2, n] += cells[0, t, n] * cells[1, t, n]
        for n in range(width):
            sums[3, n] += means[t, n] * cells[0, t, n]
            sums[4, n] += means[t, n] * cells[1, t, n]
        for n in range(width):
            sums[5, n] += means[t, n] * means[t, n]
            sums[6, n] += doubts[t, n]
    optimism = (count + 2) / max(count - 2, 1.0)  # of a fit of two numbers about its own error, after Akaike
    ratios = np.empty(width)
    middle = 0.0
    chance = 0.0
    for n in range(width):
        energy = np.float64(sums[5, n]) + sums[6, n] + 1e-9
        pr = sums[3, n] / energy + 1e-9
        pi = sums[4, n] / energy
        loading = _LOADING * (sums[0, n] + sums[1, n]) + 1e-12
        rr = (max(sums[0, n] - energy * pr * pr, 0.0) + loading) / count
        ii = (max(sums[1, n] - energy * pi * pi, 0.0) + loading) / count
        ri = (sums[2, n] - energy * pr * pi) / count
        across = max(ii * pr * pr - 2 * ri * pr * pi + rr * pi * pi, 1e-30)
        wr = (ii * pr - ri * pi) / across
        wi = (rr * pi - ri * pr) / across
        variance = min(max(optimism * (rr * ii - ri * ri) / across, 1e-6), 1e6)
        known = max(1 - sums[6, n] / count / fit[_VARIANCE, n], 0.0)  # the share of the noise that decisions show
        chance += 2 / max(count * known * known, min(count, 16.0)) / width
        fit[_WR, n] = wr
        fit[_WI, n] = wi
        fit[_PR, n] = pr
        fit[_PI, n] = pi
        fit[_VARIANCE, n] = variance
        fit[_Z_PRECISION, n] = 1 / across
        fit[_ML_VARIANCE, n] = optimism * (rr * pr * pr + 2 * ri * pr * pi + ii * pi * pi) / (pr * pr + pi * pi) ** 2
        ratios[n] = math.log(variance / (noise[n] * (wr * wr + wi * wi) + 1e-30))
        middle += ratios[n] / width
    scatter = 1e-9
    for n in range(width):
        scatter += (ratios[n] - middle) ** 2 / width
    pull = min(chance / scatter, 1.0)
    bias = pull * chance / 2 if len(trust) < len(doubts) else 0.0  # of the logarithm of the pilots' own variance
    reach = 2 * math.sqrt(chance)  # so that a subcarrier that truly differs stays apart
    for n in range(width):
        shift = min(max(pull * (middle - ratios[n]), -reach), reach)
        fit[_VARIANCE, n] *= math.exp(shift + bias)


@in_place
def _apply_taps(cells: RealArray, fit: RealArray, symbols: RealArray, variances: RealArray) -> None:
    for t in range(cells.shape[1]):
        for n in range(cells.shape[2]):
            symbols[t, n] = fit[_WR, n] * cells[0, t, n] + fit[_WI, n] * cells[1, t, n]
        for n in range(cells.shape[2]):
            variances[t, n] = fit[_VARIANCE, n]


@in_place
def _drop_outliers(symbols: RealArray, means: RealArray, fit: RealArray, whole: RealArray, trust: RealArray) -> None:
    """Fill `trust` with `whole`, less the symbols whose errors are far larger than most."""
    count, width = symbols.shape
    usual = 0.0
    for t in range(count):
        total = _F(0)
        for n in range(width):
            total += (symbols[t, n] - means[t, n]) * (symbols[t, n] - means[t, n]) / fit[_VARIANCE, n]
        trust[t] = total / width
        usual += math.log(max(trust[t], 1.0)) / count
    for t in range(count):
        trust[t] = whole[t] if trust[t] < _OUTLIER * math.exp(usual) else 0


@compiled
def _score(
    cells: RealArray,
    fit: RealArray,
    symbols: RealArray,
    means: RealArray,
    doubts: RealArray,
    trust: RealArray,
    scores: RealArray,
) -> None:
    """Fill `scores` with the derivatives of each cell's log-likelihood by a turn of the cell, and by its gain.

    They use the errors' present power. With a stated variance far above that, Fisher's steps would overshoot.
    """
    precisions = np.zeros(cells.shape[2], _F)
    for t in range(cells.shape[1]):
        for n in range(cells.shape[2]):
            precisions[n] += (symbols[t, n] - means[t, n]) * (symbols[t, n] - means[t, n]) + doubts[t, n]
    for n in range(cells.shape[2]):
        precisions[n] = 1 / min(precisions[n] / cells.shape[1] + 1e-8, fit[_VARIANCE, n])
    for t in range(cells.shape[1]):
        weight = trust[t]
        for n in range(cells.shape[2]):
            scores[1, t, n] = (symbols[t, n] - means[t, n]) * precisions[n]
        for n in range(cells.shape[2]):
            real = cells[0, t, n]
            imag = cells[1, t, n]
            across = fit[_PR, n] * imag - fit[_PI, n] * real
            along = fit[_PR, n] * real + fit[_PI, n] * imag
            turn = scores[1, t, n] * (fit[_WR, n] * imag - fit[_WI, n] * real) - across * along * fit[_Z_PRECISION, n]
            scores[0, t, n] = weight * min(max(turn, -_LARGEST_SCORE), _LARGEST_SCORE)
        for n in range(cells.shape[2]):
            gain = doubts[t, n] * precisions[n] - scores[1, t, n] * means[t, n]
            scores[1, t, n] = weight * min(max(gain, -_LARGEST_SCORE), _LARGEST_SCORE)


@compiled
def _symbol_steps(scores: RealArray, so_far: RealArray) -> RealArray:
    """Return each symbol's further turn or gain, from one kind of score, and add them to `so_far`."""
    count, width = scores.shape
    measured = np.empty(count)
    information = 1e-9
    for t in range(count):
        total = squares = _F(0)
        for n in range(width):
            total += scores[t, n]
            squares += scores[t, n] * scores[t, n]
        measured[t] = total
        information += float(max(squares - total * total / width, squares / 2)) / count
    for t in range(count):
        measured[t] = so_far[t] + min(max(measured[t] / information, -_LARGEST_STEP), _LARGEST_STEP)
    found = denoise(measured, 1 / information)
    steps = np.empty(count, _F)
    for t in range(count):
        steps[t] = found[t] - so_far[t]
        so_far[t] = found[t]
    return steps


@compiled
def _subcarrier_steps(scores: RealArray, shared: RealArray, so_far: RealArray, steps: RealArray) -> None:
    """Fill `steps` with the symbols' `shared` steps plus a line for each subcarrier, and add its slope to `so_far`.

    The slopes' prior variance is what the band shows beyond chance, so a still room pays next to nothing.
    """
    count, width = scores.shape
    sums = np.zeros((5, width), _F)
    shift = timed_shift = 0.0
    for t in range(count):
        time = _F(t / count)
        shift += shared[t] / count
        timed_shift += time * shared[t] / count
        for n in range(width):
            sums[0, n] += scores[t, n]
            sums[1, n] += time * scores[t, n]
        for n in range(width):
            square = scores[t, n] * scores[t, n]
            sums[2, n] += square
            sums[3, n] += time * square
            sums[4, n] += time * time * square
    informations = np.empty(width)
    evidence = np.empty(width)  # the measured slope times its information
    lines = np.empty((2, width), _F)
    excess = 0.0
    weight = 1e-30
    for n in range(width):
        sums[0, n] -= shift * sums[2, n]  # what the shared steps already explain
        sums[1, n] -= timed_shift * sums[2, n]
        middle = sums[3, n] / (sums[2, n] + 1e-9)
        informations[n] = max(sums[4, n] - middle * sums[3, n], 0.0)
        evidence[n] = so_far[n] * informations[n] + sums[1, n] - middle * sums[0, n]
        excess += evidence[n] ** 2 / (informations[n] + 1e-9) - 1
        weight += informations[n]
    prior = max(excess - math.sqrt(2 * width), 0.0) / weight
    for n in range(width):
        slope = prior * evidence[n] / (1 + prior * informations[n]) - so_far[n]
        slope = min(max(slope, -_LARGEST_STEP), _LARGEST_STEP)
        so_far[n] += slope
        offset = (sums[0, n] - slope * sums[3, n]) / (sums[2, n] + 1e-9)
        lines[0, n] = min(max(offset, -_LARGEST_STEP), _LARGEST_STEP)
        lines[1, n] = slope
    for t in range(count):
        time = _F(t / count)
        step = shared[t]
        for n in range(width):
            steps[t, n] = step + lines[0, n] + time * lines[1, n]


@in_place
def _take_steps(cells: RealArray, steps: RealArray) -> None:
    """Multiply each cell by exp(gain + i turn), to second order."""
    reals = cells[0].reshape(-1)
    imags = cells[1].reshape(-1)
    turns = steps[0].reshape(-1)
    gains = steps[1].reshape(-1)
    for n in range(len(reals)):
        cosine = _F(1) + gains[n] + _F(0.5) * (gains[n] * gains[n] - turns[n] * turns[n])
        sine = turns[n] * (_F(1) + gains[n])
        real = reals[n]
        reals[n] = cosine * real - sine * imags[n]
        imags[n] = cosine * imags[n] + sine * real


def equalise_pam(
    cells: ComplexArray, signs: RealArray, bits: int, noise: RealArray, is_whole: np.ndarray, ml: bool
) -> tuple[RealArray, RealArray, ComplexArray]:
    """Return the data cells as real symbols of unit gain, their variances, and the same cells with both axes.

    `cells` is (symbols, subcarriers), and begins with the pilots whose `signs` are given. `noise` is each subcarrier's,
    up to one factor. Only symbols that are marked in `is_whole` are fitted. With `ml`, the taps lie along p.
    """
    count, width = cells.shape
    known = len(signs)
    parts = np.empty((2, count, width), _F)
    parts[0] = cells.real
    parts[1] = cells.imag
    np.clip(parts, -_LARGEST, _LARGEST, out=parts)
    symbols, variances, means, doubts = np.zeros((4, count, width), _F)
    scores, steps = np.empty((2, 2, count, width), _F)
    data = [array[known:].reshape(-1) for array in (symbols, variances, means, doubts)]
    means[:known] = signs
    whole = is_whole.astype(_F)
    if 2 * whole[:known].sum() < known:  # spoilt pilots are better than none
        whole[:known] = 1
    trust = whole.copy()
    fit = np.ones((7, width), _F)

    def decide() -> None:
        _apply_taps(parts, fit, symbols, variances)
        soft_decide(data[0], data[1], bits, data[2], data[3])

    _fit(parts, means, doubts, trust[:known], noise, fit)
    by_symbol = np.zeros((2, count))
    slopes = np.zeros((2, width))
    for done in range(_ROUNDS):
        decide()
        _score(parts, fit, symbols, means, doubts, whole, scores)
        for kind in range(2):
            shared = _symbol_steps(scores[kind], by_symbol[kind])
            _subcarrier_steps(scores[kind], shared, slopes[kind], steps[kind])
        _take_steps(parts, steps)
        decide()
        _drop_outliers(symbols, means, fit, whole, trust)
        _fit(parts, means, doubts, trust, noise, fit)
        if done + 1 >= _STILL_ROUNDS and not slopes.any() and np.abs(by_symbol).max() < _STILL:
            break

    if ml:
        fit[[_WR, _WI]] = fit[[_PR, _PI]] / (fit[_PR] ** 2 + fit[_PI] ** 2)
        fit[_VARIANCE] = fit[_ML_VARIANCE]
    _apply_taps(parts, fit, symbols, variances)
    turned = np.empty((count - known, width), np.complex64)
    turned.real = symbols[known:]
    turned.imag = fit[_WR] * parts[1, known:] - fit[_WI] * parts[0, known:]
    return data[0], data[1], turned.reshape(-1)
