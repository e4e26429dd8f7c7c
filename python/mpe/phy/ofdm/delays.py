"""Delays, in samples, from how a (used, antennas) channel turns across the band."""

import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled
from .cells import angle, phasor, power

_SAME_ROOM = 0.5  # the likeness of two soundings, under which the later is not lined up with the earlier
_SLACK = 1.0  # samples that the taps may stray from their centre
_PULL = 0.05  # the share of any more that is taken back in a frame
_LAG = 4  # subcarriers, for a first measure of the delay between two soundings


@compiled
def delay_profile(channel: ComplexArray, weights: RealArray, size: int) -> tuple[float, float, RealArray]:
    """Return the mean delay, the rms spread, and each antenna's delay about the mean, for an FFT of some size."""
    width, M = channel.shape
    sums = np.zeros(M, np.complex128)
    total = 0j
    energy = 1e-300
    delays = np.empty(M)
    for m in range(M):
        for n in range(1, width):
            weight = 0.0 if 2 * n == width else weights[n] * weights[n - 1]  # DC lies in the middle
            sums[m] += channel[n, m] * channel[n - 1, m].conjugate() * weight
            energy += (power(channel[n, m]) + power(channel[n - 1, m])) / 2 * weight
        total += sums[m]
    for m in range(M):
        delays[m] = -angle(sums[m] * total.conjugate()) * size / math.tau
    likeness = min(math.sqrt(power(total)) / energy + 1e-9, 1.0)
    return -angle(total) * size / math.tau, math.sqrt(abs(2 * math.log(likeness))) * size / math.tau, delays


@compiled
def line_up(
    channel: ComplexArray, last: ComplexArray, weights: RealArray, frequencies: RealArray, centring: float
) -> float:
    """Take a delay out of a channel, and return it: the one that continues the `last` channel, or else `centring`.

    A tracker can then follow the taps, although every frame is timed afresh.
    """
    width, M = channel.shape
    cross = np.zeros(width, np.complex128)
    new = 0.0
    old = 0.0
    turn = 0j
    for n in range(width):
        for m in range(M):
            cross[n] += channel[n, m] * last[n, m].conjugate() * weights[n]
            new += power(channel[n, m]) * weights[n]
            old += power(last[n, m]) * weights[n]
        if n >= _LAG:
            turn += cross[n] * cross[n - _LAG].conjugate()
    delay = -angle(turn) / (math.tau * (frequencies[_LAG] - frequencies[0]))
    total = 0j
    moment = 0j
    mass = 1e-300
    first = 0.0
    second = 1e-300
    for n, frequency in enumerate(frequencies):
        term = cross[n] * phasor(math.tau * delay * frequency)
        size = math.sqrt(power(cross[n]))
        total += term
        moment += term * frequency
        mass += size
        first += size * frequency
        second += size * frequency * frequency
    is_same_room = power(total) > _SAME_ROOM * new * old
    if is_same_room:
        delay -= (moment * phasor(-angle(total))).imag / (math.tau * max(second - first * first / mass, 1e-3 * mass))
        if abs(centring - delay) > _SLACK:
            delay += _PULL * (centring - delay)
    if not (is_same_room and abs(centring - delay) < 4 * _SLACK):
        delay = centring
    for n, frequency in enumerate(frequencies):
        undo = phasor(math.tau * delay * frequency)
        for m in range(M):
            channel[n, m] *= undo
    return delay
