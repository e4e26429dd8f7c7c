"""How users pack into the 2M real dimensions of M antennas, when each may turn its own phase.

With tap exp(i theta), a user is the real row g = (Re, -Im) of exp(i theta) h. For a set of rows
G, the power that widely linear precoding spends on giving each a unit margin is the trace of
inverse(G G^T + loading I). The phase that makes one more user cheapest has a closed form, so
the same two steps find the solver's starting taps and drive phase-aware selection.

A packing is a tuple (rows, inverse). `rows` is (slots, M), the turned channels. An empty slot
has a zero row, and a zero row and column in `inverse`.
"""

import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled, in_place

_MAX_SWEEPS = 20


@compiled
def empty_packing(slots: int, M: int) -> tuple[ComplexArray, RealArray, RealArray]:
    """Return the rows, the inverse and the work space of a packing with no users."""
    return np.zeros((slots, M), np.complex128), np.zeros((slots, slots)), np.zeros((4, slots))


@in_place
def entry_cost(
    rows: ComplexArray, inverse: RealArray, work: RealArray, H: ComplexArray, user: int, loading: float
) -> tuple[float, complex]:
    """Return the least growth of the trace when row `user` of H joins, and the tap that gives it.

    `work` keeps what `enter` needs.
    """
    slots, M = rows.shape
    energy = loading
    for m in range(M):
        energy += H[user, m].real ** 2 + H[user, m].imag ** 2
    for k in range(slots):
        overlap = 0j
        for m in range(M):
            overlap += H[user, m] * rows[k, m].conjugate()
        work[0, k] = overlap.real
        work[1, k] = -overlap.imag
    # The growth is a ratio of two quadratic forms, n over d, in (cos theta, sin theta).
    n00 = 1.0
    n01 = 0.0
    n11 = 1.0
    d00 = energy
    d01 = 0.0
    d11 = energy
    for k in range(slots):
        x = 0.0
        y = 0.0
        for i in range(slots):
            x += inverse[k, i] * work[0, i]
            y += inverse[k, i] * work[1, i]
        work[2, k] = x
        work[3, k] = y
        n00 = n00 + x * x
        n01 = n01 + x * y
        n11 = n11 + y * y
        d00 = d00 - x * work[0, k]
        d01 = d01 - x * work[1, k]
        d11 = d11 - y * work[1, k]
    a = n00 * n11 - n01 * n01
    b = 0.5 * (d00 * n11 + d11 * n00) - d01 * n01
    c = d00 * d11 - d01 * d01
    best = (b + math.sqrt(max(b * b - a * c, 0.0))) / a  # the largest d / n
    p = d00 - best * n00
    q = d01 - best * n01
    r = d11 - best * n11
    cos, sin = (-q, p) if abs(p) > abs(r) else (-r, q)
    size = math.sqrt(cos * cos + sin * sin)
    tap = complex(cos / size, sin / size) if size > 1e-12 * energy else 1 + 0j
    return (1 / best if best > 1e-6 * loading else 1e6 / loading), tap


@in_place
def _prepare_entry(work: RealArray, H: ComplexArray, user: int, loading: float, slot: int, tap: complex) -> float:
    """Leave v in `work[2]` and return s, where the user's entry adds s v v^T to the inverse."""
    residual = loading
    for m in range(H.shape[1]):
        residual += H[user, m].real ** 2 + H[user, m].imag ** 2
    for k in range(work.shape[1]):
        work[2, k] = tap.real * work[2, k] + tap.imag * work[3, k]
        residual -= work[2, k] * (tap.real * work[0, k] + tap.imag * work[1, k])
    work[2, slot] = -1.0
    return 1 / max(residual, loading)


@in_place
def sinrs_on_entry(
    inverse: RealArray, work: RealArray, H: ComplexArray, user: int, loading: float, slot: int, tap: complex
) -> None:
    """Leave in `work[3]` each slot's SINR under MMSE beams of equal power, as it would be after `enter`."""
    scale = _prepare_entry(work, H, user, loading, slot, tap)
    for k in range(len(inverse)):
        work[3, k] = max(1 / (loading * (inverse[k, k] + scale * work[2, k] ** 2)) - 1, 0.0)


@in_place
def enter(
    rows: ComplexArray,
    inverse: RealArray,
    work: RealArray,
    H: ComplexArray,
    user: int,
    loading: float,
    slot: int,
    tap: complex,
) -> None:
    """Put the user whose `entry_cost` was found last into an empty slot, turned by any `tap`."""
    slots, M = rows.shape
    for m in range(M):
        rows[slot, m] = tap * H[user, m]
    scale = _prepare_entry(work, H, user, loading, slot, tap)
    for k in range(slots):
        for i in range(slots):
            inverse[k, i] += scale * work[2, k] * work[2, i]


@in_place
def leave(rows: ComplexArray, inverse: RealArray, work: RealArray, slot: int) -> None:
    """Empty a slot."""
    slots, M = rows.shape
    scale = 1 / inverse[slot, slot]
    for k in range(slots):
        work[2, k] = inverse[slot, k]
    for k in range(slots):
        for i in range(slots):
            inverse[k, i] -= scale * work[2, k] * work[2, i]
    for k in range(slots):
        inverse[slot, k] = 0.0
        inverse[k, slot] = 0.0
    for m in range(M):
        rows[slot, m] = 0


@in_place
def power_cost(inverse: RealArray) -> float:
    """Return the trace: the power that gives every user of the packing a unit margin."""
    total = 0.0
    for k in range(len(inverse)):
        total += inverse[k, k]
    return total


@in_place
def safe_loading(H: ComplexArray, loading: float) -> float:
    """Raise a loading until rounding errors cannot swamp it, whatever the rank of H."""
    for j in range(H.shape[0]):
        for m in range(H.shape[1]):
            loading = max(loading, 1e-8 * (H[j, m].real ** 2 + H[j, m].imag ** 2))
    return loading


@in_place
def _angle_of_strongest(row: ComplexArray) -> float:
    strongest = 0j
    for entry in row:
        if entry.real**2 + entry.imag**2 > strongest.real**2 + strongest.imag**2:
            strongest = entry
    return math.atan2(strongest.imag, strongest.real)


@in_place
def pack_attempt(
    rows: ComplexArray,
    inverse: RealArray,
    work: RealArray,
    channel: ComplexArray,
    loading: float,
    attempt: int,
    taps: ComplexArray,
) -> None:
    """Pack all users afresh, and fill in their taps.

    Attempt 0 packs them greedily. Later attempts begin from fixed, well-spread phases,
    measured from each user's strongest entry so that a user's own phase changes nothing.
    """
    rows[:] = 0
    inverse[:] = 0.0
    for j in range(len(channel)):
        taps[j] = entry_cost(rows, inverse, work, channel, j, loading)[1]
        if attempt or not j:
            angle = math.pi * attempt * math.sqrt(2.5 + 3 * j + 0.37 * j * j) - _angle_of_strongest(channel[j])
            taps[j] = complex(math.cos(angle), math.sin(angle))
        enter(rows, inverse, work, channel, j, loading, j, taps[j])


@in_place
def settle(
    rows: ComplexArray,
    inverse: RealArray,
    work: RealArray,
    channel: ComplexArray,
    loading: float,
    taps: ComplexArray,
    least_gain: float,
) -> float:
    """Give each member its best tap in turn, until a sweep gains under a share of the power cost. Return that cost."""
    total = power_cost(inverse)
    for _ in range(_MAX_SWEEPS):
        for j in range(len(channel)):
            leave(rows, inverse, work, j)
            taps[j] = entry_cost(rows, inverse, work, channel, j, loading)[1]
            enter(rows, inverse, work, channel, j, loading, j, taps[j])
        before = total
        total = power_cost(inverse)
        if not before - total > least_gain * total:
            break
    return total


@in_place
def as_start(rows: ComplexArray, inverse: RealArray, taps: ComplexArray, x: RealArray) -> float:
    """Fill the solver's x with a full packing's widely linear beams and its taps' angles. Return the beams' power."""
    K, M = rows.shape
    power = 0.0
    for k in range(K):
        x[2 * M * K + k] = math.atan2(taps[k].imag, taps[k].real)
        for m in range(M):
            entry = 0j
            for j in range(K):
                entry += inverse[k, j] * rows[j, m]
            x[2 * M * k + m] = entry.real
            x[2 * M * k + M + m] = -entry.imag
            power += entry.real**2 + entry.imag**2
    return power
