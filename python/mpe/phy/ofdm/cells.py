"""Sums over the (symbols, used) cells of a frame's head, whose chips are already taken out.

Cell (t, n) goes out on beam (t + n) mod M, so over M symbols each subcarrier meets every beam.
"""

import math

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled, in_place

_LOUDEST = 3.0  # times the median power, past which a subcarrier is turned down
_DRIFTS = np.linspace(-0.12, 0.12, 25)  # radians a symbol, that the carrier offset may still be wrong by


@in_place
def power(value: complex) -> float:
    """Return the squared modulus."""
    return value.real * value.real + value.imag * value.imag


@in_place
def angle(value: complex) -> float:
    """Return the argument."""
    return math.atan2(value.imag, value.real)


@in_place
def phasor(radians: float) -> complex:
    """Return exp(i radians)."""
    return complex(math.cos(radians), math.sin(radians))


@in_place
def _median(values: RealArray) -> float:
    """Return the middle value to within 3%, by halving a range of 600 octaves. A sort takes seconds to compile."""
    low = 2.0**-300
    high = 2.0**300
    for _ in range(14):
        middle = math.sqrt(low * high)
        below = 0
        for value in values:
            below += 1 if value <= middle else 0
        if 2 * below > len(values):
            high = middle
        else:
            low = middle
    return high


@compiled
def smoothness(cells: ComplexArray, M: int) -> tuple[complex, float]:
    """Return the correlation of each beam's gain with that on the subcarrier below, and the radians a symbol."""
    count, width = cells.shape
    weights = np.zeros(width)
    turn = 0j
    for t in range(count):
        for n in range(width):
            weights[n] += power(cells[t, n])
    loudest = _LOUDEST * _median(weights)
    for n in range(width):
        weights[n] = math.sqrt(loudest / max(weights[n], loudest))
        for t in range(M, count):
            turn += cells[t, n] * cells[t - M, n].conjugate() * (weights[n] * weights[n])
    gains = np.zeros((width, M), np.complex128)
    drift = angle(turn) / M
    for t in range(count):
        undo = phasor(-drift * t)
        for n in range(width):
            gains[n, (t + n) % M] += cells[t, n] * undo * weights[n]
    neighbours = 0j
    energy = 1e-300
    for n in range(width):
        for beam in range(M):
            energy += power(gains[n, beam])
            if n and 2 * n != width:  # DC lies in the middle
                neighbours += gains[n, beam] * gains[n - 1, beam].conjugate()
    return neighbours * (1 / energy), drift


@compiled
def measure(cells: ComplexArray, M: int, noisy: float) -> tuple[ComplexArray, RealArray, float, float, bool]:
    """Return the (used, beams) gains, the subcarriers' weights, the noise, a gain's usual power, and if all are quiet.

    A subcarrier that scatters over `noisy` times as much as most has a weight under 1, and is no part of the noise.
    """
    count, width = cells.shape
    gains = np.zeros((width, M), np.complex128)
    weights = np.zeros(width)
    powers = np.zeros(width)
    share = M / count
    for n in range(width):
        for first in range(M):
            gain = 0j
            for t in range(first, count, M):
                gain += cells[t, n]
            gain = complex(gain.real * share, gain.imag * share)
            for t in range(first, count, M):
                weights[n] += power(cells[t, n] - gain)
            gains[n, (first + n) % M] = gain
            powers[n] += power(gain)
        weights[n] /= count - M
        powers[n] /= M
    usual = _median(powers)
    limit = noisy * (_median(weights) + 1e-7 * usual)
    total = 0.0
    quiet = 0
    for variance in weights:
        if variance <= limit:
            total += variance
            quiet += 1
    noise = max(total / max(quiet, 1), 1e-7 * usual)
    for n in range(width):
        weights[n] = noise / weights[n] if weights[n] > limit else 1.0
    return gains, weights, noise, usual, quiet == width


@compiled
def combine_header(
    cells: ComplexArray, gains: ComplexArray, weights: RealArray, places: IntArray, count: int
) -> tuple[ComplexArray, ComplexArray, float]:
    """Match each cell to its gain, and add up the repeats of the header's `count` symbols.

    `places` gives each cell's symbol, or `count` for a pilot. The pilots show how the carrier drifts. Return the sums
    at unit size, the matched cells with that drift taken out, and the drift in radians a symbol.
    """
    symbols, width = cells.shape
    M = gains.shape[1]
    matched = np.empty_like(cells)
    pilots = np.zeros(symbols, np.complex128)
    for t in range(symbols):
        beam = t % M
        for n in range(width):
            matched[t, n] = cells[t, n] * gains[n, beam].conjugate() * weights[n]
            if places[t, n] == count:
                pilots[t] += matched[t, n]
            beam = beam + 1 if beam + 1 < M else 0
    drift = 0.0
    strongest = 0j
    for candidate in _DRIFTS:
        total = 0j
        step = phasor(-candidate)
        for t in range(symbols - 1, -1, -1):
            total = total * step + pilots[t]
        if power(total) > power(strongest):
            drift = candidate
            strongest = total
    sums = np.zeros(count + 1, np.complex128)
    size = math.sqrt(power(strongest)) + 1e-300
    for t in range(symbols):
        undo = phasor(-angle(strongest) - drift * t) * (1 / size)
        for n in range(width):
            matched[t, n] *= undo
            sums[places[t, n]] += matched[t, n]
    return sums[:count], matched, drift


@in_place
def make_pilots(
    cells: ComplexArray, matched: ComplexArray, places: IntArray, sent: ComplexArray, drift: float
) -> float:
    """Take what was `sent` in each place out of the cells, and each symbol's own phase. Return the drift, refined."""
    symbols, width = cells.shape
    lean = 0.0
    middle = (symbols - 1) / 2
    for t in range(symbols):
        total = 0j
        for n in range(width):
            total += matched[t, n] * sent[places[t, n]].conjugate()
        lean += (t - middle) * angle(total)
        undo = phasor(-angle(total) - drift * t)
        for n in range(width):
            cells[t, n] *= undo * sent[places[t, n]].conjugate()
    return drift + 12 * lean / (symbols**3 - symbols)
