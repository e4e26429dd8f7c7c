"""One user's exact error probability in polynomial time.

With own gain a and interfering gains a_l, all over the noise's deviation, the error probability is

    1 / (2 pi i) * integral over Re s = c > 0 of exp(L(s)) / s ds,
    L(s) = s^2 / 2 - s a + sum over l of log cosh(s a_l).

The trapezoid rule through the real saddle point converges geometrically. With a step of
2 pi / T, its error is the probability mass further than T from the decision boundary, which
Chernoff's bound on L limits. So the step follows from the accuracy asked for.

For PAM, the a_l are the interferers' BPSK layers and a is half the spacing of the user's own levels. The thresholds
beyond the nearest multiply the integrand by a polynomial in exp(-2 s a). Their tails are smaller, and so are the
rule's errors in them, so the same nodes serve.
"""

import math

from ..._arrays import IntArray, RealArray
from ..._jit import in_place
from ..levels import CROSSINGS

WORK_ROWS = 7


@in_place
def _cumulant(s: float, own: float, others: RealArray, tanhs: RealArray) -> tuple[float, float, float]:
    """Return L(s) and its first two derivatives, for real s >= 0 and `others` >= 0. Fill in each tanh(s a_l)."""
    reach = 0.0
    product = 1.0
    slope = s - own
    curvature = 1.0
    for k, gain in enumerate(others):
        decay = math.exp(-2 * s * gain)
        tanh = (1 - decay) / (1 + decay)
        tanhs[k] = tanh
        reach += gain
        product *= 0.5 * (1 + decay)
        slope += gain * tanh
        curvature += gain * gain * (1 - tanh * tanh)
    return s * (0.5 * s - own + reach) + math.log(product), slope, curvature


@in_place
def _cumulant_of_streams(s: float, own: float, others: RealArray, bits: IntArray) -> tuple[float, float, float]:
    """Return what `_cumulant` does, given each stream's smallest layer. The others' exponentials are its squares."""
    reach = 0.0
    product = 1.0
    slope = s - own
    curvature = 1.0
    for k in range(len(bits)):
        gain = others[k]
        decay = math.exp(-2 * s * gain)
        for _ in range(bits[k]):
            tanh = (1 - decay) / (1 + decay)
            reach += gain
            product *= 0.5 * (1 + decay)
            slope += gain * tanh
            curvature += gain * gain * (1 - tanh * tanh)
            gain *= 2
            decay *= decay
    return s * (0.5 * s - own + reach) + math.log(product), slope, curvature


@in_place
def saddle_point_margin(own: float, others: RealArray, bits: IntArray) -> float:
    """Return the x for which Q(x) is about the chance that noise and interference pass `own` >= 0.

    `others` >= 0 are the smallest layers of streams with so many `bits`. This is Barndorff-Nielsen's formula, from the
    saddle point alone. It is exact without interference, and some ten times cheaper than the integral.
    """
    reach = 0.0
    variance = 1.0
    for k in range(len(bits)):
        reach += others[k] * ((1 << bits[k]) - 1)
        variance += others[k] * others[k] * (((1 << 2 * bits[k]) - 1) // 3)
    s = max(own - reach, own / variance)  # L' is concave, so Newton's method climbs to its root from below
    level, slope, curvature = _cumulant_of_streams(s, own, others, bits)
    for _ in range(30):
        if slope * slope < 1e-3 * curvature:
            break
        s -= slope / curvature
        level, slope, curvature = _cumulant_of_streams(s, own, others, bits)
    depth = math.sqrt(max(slope * slope / curvature - 2 * level, 0.0))
    if depth > 0.01:
        depth += math.log((s - slope / curvature) * math.sqrt(curvature) / depth) / depth
    return max(depth, 0.0)


@in_place
def _positive_root(a: float, b: float) -> float:
    """Return the s > 0 with a s - b = 1 / s."""
    root = math.sqrt(b * b + 4 * a)
    return (b + root) / (2 * a) if b > 0 else 2 / (root - b)


@in_place
def _contour(
    own: float, others: RealArray, nats: float, tanhs: RealArray, scratch: RealArray
) -> tuple[float, float, float, float]:
    """Return the saddle point c, L(c), and the step and length that keep the error under exp(-nats).

    `tanhs` receives each tanh(c a_l).
    """
    reach = 0.0
    variance = 1.0
    for gain in others:
        reach += gain
        variance += gain * gain
    # L'(s) - 1 / s is concave, so Newton's method climbs to its root from any point below it.
    c = max(_positive_root(1.0, own - reach), _positive_root(variance, own))
    level, slope, curvature = _cumulant(c, own, others, tanhs)
    for _ in range(100):
        step = (1 / c - slope) / (curvature + 1 / (c * c))
        if step * (1 / c - slope) < 0.05:
            break
        c += step
        level, slope, curvature = _cumulant(c, own, others, tanhs)
    nats += 0.5 * math.log(2 * math.pi * (1 + c * c * curvature))
    # L'' falls as s grows, so the parabola through c bounds L above c. Under weak interference that is tight.
    above = slope + math.sqrt(2 * nats * curvature)
    below = math.inf
    for spread in (curvature, 1.0):
        shift = math.sqrt(2 * nats / spread)
        lower = _cumulant(c - shift, own, others, scratch)[0] if shift < c else 0.0
        below = min(below, (lower - level + nats) / min(shift, c))
        if curvature < 2:
            break
        above = min(above, (_cumulant(c + shift, own, others, scratch)[0] - level + nats) / shift)
    return c, level, 2 * math.pi / max(above, below), math.sqrt(2 * nats)


@in_place
def _ladder(z: complex, mirrored: int, bits: int, rungs: int) -> tuple[complex, complex]:
    """Return the factors that so many thresholds put on the nearest one's integrand, and on its slope along a."""
    factor = 0j
    own_factor = 0j
    for m in range(rungs - 1, -1, -1):
        factor = factor * z + CROSSINGS[mirrored, bits, m]
        own_factor = own_factor * z + (2 * m + 1) * CROSSINGS[mirrored, bits, m]
    scale = 1 / CROSSINGS[mirrored, bits, 0]
    return factor * scale, own_factor * scale


@in_place
def integrated(
    gains: RealArray, user: int, bits: int, nats: float, max_nodes: int, gradient: RealArray, work: RealArray
) -> float:
    """Return the user's log error probability, and fill `gradient` with its slope along `gains`.

    The relative error is about exp(-nats). If that takes more than `max_nodes` nodes, which
    happens when interference decides the bit and dwarfs the noise, the result is NaN.
    `bits` are in the user's own symbol, and `work` is (WORK_ROWS, K).
    """
    K = len(gains)
    others = work[0]
    tanh = work[1]
    cos = work[2]
    sin = work[3]
    cos_step = work[4]
    sin_step = work[5]
    sums = work[6]
    own = abs(gains[user])
    for k in range(K):
        others[k] = 0.0 if k == user else abs(gains[k])
    c, level, step, length = _contour(own, others, nats, tanh, sums)
    if not length < step * max_nodes:
        return math.nan

    mirrored = int(gains[user] < 0)
    rungs = (1 << bits) - 1
    z = 0j  # exp(-2 s a)
    z_step = 0j
    factor = 1 + 0j
    own_factor = 1 + 0j
    if rungs > 1:
        rungs = int(min(rungs, 1 + (nats + 3) / (2 * c * own)))
        z = complex(math.exp(-2 * c * own), 0.0)
        z_step = complex(math.cos(2 * step * own), -math.sin(2 * step * own))
        factor, own_factor = _ladder(z, mirrored, bits, rungs)
    total = 0.5 * factor.real / c  # the node on the real axis has half weight
    own_sum = 0.5 * own_factor.real
    for k in range(K):
        cos_step[k] = math.cos(step * others[k])
        sin_step[k] = math.sin(step * others[k])
        cos[k] = 1.0
        sin[k] = 0.0
        sums[k] = 0.5 * factor.real * tanh[k]
    # exp(-y^2 / 2 + i y (c - a)) goes from node to node by a ratio that itself shrinks steadily.
    envelope = 1 + 0j
    shrink = math.exp(-step * step)
    ratio = math.sqrt(shrink) * complex(math.cos(step * (c - own)), math.sin(step * (c - own)))
    for node in range(1, int(length / step) + 1):
        y = node * step
        for k in range(K):
            turned = cos[k] * cos_step[k] - sin[k] * sin_step[k]
            sin[k] = sin[k] * cos_step[k] + cos[k] * sin_step[k]
            cos[k] = turned
        envelope *= ratio
        ratio *= shrink
        if node % 32 == 0:  # start afresh, so that rounding errors do not build up
            turn = y * (c - own)
            envelope = math.exp(-0.5 * y * y) * complex(math.cos(turn), math.sin(turn))
            ratio *= math.exp(-step * (y + 0.5 * step)) / abs(ratio)
        value = envelope  # becomes exp(L(s) - L(c))
        for k in range(K):
            value *= complex(cos[k], tanh[k] * sin[k])
        if rungs > 1:
            z *= z_step
            factor, own_factor = _ladder(z, mirrored, bits, rungs)
            own_sum += (value * own_factor).real
            value *= factor
        else:
            own_sum += value.real
        total += (value.real * c + value.imag * y) / (c * c + y * y)
        for k in range(K):  # Re(value * tanh(s a_k))
            t = tanh[k]
            size = cos[k] * cos[k] + t * t * sin[k] * sin[k]
            sums[k] += (value.real * t - value.imag * sin[k] * cos[k] * (1 - t * t)) / size

    nearest = CROSSINGS[mirrored, bits, 0] * step / math.pi
    if mirrored:
        nearest *= math.exp(level)
        probability = 1 / bits + nearest * total
        result = math.log(probability)
        scale = nearest / probability
    else:
        result = level + math.log(nearest * total)
        scale = 1 / total
    for k in range(K):
        gradient[k] = scale * (sums[k] if gains[k] > 0 else -sums[k])
    gradient[user] = (scale if mirrored else -scale) * own_sum
    return result
