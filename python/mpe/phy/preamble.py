"""Finding a frame: the preamble's repeats correlate with each other through any channel, at any level."""

import math

import numpy as np

from .._arrays import ComplexArray
from .._jit import compiled

PERIOD = 16  # symbols in one repeat of the preamble. OFDM's has the timing of two samples to a symbol.
BARKER = np.array([1.0, 1, 1, -1, -1, -1, 1, -1, -1, 1, -1])  # the sign from each repeat to the next
REPEAT_SIGNS = np.cumprod([1, *BARKER])
PREAMBLE = PERIOD * len(REPEAT_SIGNS)
LARGEST_CARRIER_OFFSET = 0.125  # cycles per sample
HOP = 4  # symbols between the positions tried
_HOPS_PER_PERIOD = PERIOD // HOP
_HOPS_PER_PREAMBLE = PREAMBLE // HOP
WINDOW = 96  # positions that one pass decides
_WEIGHTS = BARKER - BARKER.mean()  # they sum to 0, so a steady tone such as carrier leakage scores nothing
_FALSE_ALARM_NATS = 11.0  # noise passes the threshold with probability exp(-11) at each position


@compiled
def find_preamble(samples: ComplexArray, start: int, samples_per_symbol: int) -> tuple[bool, int, float]:
    """Search from sample `start`, in whole windows. Return (found, position, carrier offset).

    The position is that of a likely preamble, to within a hop, or else where to go on once more
    samples have come. The offset is in cycles per symbol, modulo 1 / PERIOD.
    """
    hop = HOP * samples_per_symbol
    lag = PERIOD * samples_per_symbol
    positions = WINDOW + _HOPS_PER_PREAMBLE  # a peak must beat the preamble's length after it
    hops = positions + _HOPS_PER_PREAMBLE
    threshold = _FALSE_ALARM_NATS / (lag * len(BARKER))
    products = np.zeros(hops + 1, np.complex128)  # running sums
    energies = np.zeros(hops + 1)
    correlations = np.empty(positions, np.complex128)
    scores = np.empty(positions)
    while start + hops * hop + lag <= len(samples):
        window = samples[start : start + hops * hop + lag]
        dc = 0j
        for x in window:
            dc += x
        dc /= len(window)
        for h in range(hops):
            product = 0j
            energy = 0.0
            for i in range(h * hop, (h + 1) * hop):
                early = window[i] - dc
                late = window[i + lag] - dc
                product += late * early.conjugate()
                energy += early.real**2 + early.imag**2 + late.real**2 + late.imag**2
            products[h + 1] = products[h] + product
            energies[h + 1] = energies[h] + 0.5 * energy
        for h in range(positions):
            total = 0j
            for r in range(len(BARKER)):
                total += _WEIGHTS[r] * (products[h + (r + 1) * _HOPS_PER_PERIOD] - products[h + r * _HOPS_PER_PERIOD])
            energy = energies[h + len(BARKER) * _HOPS_PER_PERIOD] - energies[h]
            correlations[h] = total
            scores[h] = (total.real**2 + total.imag**2) / energy**2 if energy > 1e-12 * energies[hops] else 0.0
        for h in range(WINDOW):
            is_peak = scores[h] > threshold
            for later in range(h + 1, h + _HOPS_PER_PREAMBLE if is_peak else 0):
                is_peak &= scores[h] >= scores[later]
            if is_peak:
                angle = math.atan2(correlations[h].imag, correlations[h].real)
                return True, start + h * hop, angle / (2 * math.pi * PERIOD)
        start += WINDOW * hop
    return False, start, 0.0
