"""PAM streams as their BPSK layers, largest first, and the enumeration of one stream's errors over those."""

import math

import numpy as np

from ..._arrays import IntArray, RealArray
from ..._jit import compiled, in_place
from ..levels import HALF_SPACINGS, WRONG_BITS
from .enumeration import correlate_with_signs, is_negligible, scaled_tail, signed_sums, tail_scale


@compiled
def layer_amplitudes(bits: IntArray) -> tuple[RealArray, IntArray]:
    """Return the amplitude and the stream of each layer."""
    signs = 0
    for count in bits:
        signs += count
    amplitudes = np.empty(signs)
    streams = np.empty(signs, np.int64)
    layer = 0
    for k in range(len(bits)):
        for power in range(bits[k] - 1, -1, -1):
            amplitudes[layer] = HALF_SPACINGS[bits[k]] * (1 << power)
            streams[layer] = k
            layer += 1
    return amplitudes, streams


@compiled
def to_layers(gains: RealArray, bits: IntArray) -> RealArray:
    """Return each layer's gain at each user. Of a user's own layers only the smallest is kept, for its spacing."""
    amplitudes, streams = layer_amplitudes(bits)
    layered = np.zeros((len(gains), len(streams)))
    for j in range(len(gains)):
        for layer, k in enumerate(streams):
            if k != j or amplitudes[layer] == HALF_SPACINGS[bits[j]]:
                layered[j, layer] = amplitudes[layer] * gains[j, k]
    return layered


@compiled
def from_layers(layer_slopes: RealArray, bits: IntArray, slopes: RealArray) -> None:
    """Fill in the slopes along the streams' gains: the adjoint of `to_layers`."""
    amplitudes, streams = layer_amplitudes(bits)
    slopes[:] = 0.0
    for j in range(len(slopes)):
        for layer, k in enumerate(streams):
            if k != j or amplitudes[layer] == HALF_SPACINGS[bits[j]]:
                slopes[j, k] += amplitudes[layer] * layer_slopes[j, layer]


@in_place
def _level_sent(pattern: int, last: int, bits: int) -> int:
    """Return the level, from the lowest, of the stream whose last layer is `last`."""
    level = 0
    for layer in range(last - bits + 1, last + 1):
        level = 2 * level + 1 - (2 * pattern >> layer & 1)
    return level


@in_place
def enumerated_levels(
    gains: RealArray, user: int, bits: int, error: float, gradient: RealArray, table: RealArray
) -> float:
    """Do what `enumerated` does for a stream of several bits, whose levels each have a ladder of thresholds.

    `gains` are the layers'. Entry `user` is the stream's own smallest layer, and its larger ones are 0.
    """
    leaks = table[0]
    slopes = table[1]
    own = gains[user]
    gains[user] = 0.0
    signed_sums(gains, leaks)
    gains[user] = own
    spacing = abs(own)
    top = (1 << bits) - 1

    least = math.inf if own >= 0 else 0.0  # a mirrored stream has no small error rate to guard from underflow
    for b in range(len(leaks)):
        sent = _level_sent(b, user, bits)
        outwards = leaks[b] if sent == 0 else -leaks[b] if sent == top else abs(leaks[b])
        least = min(least, (spacing - outwards) / math.sqrt(1 + error * table[2, b] if error else 1.0))
    shift, scale = tail_scale(least)
    least = max(least, 0.0)

    total = 0.0
    own_slope = 0.0
    for b in range(len(leaks)):
        sent = _level_sent(b, user, bits)
        arrived = sent if own >= 0 else top - sent
        precision = 1 / math.sqrt(1 + error * table[2, b]) if error else 1.0
        total += WRONG_BITS[sent, arrived]
        slopes[b] = 0.0
        stretch = 0.0  # the slope along a common factor on this pattern's margins
        for direction in range(-1, 2, 2):
            for m in range(top - arrived if direction > 0 else arrived):
                margin = ((2 * m + 1) * spacing - direction * leaks[b]) * precision
                if is_negligible(margin, least):
                    break
                before = arrived + direction * m
                change = WRONG_BITS[sent, before + direction] - WRONG_BITS[sent, before]
                tail, density = scaled_tail(margin, least, shift, scale)
                total += change * tail
                slopes[b] += change * density * direction * precision
                own_slope -= change * density * (2 * m + 1) * precision
                stretch -= change * density * margin
        table[3, b] = -0.5 * stretch * error * precision * precision
    for b in range(len(leaks)):
        slopes[b] /= total
        table[3, b] /= total
    correlate_with_signs(slopes, gradient)
    gradient[user] = (own_slope if own >= 0 else -own_slope) / total
    return math.log(total / (len(leaks) * bits)) - shift
