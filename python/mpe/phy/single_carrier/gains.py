"""What changes slowly along a payload: each stream's gain, and the transmitter's carrier leakage.

With the carrier's phase removed, pilot n is  sum_k signs[k, n] gain_k(n) + leakage(n) + noise. Each unknown is a
series of smooth curves, cut off where its terms sink into the noise. So a still room pays for one term only.
"""

import functools

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled, in_place

_BLOCK = 16  # pilots: every payload has a whole number of blocks, and the slots are orthogonal over each
_MOST_TERMS = 96
_PENALTY = 3.0  # the multiple of the noise that a further term must explain


@functools.cache
def smooth_curves(pilots: int) -> RealArray:
    """Return (terms, blocks) orthonormal curves: a constant, a line, a parabola, then ever faster cosines."""
    blocks = pilots // _BLOCK
    t = (np.arange(blocks) + 0.5) / blocks
    cosines = [np.cos(np.pi * k * t) for k in range(3, min(blocks // 2, _MOST_TERMS))]
    return np.ascontiguousarray(np.linalg.qr(np.transpose([t**0, t, t**2, *cosines]))[0].T)


@in_place
def _smooth(values: ComplexArray, curves: RealArray, noise: float, least: int, terms: ComplexArray) -> None:
    """Replace values, each with this noise variance, by `least` or more leading terms of their series."""
    kept = least
    score = 0.0
    best = 0.0
    for i in range(len(curves)):
        real = imag = 0.0
        for b in range(len(values)):
            real += curves[i, b] * values[b].real
            imag += curves[i, b] * values[b].imag
        terms[i] = complex(real, imag)
        if i >= least:
            score += real**2 + imag**2 - _PENALTY * noise
            if score > best:
                kept = i + 1
                best = score
    for b in range(len(values)):
        total = 0j
        for i in range(kept):
            total += curves[i, b] * terms[i]
        values[b] = total


@in_place
def _interpolate(values: ComplexArray, result: ComplexArray) -> None:
    """Fill `result`, which has an entry for each pilot, along straight lines through the blocks' middles."""
    for n in range(len(result)):
        place = (n + 0.5) / _BLOCK - 0.5
        b = min(int(max(place, 0.0)), len(values) - 2)
        result[n] = values[b] + (place - b) * (values[b + 1] - values[b])


def at_pilots(gains: ComplexArray) -> ComplexArray:
    """Return (streams, blocks) gains as (streams, pilots)."""
    result = np.empty((len(gains), _BLOCK * gains.shape[1]), np.complex128)
    for values, row in zip(gains, result):
        _interpolate(values, row)
    return result


def mend_pilots(
    pilots: ComplexArray, signs: RealArray, hit: np.ndarray, curves: RealArray, noise: float
) -> ComplexArray:
    """Return the pilots with those that a burst has `hit` predicted from the rest, so that no gain dips there."""
    pilots = pilots.copy()
    for terms in 1, 3, len(curves):
        _, leakage, gains = follow_gains(pilots, signs, 0, curves[:terms], noise)
        pilots[hit] = (leakage + (signs * at_pilots(gains)).sum(axis=0))[hit]
    return pilots


@compiled
def follow_gains(
    pilots: ComplexArray, signs: RealArray, slot: int, curves: RealArray, noise: float
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Return one slot's gain and the leakage at each pilot, and the (users, blocks) gains of every slot.

    `signs` is (users, pilots).
    """
    K = len(signs)
    blocks = curves.shape[1]
    snapshots = np.empty((K + 1, blocks), np.complex128)
    overlaps = np.empty((K, blocks))
    for b in range(blocks):
        block = pilots[_BLOCK * b : _BLOCK * (b + 1)]
        snapshots[K, b] = block.sum() / _BLOCK
        for k in range(K):
            real = imag = overlap = 0.0
            for n in range(_BLOCK):
                sign = signs[k, _BLOCK * b + n]
                real += sign * block[n].real
                imag += sign * block[n].imag
                overlap += sign
            snapshots[k, b] = complex(real / _BLOCK, imag / _BLOCK)
            overlaps[k, b] = overlap / _BLOCK

    # The leakage's pilots are all ones, which are not orthogonal to the slots'. So the two are fitted in turn.
    gains = np.empty((K, blocks), np.complex128)
    terms = np.empty(len(curves), np.complex128)
    leakage = np.zeros(blocks, np.complex128)
    rest = np.empty(blocks, np.complex128)
    own_gains = np.empty_like(pilots)
    leakages = np.empty_like(pilots)
    for turn in range(3):
        for b in range(blocks):
            rest[b] = snapshots[K, b]
        for k in range(K):
            gain = gains[k]
            for b in range(blocks):
                gain[b] = snapshots[k, b] - overlaps[k, b] * leakage[b]
            _smooth(gain, curves if turn else curves[:1], noise / _BLOCK, 1, terms)
            for b in range(blocks):
                rest[b] -= overlaps[k, b] * gain[b]
        _smooth(rest, curves if turn else curves[:1], noise / _BLOCK, 0, terms)
        leakage, rest = rest, leakage
    _interpolate(leakage, leakages)
    _interpolate(gains[slot], own_gains)
    return own_gains, leakages, gains
