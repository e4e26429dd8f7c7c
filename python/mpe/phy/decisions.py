"""Soft decisions on PAM symbols, and the smoother for what they show about a slowly changing phase or gain."""

import math

import numpy as np

from .._arrays import RealArray
from .._jit import compiled, in_place
from .mapping import quick_exp

_F = np.float32
_REACH = 3  # levels on each side of the nearest that are weighed
_FAINTEST = _F(-12)  # the least log-ratio of neighbouring levels' likelihoods, which keeps their products normal floats
_POLES = (0.97, 0.9, 0.7, 0.35, 0.0)  # of the smoothers, from the widest to none


@in_place
def soft_decide(symbols: RealArray, variances: RealArray, bits: int, means: RealArray, doubts: RealArray) -> None:
    """Fill `means` and `doubts` with the mean and the variance of each level, given  symbol = level + noise.

    Where the noise is wider than the levels' spacing, the finest layers count as more noise, so a few levels suffice.
    """
    finest = _F(2 * math.sqrt(3 / (4**bits - 1)))
    count = _F(2**bits)
    most_merged = max(count / _F(4), _F(1))
    for n in range(len(symbols)):
        x = symbols[n]
        noise = variances[n]
        merged = _F(4) if noise > _F(4) * finest * finest else _F(2) if noise > finest * finest else _F(1)
        merged = min(merged, most_merged)
        spacing = merged * finest
        fine = (spacing * spacing - finest * finest) * _F(1 / 12)
        precision = _F(1) / (noise + fine)
        top = count / merged - _F(1)
        place = min(max(np.floor(x / spacing + _F(0.5) * top + _F(0.5)), _F(0)), top)
        nearest = spacing * (place - _F(0.5) * top)
        pull = (x - nearest) * spacing * precision
        cost = _F(0.5) * spacing * spacing * precision
        up = quick_exp(min(max(pull - cost, _FAINTEST), _F(3)))
        down = quick_exp(min(max(-pull - cost, _FAINTEST), _F(3)))
        decay = max(up * down, _F(math.exp(_FAINTEST)))
        above = below = total = _F(1)
        first = second = _F(0)
        for step in range(1, _REACH + 1):
            above = above * up if place + _F(step) <= top else _F(0)
            below = below * down if place >= _F(step) else _F(0)
            up *= decay
            down *= decay
            total += above + below
            first += _F(step) * (above - below)
            second += _F(step * step) * (above + below)
        share = spacing / total
        shift = first * share
        kept = _F(1) - fine * precision
        means[n] = x + kept * (nearest + shift - x)
        doubts[n] = kept * (kept * (second * share * spacing - shift * shift) + fine)


@compiled
def denoise(values: RealArray, noise: float) -> RealArray:
    """Return what stands out of white noise of a known variance in a series, taken at ever finer scales.

    Each scale is shrunk by its own Wiener gain, so no Doppler spread or oscillator has to be specified.
    """
    count = len(values)
    found = np.zeros(count)
    sums = np.empty(count)
    weights = np.empty(count)
    for pole in _POLES:
        total = weight = 0.0
        for t in range(count):
            total = pole * total + values[t] - found[t]
            weight = pole * weight + 1
            sums[t] = total
            weights[t] = weight
        total = weight = 0.0
        power = 1e-300
        passed = 0.0  # the share of the noise
        for t in range(count - 1, -1, -1):
            share = 1 / (weights[t] + weight)
            sums[t] = (sums[t] + total) * share
            total = pole * (total + values[t] - found[t])
            weight = pole * (weight + 1)
            power += sums[t] * sums[t]
            passed += share
        power /= count
        passed *= (1 + pole * pole) / (1 + pole) ** 2 / count
        chance = 1 + 2 / math.sqrt(passed * count)
        gain = 1 - passed * noise / power if power > chance * passed * noise else 0.0
        for t in range(count):
            found[t] += gain * sums[t]
    return found
