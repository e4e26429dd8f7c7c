"""Phase-aware selection: the users, and their number, with the highest expected throughput.

A user's tap makes its phase free, so each candidate is judged at its best phase (see
`precoding.packing`). The set grows one user at a time, and after each step every member may be
swapped for a better one. A widely linear MMSE estimate of throughput steers that search. The
final size is settled on the exact throughput under the `mpe` precoder.
"""

import math

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from .._jit import compiled, in_place
from ..precoding import precode
from ..precoding.packing import empty_packing, enter, entry_cost, leave, power_cost, safe_loading
from .merit import delivered_bits
from .offer import Offer
from .sus import sus

_SHORTLIST = 128
_SWEEPS = 4
_LARGEST_SET_TO_SWAP = 16  # in larger sets members only change phase: swaps would cost O(K^4) a step


@in_place
def _merit(power: float, priority: float, frame_bits: int) -> float:
    """Return the log of a packing's estimated weighted throughput, if all members share one SINR."""
    margin = math.sqrt(max(1 / power - 1, 0.0))
    success = frame_bits * math.log1p(-0.5 * math.erfc(margin / math.sqrt(2.0)))
    return math.log(priority) + success - 1e-9 * math.log(power)  # the last term breaks ties at high SNR


@compiled
def _complete(channel: ComplexArray, priorities: RealArray, members: IntArray, frame_bits: int) -> float:
    """Fill the last slot of `members`, improve the set by swaps, and return its merit."""
    size = len(members)
    loading = safe_loading(channel, float(size))
    rows, inverse, work = empty_packing(size, channel.shape[1])
    taken = np.zeros(len(channel), np.bool_)
    for slot in range(size - 1):
        tap = entry_cost(rows, inverse, work, channel, members[slot], loading)[1]
        enter(rows, inverse, work, channel, members[slot], loading, slot, tap)
        taken[members[slot]] = True
    merit, settled = -math.inf, 0
    for visit in range(size * _SWEEPS + 1):
        slot = (visit + size - 1) % size
        if visit:
            leave(rows, inverse, work, slot)
            taken[members[slot]] = False
        power, priority = power_cost(inverse), 0.0
        for other in range(size):
            priority += priorities[members[other]] if other != slot else 0.0
        best, best_merit = -1, -math.inf
        for user in range(len(channel)):
            if not taken[user] and (size <= _LARGEST_SET_TO_SWAP or not visit or user == members[slot]):
                added = entry_cost(rows, inverse, work, channel, user, loading)[0]
                candidate = _merit(power + added, priority + priorities[user], frame_bits)
                if best < 0 or candidate > best_merit:
                    best, best_merit = user, candidate
        settled = settled + 1 if best == members[slot] and visit > size else 0
        tap = entry_cost(rows, inverse, work, channel, best, loading)[1]
        enter(rows, inverse, work, channel, best, loading, slot, tap)
        members[slot], taken[best], merit = best, True, best_merit
        if settled == size:
            break
    return merit


def shortlist(offer: Offer) -> IntArray:
    """Return the users worth searching: the best alone, and enough others to span every direction."""
    if len(offer.channel) <= _SHORTLIST:
        return np.arange(len(offer.channel))
    strongest = np.argpartition(-offer.priorities * offer.strengths, _SHORTLIST)[:_SHORTLIST]
    spanning = sus(offer, threshold=1.0)
    others = offer.priorities.copy()
    others[spanning] = 0
    partners = sus(offer._replace(priorities=others), threshold=1.0)
    return np.unique(np.concatenate([strongest, spanning, partners]).astype(np.intp))


def _best_of_all_sizes(offer: Offer, sets: list[IntArray]) -> IntArray:
    """Try every set that could win. With a choice of rates, or on air, goodput peaks at more than one size."""
    best, highest = sets[0], 0.0
    for streams in reversed(sets):
        if offer.priorities[streams].sum() > highest and (worth := offer.worth(streams)) > highest:
            best, highest = streams, worth
    return best


def _nested_sets(offer: Offer, every_size: bool) -> tuple[list[IntArray], list[float]]:
    """Return a set of each size from 1 up, and its estimated merit."""
    rows = shortlist(offer)
    channel, priorities = offer.channel[rows], offer.priorities[rows]
    members = np.empty(0, np.int64)
    sets, merits = [], []
    for _ in range(min(2 * channel.shape[1], offer.max_users, len(channel))):
        members = np.append(members, -1)
        merits.append(_complete(channel, priorities, members, offer.frame_bits))
        sets.append(rows[members])
        if merits[-1] < max(merits) - 3 and not every_size:
            break
    return sets, merits


def phase_aware(offer: Offer) -> IntArray:
    """Pick the streams that maximise the priority-weighted goodput under `mpe`: one to a user, or with "auto" two."""
    if offer.modulation == "auto":
        doubled = _nested_sets(offer.twice()._replace(max_users=2 * offer.max_users), True)[0]
        sets = [rows for rows in (np.sort(rows // 2) for rows in doubled) if len(set(rows.tolist())) <= offer.max_users]
        return _best_of_all_sizes(offer, sets)
    sets, merits = _nested_sets(offer, offer.goodput is not None)
    if offer.goodput is not None:
        return _best_of_all_sizes(offer, sets)
    channel, priorities = offer.channel, offer.priorities

    def exact(index: int) -> float:
        errors = precode(channel[sets[index]], noise=2.0).error_probability
        return delivered_bits(errors, offer.frame_bits, priorities[sets[index]])

    best = guess = int(np.argmax(merits))
    highest = exact(guess)
    for step in (1, -1):
        index = guess + step
        while 0 <= index < len(sets) and priorities[sets[index]].sum() > highest:
            value = exact(index)
            if value > highest:
                best, highest = index, value
            elif abs(index - best) > 1:
                break
            index += step
    return sets[best]
