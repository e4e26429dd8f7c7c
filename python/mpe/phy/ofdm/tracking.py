"""Following the carrier and the clock through a payload, on pilot subcarriers that no user's data touches."""

import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled
from .cells import angle, phasor, power

LARGEST_CLOCK_OFFSET = 200e-6
_UNKNOWN = (LARGEST_CLOCK_OFFSET / 2) ** 2  # the offset's variance before any measurement
_KNOWN = 2e-6**2
_WANDER = 0.1  # the share by which that variance grows with each frame
_SHORTEST_BLOCK = 8  # symbols
_MEMORIES = (0.98, 0.95, 0.88, 0.7, 0.4, 0.1)  # of the smoothers that are tried, for each symbol


@compiled
def _block_turns(pilots: ComplexArray, rates: RealArray, length: int) -> ComplexArray:
    """Return for each pilot the sum of each block times the conjugate of the one before, with its rate taken out."""
    count, width = pilots.shape
    turns = np.zeros(width, np.complex128)
    for p in range(width):
        step = phasor(-rates[p])
        undo = 1 + 0j
        before = 0j
        for first in range(0, count - length + 1, length):
            block = 0j
            for t in range(first, first + length):
                block += pilots[t, p] * undo
                undo *= step
            turns[p] = turns[p] + block * before.conjugate()
            before = block
    return turns


@compiled
def _rates(pilots: ComplexArray, levers: RealArray, snrs: RealArray, variance: float) -> tuple[float, float, float]:
    """Fit pilot p's rate of turn, in radians a symbol, as  common - levers[p] clock.

    Return the common rate, the clock's error and the variance of that figure. Blocks grow fourfold, each size
    bringing the rest within reach of the next. Until the last, a step is damped by the clock's prior `variance`.
    """
    count, width = pilots.shape
    common = 0.0
    clock = 0.0
    length = _SHORTEST_BLOCK
    rates = np.empty(width)
    while True:
        last = 4 * length >= count
        length = count // 3 if last else length
        for p in range(width):
            rates[p] = common - levers[p] * clock
        turns = _block_turns(pilots, rates, length)
        total = 0j
        weight = 1e-300
        middle = 0.0
        for p in range(width):
            total += turns[p]
            weight += abs(turns[p])
            middle += abs(turns[p]) * levers[p]
        middle /= weight
        lean = 0.0
        spread = 1e-300
        information = 1e-300
        for p in range(width):
            lever = levers[p] - middle
            turn = turns[p] * total.conjugate()
            lean += lever * abs(turns[p]) * angle(turn)
            spread += lever * lever * abs(turns[p])
            information += lever * lever * snrs[p]
        error_variance = 2 / (information * float(length) ** 3 * (count // length - 1) ** 2)
        step = -lean / spread / length * (1.0 if last else variance / (variance + error_variance))
        common = common + angle(total) / length + middle * step
        clock += step
        length = 4 * length
        if last:
            return common, clock, error_variance


@compiled
def _smoothed_turns(pilots: ComplexArray, rates: RealArray, common: float) -> ComplexArray:
    """Return the unit factor that undoes each symbol's phase, by the smoother that best predicts each from the rest."""
    count, width = pilots.shape
    sums = np.zeros(count, np.complex128)
    for p in range(width):
        step = phasor(-rates[p])
        undo = 1 + 0j
        for t in range(count):
            sums[t] = sums[t] + pilots[t, p] * undo
            undo *= step
    others = np.empty(count, np.complex128)
    turns = np.ones(count, np.complex128)
    highest = -math.inf
    for memory in _MEMORIES:
        running = 0j
        score = 0.0
        for t in range(count):
            others[t] = running
            running = memory * (running + sums[t])
        running = 0j
        for t in range(count - 1, -1, -1):
            others[t] += running
            running = memory * (running + sums[t])
            size = math.sqrt(power(others[t])) + 1e-300
            score += (sums[t] * others[t].conjugate()).real / size
        if score > highest:
            highest = score
            for t in range(count):
                turns[t] = (others[t] + sums[t]).conjugate()
    step = phasor(-common)
    undo = 1 + 0j
    for t in range(count):
        turns[t] *= undo * (1 / (math.sqrt(power(turns[t])) + 1e-300))
        undo *= step
    return turns


class PilotTracker:
    """Finds each symbol's phase, and keeps a Kalman filter of the clock's offset from frame to frame.

    Args:
        levers: For each pilot, the radians a symbol by which a clock offset of 1 would turn it back.
    """

    def __init__(self, levers: RealArray) -> None:
        self._levers = levers
        self.clock = 0.0
        self._variance = _UNKNOWN

    @property
    def settled(self) -> bool:
        """Whether the clock's offset is well known."""
        return self._variance < _KNOWN

    def follow(self, pilots: ComplexArray, snrs: RealArray) -> tuple[ComplexArray, float]:
        """Correct `clock`, and return the factor that undoes each symbol's phase, and the mean radians a symbol.

        `pilots` is (symbols, pilots): cells taken at the present `clock`, times their gains' conjugates over the noise.
        """
        common, error, error_variance = _rates(pilots, self._levers, snrs, self._variance)
        self._variance *= 1 + _WANDER
        if error**2 > 25 * (self._variance + error_variance) and abs(error) > 20e-6:  # another transmitter
            self._variance = _UNKNOWN
        gain = self._variance / (self._variance + error_variance)
        before = self.clock
        if math.isfinite(error * gain):
            self.clock = min(max(before + gain * error, -LARGEST_CLOCK_OFFSET), LARGEST_CLOCK_OFFSET)
            self._variance = min(max(self._variance * (1 - gain), 1e-18), _UNKNOWN)
        return _smoothed_turns(pilots, common - self._levers * (self.clock - before), common), common
