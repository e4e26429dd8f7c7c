"""The trellis of the generators 133 and 171 (octal), which the header's code and the payload's share.

A shift register's newest bit is bit 6. A state is the last six bits, with the newest in bit 0.
"""

import numpy as np

from ..._arrays import ByteArray, IntArray, RealArray
from ..._jit import compiled, in_place

MEMORY = 6
STATES = 1 << MEMORY
# (128, 2): the outputs of 133 and 171 for each content of the register.
OUTPUTS = np.array([[bin(register & g).count("1") % 2 for g in (0o133, 0o171)] for register in range(128)], np.uint8)

_HALF = STATES // 2
_LARGEST = 511  # of a level. Any state is six steps from any other, so scores differ by at most 24 times this.
_FROM_ANY = np.zeros(STATES, np.int16)
_FROM_ZERO = np.array([0] + [-25 * _LARGEST] * (STATES - 1), np.int16)  # beyond recovery, yet short of overflow
# (2, 32): the outputs, as signs, when a 0 follows each state whose oldest bit is 0.
_SIGNS = np.ascontiguousarray(2 * OUTPUTS[[int(f"{s:06b}"[::-1], 2) for s in range(_HALF)]].T.astype(np.int16) - 1)


@compiled
def quantise(soft: RealArray, places: IntArray, levels: IntArray) -> None:
    """Write float32 values to `levels[places]` as small integers. Signs are kept, and NaN counts as 0.

    A power of two brings the median size to between 32 and 64, so neither the scale nor outliers matter.
    """
    words = soft.view(np.uint32)
    octaves = np.zeros(256, np.int64)
    for n in range(len(soft)):
        octaves[(words[n] >> 23) & 255] += abs(soft[n]) > 0
    median = 0
    rest = octaves.sum() / 2 - octaves[0]
    while rest > 0:
        median += 1
        rest -= octaves[median]
    scale = 2.0 ** (127 + 5 - median)
    rounded = np.empty(len(soft), np.int16)
    for n in range(len(soft)):
        size = np.int32(np.ceil(min(abs(soft[n]) * scale, _LARGEST))) if abs(soft[n]) > 0 else np.int32(0)
        rounded[n] = size if soft[n] > 0 else -size
    for n in range(len(soft)):
        levels[np.uint32(places[n])] = rounded[n]


@compiled
def _add_compare_select(levels: IntArray, first: IntArray) -> tuple[IntArray, ByteArray]:
    """Return the last scores, and for each step and state the oldest bit of the best state before it.

    Every sum is cut back to 16 bits, or Numba would widen it to 64 and a vector would hold a quarter as many.
    """
    steps = len(levels) // 2
    scores = np.empty(STATES, np.int16)
    updated = np.empty(STATES, np.int16)
    oldest = np.empty(STATES * steps, np.uint8)
    for state in range(STATES):
        scores[state] = first[state]
    for n in range(steps):
        a = levels[2 * n]
        b = levels[2 * n + 1]
        base = scores[0]
        row = np.uint64(STATES * n)
        for s in range(_HALF):
            # Both generators tap the newest and the oldest bit, so a butterfly has one branch metric.
            metric = np.int16(a * _SIGNS[0, s] + b * _SIGNS[1, s])
            low = np.int16(scores[s] - base)
            high = np.int16(scores[s + _HALF] - base)
            low0 = np.int16(low + metric)
            high0 = np.int16(high - metric)
            low1 = np.int16(low - metric)
            high1 = np.int16(high + metric)
            updated[2 * s] = max(low0, high0)
            updated[2 * s + 1] = max(low1, high1)
            oldest[row + np.uint64(2 * s)] = high0 > low0
            oldest[row + np.uint64(2 * s + 1)] = high1 > low1
        for state in range(len(first)):  # a constant here is unrolled, and swapping the two defeats vectorising
            scores[state] = updated[state]
    return scores, oldest


@in_place
def _trace_back(oldest: ByteArray, last: int, bits: ByteArray) -> None:
    state = np.uint64(last)
    for n in range(len(bits) - 1, -1, -1):
        bits[np.uint64(n)] = state & np.uint64(1)
        state = (state >> np.uint64(1)) | (np.uint64(oldest[np.uint64(STATES * n) + state]) << np.uint64(MEMORY - 1))


def best_path(levels: IntArray, terminated: bool) -> ByteArray:
    """Return the most likely input bit of each step, given `quantise`'s levels for its outputs of 133 and 171.

    A terminated path starts and ends in state 0. Any other starts and ends wherever is best.
    """
    scores, oldest = _add_compare_select(levels, _FROM_ZERO if terminated else _FROM_ANY)
    bits = np.empty(len(levels) // 2, np.uint8)
    _trace_back(oldest, 0 if terminated else int(scores.argmax()), bits)
    return bits
