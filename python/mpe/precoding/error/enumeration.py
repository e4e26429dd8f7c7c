"""One user's exact error probability as the paper writes it: a mean of Q over all symbol vectors.

Negating every symbol changes nothing, so the first symbol is fixed at +1. In pattern b, symbol
l > 0 is -1 where bit l - 1 of b is set.
"""

import math

from ..._arrays import RealArray
from ..._jit import in_place

_ROOT_2_PI = math.sqrt(2 * math.pi)
_ASYMPTOTIC = 30.0  # erfc underflows near 37, and from here the series below is exact to rounding
_NEGLIGIBLE = 50.0  # nats below the largest term


@in_place
def signed_sums(terms: RealArray, sums: RealArray) -> None:
    """Fill `sums` with terms . s for each of the 2^(K-1) patterns s."""
    sums[0] = terms[0]
    size = 1
    for term in terms[1:]:
        for b in range(size):
            sums[size + b] = sums[b] - term
            sums[b] += term
        size *= 2


@in_place
def correlate_with_signs(values: RealArray, result: RealArray) -> None:
    """Fill `result` with the sum of values[b] * s over the patterns: the adjoint of `signed_sums`.

    `values` is overwritten.
    """
    size = 1 << (len(result) - 1)
    for symbol in range(len(result) - 1, 0, -1):
        size //= 2
        total = 0.0
        for b in range(size):
            total += values[b] - values[size + b]
            values[b] += values[size + b]
        result[symbol] = total
    result[0] = values[0]


@in_place
def tail_scale(least: float) -> tuple[float, float]:
    """Return the nats by which to raise tails whose least margin is given, and the factor for those that erfc gives."""
    shift = 0.5 * least * least if least > 0.5 * _ASYMPTOTIC else 0.0
    return shift, math.exp(shift) if least < _ASYMPTOTIC else 0.0


@in_place
def is_negligible(x: float, least: float) -> bool:
    """Whether Q(x) is lost beside Q(least), for least >= 0."""
    return x > 0 and 0.5 * (x - least) * (x + least) > _NEGLIGIBLE


@in_place
def scaled_tail(x: float, least: float, shift: float, scale: float) -> tuple[float, float]:
    """Return Q(x) and the normal density there, both raised as `tail_scale` says."""
    density = math.exp(-0.5 * ((x - least) * (x + least) if shift else x * x)) / _ROOT_2_PI
    if x < _ASYMPTOTIC:
        return 0.5 * math.erfc(x / math.sqrt(2.0)) * scale, density
    r = 1.0 / (x * x)
    return density / x * (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r))))), density


@in_place
def log_mean_q(margins: RealArray, slopes: RealArray) -> float:
    """Return log(mean(Q(margins))) without underflow, and fill `slopes` with its gradient."""
    least = math.inf
    for x in margins:
        least = min(least, x)
    shift, scale = tail_scale(least)
    least = max(least, 0.0)
    total = 0.0
    for b in range(len(margins)):
        if is_negligible(margins[b], least):
            slopes[b] = 0.0
            continue
        tail, density = scaled_tail(margins[b], least, shift, scale)
        total += tail
        slopes[b] = -density
    for b in range(len(margins)):
        slopes[b] /= total
    return math.log(total / len(margins)) - shift


@in_place
def enumerated(gains: RealArray, user: int, error: float, gradient: RealArray, table: RealArray) -> float:
    """Return the user's log error probability, and fill `gradient` with its slope along `gains`.

    `gains` are the real amplitudes of all K streams at this user, over the noise's deviation.
    `table` is (4, 2^(K-1)). If `error` is not 0, the noise variance of pattern b is
    1 + error * table[2, b], and table[3] returns the slope along table[2].
    """
    margins = table[0]
    slopes = table[1]
    signed_sums(gains, margins)
    own_bit = (1 << user) >> 1
    for b in range(len(margins)):
        if b & own_bit:
            margins[b] = -margins[b]
        if error:
            margins[b] /= math.sqrt(1 + error * table[2, b])
    result = log_mean_q(margins, slopes)
    for b in range(len(margins)):
        if error:
            variance = 1 + error * table[2, b]
            table[3, b] = -0.5 * slopes[b] * margins[b] * error / variance
            slopes[b] /= math.sqrt(variance)
        if b & own_bit:
            slopes[b] = -slopes[b]
    correlate_with_signs(slopes, gradient)
    return result
