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
_BLOCK = 16  # steps whose decisions ride in the low bits of a score. More would overflow the high bits.
_DECISIONS = (1 << _BLOCK) - 1
_UNREACHABLE = -25 * _LARGEST << _BLOCK  # beyond recovery, yet short of overflow
_I = np.int32
_REVERSED = np.array([int(f"{state:06b}"[::-1], 2) for state in range(STATES)])  # with the oldest bit in bit 0
# (2, 32): the outputs, as signs, when a 0 follows each state whose oldest bit is 0.
_SIGNS = np.ascontiguousarray(2 * OUTPUTS[_REVERSED[:_HALF]].T.astype(_I) - 1)


@in_place
def _count_from(words: IntArray, least: int | np.integer) -> int:
    """Return how many float32 values, given as their words, are numbers whose size has at least some word."""
    count = _I(0)
    for n in range(len(words)):
        size = _I(words[n] & 0x7FFFFFFF)
        count = _I(count + _I((size >= _I(least)) & (size <= _I(0x7F800000))))
    return int(count)


@compiled
def quantise(soft: RealArray, places: IntArray, levels: IntArray) -> None:
    """Write float32 values to `levels[places]` as small integers. Signs are kept, and NaN counts as 0.

    A power of two brings the median size to between 32 and 64, so neither the scale nor outliers matter.
    """
    words = soft.view(_I)
    count = _count_from(words, np.int64(1))
    median = 0  # its exponent, found bit by bit
    for bit in range(7, -1, -1):
        if 2 * _count_from(words, (median | 1 << bit) << 23) > count:
            median |= 1 << bit
    scale = 2.0 ** (127 + 5 - median)
    rounded = np.empty(len(soft), np.int16)
    for n in range(len(soft)):
        size = _I(np.ceil(min(abs(soft[n]) * scale, _LARGEST))) if abs(soft[n]) > 0 else _I(0)
        rounded[n] = size if soft[n] > 0 else -size
    for n in range(len(soft)):
        levels[np.uint32(places[n])] = rounded[n]


@compiled
def _survivors(levels: IntArray, terminated: bool | np.bool_) -> tuple[IntArray, int]:
    """Return each state's score at the end of each block, and the state in which to end.

    At each step, a path from a state whose oldest bit is 0 gets a mark below its score. So one maximum both selects
    the better path and records it. Sums are cut back to 32 bits, or Numba would widen them and halve a vector.
    """

    def step(before: IntArray, after: IntArray, n: int) -> None:  # an inner function is inlined
        a = _I(levels[np.uint64(2 * n)] << _BLOCK)
        b = _I(levels[np.uint64(2 * n + 1)] << _BLOCK)
        mark = _I(1 << (n & (_BLOCK - 1)))
        for s in range(_HALF):
            # Both generators tap the newest and the oldest bit, so a butterfly has one branch metric.
            metric = _I(a * _SIGNS[0, s] + b * _SIGNS[1, s])
            low = _I(before[s] + mark)
            high = before[s + _HALF]
            after[2 * s] = max(_I(low + metric), _I(high - metric))
            after[2 * s + 1] = max(_I(low - metric), _I(high + metric))

    steps = len(levels) // 2
    blocks = (steps + _BLOCK - 1) // _BLOCK
    marks = np.empty((blocks, STATES), _I)
    scores = np.empty(STATES, _I)
    updated = np.empty(STATES, _I)
    for state in range(STATES):
        scores[state] = _UNREACHABLE if terminated and state else 0
    for block in range(blocks):
        for n in range(_BLOCK * block, min(_BLOCK * (block + 1), steps), 2):
            step(scores, updated, n)
            step(updated, scores, n + 1)
        base = _I(scores[0] & ~_DECISIONS)
        for state in range(STATES):
            marks[block, state] = scores[state]
            scores[state] = _I(scores[state] - base) & _I(~_DECISIONS)
    last = 0
    for state in range(0 if terminated else STATES):
        if scores[state] > scores[last]:
            last = state
    return marks, last


@compiled
def best_path(levels: IntArray, terminated: bool | np.bool_) -> ByteArray:
    """Return the most likely input bit of each step, given `quantise`'s levels for its outputs of 133 and 171.

    The steps are even in number. A terminated path starts and ends in state 0. Any other does so wherever is best.
    """
    if len(levels) % 4:
        raise ValueError("levels must be for an even number of steps.")
    marks, state = _survivors(levels, terminated)
    steps = len(levels) // 2
    words = np.zeros(len(marks) + 1, np.uint16)  # bit n is the one that leaves the state at step n
    for block in range(len(marks) - 1, -1, -1):
        count = min(_BLOCK, steps - _BLOCK * block)
        inputs = (~marks[block, state] & ((1 << count) - 1)) | _REVERSED[state] << count
        words[block] = inputs & _DECISIONS
        words[block + 1] |= inputs >> _BLOCK
        state = _REVERSED[inputs & (STATES - 1)]
    bits = np.empty(_BLOCK * len(words), np.uint8)
    for block in range(len(words)):
        word = words[block]
        for n in range(_BLOCK):
            bits[_BLOCK * block + n] = word >> n & 1
    return bits[MEMORY : MEMORY + steps]
