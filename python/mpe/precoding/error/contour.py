"""One user's exact error probability in polynomial time.

With own gain a and interfering gains a_l, all over the noise's deviation, the error probability is

    1 / (2 pi i) * integral over Re s = c > 0 of exp(L(s)) / s ds,
    L(s) = s^2 / 2 - s a + sum over l of log cosh(s a_l).

The trapezoid rule through the real saddle point converges geometrically. With a step of
2 pi / T, its error is the probability mass further than T from the decision boundary, which
Chernoff's bound on L limits. So the step follows from the accuracy asked for.
"""

import math

from ..._arrays import RealArray
from ..._jit import in_place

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
def saddle_point_estimate(own: float, others: RealArray, scratch: RealArray) -> float:
    """Return the error probability from the saddle point alone, for `others` >= 0.

    This is Barndorff-Nielsen's formula. It is exact without interference, and some ten times cheaper than the integral.
    """
    reach = 0.0
    variance = 1.0
    gain = abs(own)
    for other in others:
        reach += other
        variance += other * other
    s = max(gain - reach, gain / variance)  # L' is concave, so Newton's method climbs to its root from below
    level, slope, curvature = _cumulant(s, gain, others, scratch)
    for _ in range(30):
        if slope * slope < 1e-3 * curvature:
            break
        s -= slope / curvature
        level, slope, curvature = _cumulant(s, gain, others, scratch)
    depth = math.sqrt(max(slope * slope / curvature - 2 * level, 0.0))
    if depth > 0.01:
        depth += math.log((s - slope / curvature) * math.sqrt(curvature) / depth) / depth
    return 0.5 * math.erfc(math.copysign(max(depth, 0.0), own) / math.sqrt(2.0))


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
def integrated(gains: RealArray, user: int, nats: float, max_nodes: int, gradient: RealArray, work: RealArray) -> float:
    """Return the user's log error probability, and fill `gradient` with its slope along `gains`.

    The relative error is about exp(-nats). If that takes more than `max_nodes` nodes, which
    happens when interference decides the bit and dwarfs the noise, the result is NaN.
    `work` is (WORK_ROWS, K).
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

    total = 0.5 / c  # the node on the real axis has half weight
    own_sum = 0.5
    for k in range(K):
        cos_step[k] = math.cos(step * others[k])
        sin_step[k] = math.sin(step * others[k])
        cos[k] = 1.0
        sin[k] = 0.0
        sums[k] = 0.5 * tanh[k]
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
        total += (value.real * c + value.imag * y) / (c * c + y * y)
        own_sum += value.real
        for k in range(K):  # Re(value * tanh(s a_k))
            t = tanh[k]
            size = cos[k] * cos[k] + t * t * sin[k] * sin[k]
            sums[k] += (value.real * t - value.imag * sin[k] * cos[k] * (1 - t * t)) / size

    result = level + math.log(total * step / math.pi)
    scale = 1 / total
    if gains[user] < 0:  # the error probability at -a is 1 minus that at a
        complement = -math.expm1(result)
        scale *= (complement - 1) / complement
        result = math.log(complement)
    for k in range(K):
        gradient[k] = scale * (sums[k] if gains[k] > 0 else -sums[k])
    gradient[user] = -abs(scale) * own_sum
    return result
