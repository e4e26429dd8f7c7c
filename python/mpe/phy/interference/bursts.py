"""Blanking bursts of interference, and telling the decoder which symbols not to trust."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, IntArray, RealArray
from ..._jit import compiled, in_place

_F = np.float32
_GROUP = 8  # samples, over which a sum vectorises. A cell has one group for each sample in a symbol.
_LOUD = _F(6)  # times the usual power. Our own signal does not keep that up for a cell.
_MOST = 0.4  # of the cells: more is a change of level, and no burst
_CHANCE = 7.0  # standard deviations, by which a block's error must pass its stated variance


@in_place
def _usual(powers: RealArray) -> float:
    """Return the mean power of the cells that are not far over it."""
    limit = _F(math.inf)
    level = _F(0)
    for _ in range(4):
        total = _F(0)
        count = _F(0)
        for n in range(len(powers)):
            total += powers[n] if powers[n] <= limit else _F(0)
            count += _F(powers[n] <= limit)
        level = total / max(count, _F(1))
        limit = _F(2.5) * level
    return float(level)


@compiled
def _find(samples: ComplexArray, dc: complex, step: int) -> IntArray:
    """Return each burst's first sample and the one after its last, as rows."""
    parts = samples.view(_F)
    real = _F(dc.real)
    imag = _F(dc.imag)
    cell = _GROUP * step
    each = np.empty(len(samples), _F)
    for n in range(len(samples)):
        each[n] = (parts[2 * n] - real) * (parts[2 * n] - real) + (parts[2 * n + 1] - imag) * (parts[2 * n + 1] - imag)
    powers = np.empty(len(samples) // cell, _F)
    for c in range(len(powers)):
        total = _F(0)
        for group in range(c * step, (c + 1) * step):
            for n in range(_GROUP):
                total += each[np.uint64(group * _GROUP + n)]
        powers[c] = total / _F(cell)
    limit = _LOUD * _F(_usual(powers))
    loud = 0
    for c in range(len(powers)):
        loud += powers[c] > limit
    spans = np.empty((loud, 2), np.int64)
    count = 0
    for c in range(len(powers) if 0 < loud <= _MOST * len(powers) else 0):
        if powers[c] > limit:
            first = max(c - 1, 0) * cell
            stop = min((c + 2) * cell, len(each))
            while first < stop - 1 and not each[first] > limit:
                first += 1
            while stop > first + 1 and not each[stop - 1] > limit:
                stop -= 1
            if not (count and first < spans[count - 1, 1] + cell):
                spans[count, 0] = first
                count += 1
            spans[count - 1, 1] = stop
    return spans[:count]


class Blanked(NamedTuple):
    """Samples, with silence in the place of their bursts."""

    samples: ComplexArray
    spans: IntArray  # (bursts, 2): the first sample of each, and the one after its last

    def shares(self, starts: RealArray, length: float) -> RealArray:
        """Return the share that was blanked of each of some windows."""
        totals = np.cumsum(self.spans[:, 1] - self.spans[:, 0])
        so_far = np.repeat(np.r_[0, totals], 2)[1:-1]
        edges = self.spans.ravel()
        return (np.interp(starts + length, edges, so_far) - np.interp(starts, edges, so_far)) / length


def blank(samples: ComplexArray, first: int, stop: int, dc: complex, step: int) -> Blanked:
    """Blank the bursts in a stretch of one level, with `step` samples in a symbol. The samples given stay whole."""
    spans = _find(samples[first:stop], dc, step)
    if len(spans):
        spans = spans + first
        samples = samples.copy()
        for begin, end in spans:
            samples[begin:end] = dc
    return Blanked(samples, spans)


def discount_blanked(symbols: RealArray, variances: RealArray, turned: ComplexArray, shares: RealArray) -> None:
    """Restore the gain of symbols of which some share was blanked, and add the distortion to their variances."""
    kept = np.maximum(1 - shares, 1e-3)
    symbols /= kept
    variances += shares * np.vdot(turned, turned).real / len(turned) / 2
    variances /= kept


@in_place
def discount_outliers(symbols: RealArray, variances: RealArray, bits: int, block: int) -> None:
    """Raise the variances in each block whose symbols lie far further from their levels than those allow.

    That catches bursts too weak to blank, and what follows a drop.
    """
    top = _F(2**bits - 1)
    spacing = _F(math.sqrt(3 / (4**bits - 1)))  # half of that between levels
    limit = _F(block + _CHANCE * math.sqrt(2 * block))
    for first in range(0, len(symbols), block):
        values = symbols[first : first + block]
        stated = variances[first : first + block]
        total = _F(0)
        for n in range(len(values)):
            size = abs(values[n])
            nearest = spacing * min(_F(2) * np.floor(size * (_F(0.5) / spacing)) + _F(1), top)
            total += (size - nearest) * (size - nearest) / stated[n]
        if total > limit:
            for n in range(len(values)):
                stated[n] *= total / _F(block)
