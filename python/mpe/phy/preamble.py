"""Finding a frame: the preamble's repeats correlate with each other through any channel, at any level."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, RealArray
from .._jit import compiled, in_place

PERIOD = 16  # symbols in one repeat of the preamble. OFDM's has the timing of two samples to a symbol.
BARKER = np.array([1.0, 1, 1, -1, -1, -1, 1, -1, -1, 1, -1])  # the sign from each repeat to the next
REPEAT_SIGNS = np.cumprod([1, *BARKER])
PREAMBLE = PERIOD * len(REPEAT_SIGNS)
LARGEST_CARRIER_OFFSET = 0.125  # cycles per sample
HOP = 4  # symbols between the positions tried
WINDOW = 96  # positions that one pass decides
_F = np.float32
_PIECES = 8
_PAIRS = len(BARKER)
_HOPS_PER_PERIOD = PERIOD // HOP
_HOPS_PER_PREAMBLE = PREAMBLE // HOP
_LONG_WINDOW = 512  # positions, inside a frame, whose samples have all come
_WEIGHTS = ((BARKER - BARKER.mean()) / _PAIRS).astype(_F)  # they sum to 0, so a steady tone scores nothing
_FALSE_ALARM_NATS = 10.2  # noise passes the threshold with a probability of about exp(-11) at each position
_LEAST_FIT = 0.25
_FIT_INSIDE_A_FRAME = 0.7
_STRICTEST_FIT = 0.9
_FIT_STEP = 0.05  # that each false alarm adds
_CALM_SAMPLES = 20_000  # after which one such step is taken back


class Preamble(NamedTuple):
    """A likely preamble."""

    position: int  # to within a hop
    frequency: float  # cycles per symbol, modulo 1 / PERIOD
    likeness: float  # of its repeats: signal / (signal + noise)
    fit: float  # the share of the repeats' correlations that follows the Barker code


@in_place
def _middle(values: RealArray) -> np.floating:
    """Return the mean of all but the two largest and the two smallest values, which it sorts."""
    for n in range(1, len(values)):
        while n and values[n - 1] > values[n]:
            values[n - 1], values[n] = values[n], values[n - 1]
            n -= 1
    mean: np.floating = values[2:-2].sum() / _F(len(values) - 4)
    return mean


@in_place
def _robust_mean(parts: RealArray, count: int, x: RealArray, y: RealArray) -> tuple[np.floating, np.floating]:
    """Return the DC of some samples, from the means of their pieces. A burst spoils two pieces at most."""
    size = count // _PIECES
    for index in range(_PIECES):
        piece = parts[2 * index * size :]
        total_x = total_y = _F(0)
        for n in range(size):
            total_x += piece[2 * n]
            total_y += piece[2 * n + 1]
        x[index] = total_x / _F(size)
        y[index] = total_y / _F(size)
    return _middle(x[:_PIECES]), _middle(y[:_PIECES])


@in_place
def _correlate_hops(parts: RealArray, hop: int, lag: int, work: RealArray, real: RealArray, imag: RealArray) -> None:
    """Fill in each hop's correlation with the one a repeat later, over their energy. So a burst counts for no more."""
    count = len(real) * hop
    x = work[0]
    y = work[1]
    mean_x, mean_y = _robust_mean(parts, count + lag, x, y)
    for n in range(count + lag):
        x[n] = parts[2 * n] - mean_x
        y[n] = parts[2 * n + 1] - mean_y
    late_x = x[lag:]
    late_y = y[lag:]
    products_real = work[2]
    products_imag = work[3]
    energies = work[4]
    for n in range(count):
        products_real[n] = late_x[n] * x[n] + late_y[n] * y[n]
        products_imag[n] = late_y[n] * x[n] - late_x[n] * y[n]
        energies[n] = x[n] * x[n] + y[n] * y[n] + late_x[n] * late_x[n] + late_y[n] * late_y[n]
    step = hop // HOP
    for row in range(2, 5):
        terms = work[row]
        sums = work[row + 3]
        for n in range(count // HOP):
            x[n] = terms[HOP * n] + terms[HOP * n + 1] + terms[HOP * n + 2] + terms[HOP * n + 3]
        if step == 2:  # the usual case, which then vectorises
            for h in range(len(real)):
                sums[h] = x[2 * h] + x[2 * h + 1]
        else:
            for h in range(len(real)):
                sums[h] = x[h * step : (h + 1) * step].sum()
    for h in range(len(real)):
        scale = _F(2) / (work[7, h] + _F(1e-36))
        real[h] = scale * work[5, h]
        imag[h] = scale * work[6, h]


@in_place
def _over_repeats(hops: RealArray, repeats: RealArray, totals: RealArray) -> None:
    """Fill in the mean of each repeat's hops, and at each position the repeats' sum under the code."""
    for h in range(len(hops) - 3):
        repeats[h] = _F(0.25) * (hops[h] + hops[h + 1] + hops[h + 2] + hops[h + 3])
    for h in range(len(totals)):
        total = _F(0)
        for r in range(_PAIRS):
            total += _WEIGHTS[r] * repeats[h + r * _HOPS_PER_PERIOD]
        totals[h] = total


@in_place
def _fit(real: RealArray, imag: RealArray, h: int, score: float) -> float:
    """Return the share of the variance of the repeats' correlations that a position's score explains."""
    mean = 0j
    power = 0.0
    for r in range(_PAIRS):
        value = complex(real[h + r * _HOPS_PER_PERIOD], imag[h + r * _HOPS_PER_PERIOD])
        mean += value / _PAIRS
        power += (value.real**2 + value.imag**2) / _PAIRS
    return score / (power - mean.real**2 - mean.imag**2 + 1e-12)


@compiled
def _search(
    samples: ComplexArray, start: int, step: int, frame_end: int, calm_at: int
) -> tuple[int, float, float, float]:
    """Return a `Preamble`'s fields. With none, they are where to go on once more samples have come, and zeros."""
    hop = HOP * step
    lag = PERIOD * step
    threshold = _F(_FALSE_ALARM_NATS / (lag * _PAIRS))
    most = (_LONG_WINDOW if start < frame_end else WINDOW) + 2 * _HOPS_PER_PREAMBLE
    work = np.empty((8, most * hop + lag), _F)
    rows = np.empty((7, most), _F)
    parts = samples.view(_F)
    while True:
        window = min(max((frame_end - start - lag) // hop - 2 * _HOPS_PER_PREAMBLE, WINDOW), _LONG_WINDOW)
        positions = window + _HOPS_PER_PREAMBLE  # a peak must beat the preamble's length after it
        hops = positions + _HOPS_PER_PREAMBLE
        if start + hops * hop + lag > len(samples):
            return start, 0.0, 0.0, 0.0
        _correlate_hops(parts[2 * start :], hop, lag, work, rows[0, :hops], rows[1, :hops])
        real = rows[4, :positions]
        imag = rows[5, :positions]
        scores = rows[6]
        _over_repeats(rows[0, :hops], rows[2], real)
        _over_repeats(rows[1, :hops], rows[3], imag)
        passed = 0
        for h in range(positions):
            scores[h] = real[h] * real[h] + imag[h] * imag[h]
            passed += scores[h] > threshold
        least = min(_LEAST_FIT + _FIT_STEP * max(calm_at - start, 0) / _CALM_SAMPLES, _STRICTEST_FIT)
        for h in range(window if passed else 0):
            if not scores[h] > threshold:
                continue
            fit = _fit(rows[2], rows[3], h, scores[h])
            is_inside = start + h * hop < frame_end
            is_peak = fit > (max(least, _FIT_INSIDE_A_FRAME) if is_inside else least)
            for later in range(h + 1, h + _HOPS_PER_PREAMBLE if is_peak else 0):
                is_peak &= scores[h] >= scores[later]
            if is_peak:
                frequency = math.atan2(imag[h], real[h]) / (2 * math.pi * PERIOD)
                return start + h * hop, float(frequency), math.sqrt(scores[h]), fit
        start += window * hop


class PreambleSearch:
    """Finds preambles. False alarms make it stricter for a while, which bounds what other people's signals cost."""

    def __init__(self, samples_per_symbol: int) -> None:
        self._step = samples_per_symbol
        self._calm_at = 0  # the sample of the stream at which the false alarms so far are forgotten
        self.threshold = math.sqrt(_FALSE_ALARM_NATS / (PERIOD * samples_per_symbol * _PAIRS))  # of the likeness

    def find(self, samples: ComplexArray, origin: int, start: int, frame_end: int) -> Preamble:
        """Search from `start`, in whole windows. With nothing found, the result says where to go on, and has no fit.

        `origin` is the place of `samples[0]` in the stream. Before `frame_end`, only a very good fit counts.
        """
        return Preamble(*_search(samples, start, self._step, frame_end, self._calm_at - origin))

    def note_false_alarm(self, place: int) -> None:
        """Note that no header followed a preamble at a place in the stream."""
        longest = round((_STRICTEST_FIT - _LEAST_FIT) / _FIT_STEP) * _CALM_SAMPLES
        self._calm_at = min(max(self._calm_at, place) + _CALM_SAMPLES, place + longest)

    def note_frame(self) -> None:
        """Note that a header followed one."""
        self._calm_at -= 4 * _CALM_SAMPLES
