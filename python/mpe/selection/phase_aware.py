"""Phase-aware selection: the users, and their number, with the highest expected throughput.

A user's tap makes its phase free, so each candidate is judged at its best phase (see
`solver.packing`). The set grows one user at a time, and after each step every member may be
swapped for a better one. A widely linear MMSE estimate of throughput steers that search. The
final size is settled on the exact throughput under the `mpe` precoder.

A band has a packing on each of some subcarriers, and all hold the same users. The estimate is then
rougher, so the swaps that came nearest are tried on the exact throughput too.

Where bits adapt, the estimate is the weighted sum of the rates that the streams' SINRs allow.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from .._jit import compiled, in_place
from ..precoding.solver.packing import enter, entry_cost, leave, power_cost, safe_loading, sinrs_on_entry
from .offer import NEAR_ENOUGH, Offer
from .sus import sus

_SHORTLIST = 128
_SWEEPS = 4
_STEERING_SUBCARRIERS = 16
_NEARLY_ALL = 0.99
_GAP = 1.8  # of SINR, from capacity to coded PAM
_SERVED = 0.25  # bits in a symbol: half the packets at the lowest rate
_WORTH_JUDGING = 0.85  # of the best estimated rate
_LARGEST_SET_TO_SWAP = 16  # in larger sets members only change phase: swaps would cost O(K^4) a step


class _Aim(NamedTuple):
    """What the estimate counts."""

    priorities: RealArray
    frame_bits: int
    highest_rate: float  # data bits in a symbol where bits adapt, and otherwise 0


@in_place
def _error(power: float) -> float:
    """Return the estimated error probability in a packing of this power cost, if all members share one SINR."""
    return 0.5 * math.erfc(math.sqrt(max(1 / power - 1, 0.0) / 2))


@in_place
def _add_costs(
    rows: ComplexArray,
    inverse: RealArray,
    work: RealArray,
    H: ComplexArray,
    loading: float,
    wanted: np.ndarray,
    sums: RealArray,
    aim: _Aim,
    members: IntArray,
    slot: int,
) -> None:
    """Add to `sums` a packing's power cost, and its error probability or rate, with each wanted user in its slot."""
    power = power_cost(inverse)
    for user in range(len(H)):
        if not wanted[user]:
            continue
        growth, tap = entry_cost(rows, inverse, work, H, user, loading)
        sums[0, user] += power + growth
        if not aim.highest_rate:
            sums[1, user] += _error(power + growth)
            continue
        sinrs_on_entry(inverse, work, H, user, loading, slot, tap)
        for k in range(len(members)):
            rate = min(math.log2(1 + work[3, k] / _GAP) / 2, aim.highest_rate)
            sums[1, user] += aim.priorities[user if k == slot else members[k]] * rate


@in_place
def _seat(
    rows: ComplexArray, inverse: RealArray, work: RealArray, band: ComplexArray, user: int, loading: float, slot: int
) -> None:
    """Put a user in a slot of every subcarrier's packing, at its best phase there."""
    for n in range(len(band)):
        tap = entry_cost(rows[n], inverse[n], work, band[n], user, loading)[1]
        enter(rows[n], inverse[n], work, band[n], user, loading, slot, tap)


@compiled
def _complete(band: ComplexArray, aim: _Aim, members: IntArray, swaps: RealArray) -> float:
    """Fill the last slot of `members`, improve the set by swaps, and return the log of its estimated throughput.

    `swaps` is (slots, users), and receives that merit for each user that was tried in each slot.
    """
    count, users, M = band.shape
    size = len(members)
    priorities = aim.priorities
    loading = safe_loading(band.reshape(-1, M), float(size))
    rows = np.zeros((count, size, M), np.complex128)
    inverse = np.zeros((count, size, size))
    work = np.zeros((4, size))
    taken = np.zeros(users, np.bool_)
    wanted = np.empty(users, np.bool_)
    sums = np.empty((2, users))
    for slot in range(size - 1):
        _seat(rows, inverse, work, band, members[slot], loading, slot)
        taken[members[slot]] = True
    merit = -math.inf
    settled = 0
    for visit in range(size * _SWEEPS + 1):
        slot = (visit + size - 1) % size
        if visit:
            taken[members[slot]] = False
        for user in range(users):
            wanted[user] = not taken[user] and (size <= _LARGEST_SET_TO_SWAP or not visit or user == members[slot])
            sums[0, user] = 0.0
            sums[1, user] = 0.0
        for n in range(count):
            if visit:
                leave(rows[n], inverse[n], work, slot)
            _add_costs(rows[n], inverse[n], work, band[n], loading, wanted, sums, aim, members, slot)
        priority = 0.0
        best = -1
        for other in range(size):
            priority += priorities[members[other]] if other != slot else 0.0
        for user in range(users):
            swaps[slot, user] = -math.inf
            if wanted[user]:
                mean = sums[1, user] / count
                if aim.highest_rate:
                    merit = math.log(mean + 1e-300)
                else:
                    merit = math.log(priority + priorities[user]) + aim.frame_bits * math.log1p(-mean)
                swaps[slot, user] = merit - 1e-9 * math.log(sums[0, user])  # the power decides at high SNR
                if best < 0 or swaps[slot, user] > swaps[slot, best]:
                    best = user
        settled = settled + 1 if best == members[slot] and visit > size else 0
        _seat(rows, inverse, work, band, best, loading, slot)
        members[slot] = best
        taken[best] = True
        merit = swaps[slot, best]
        if settled == size:
            break
    return merit


class _Proposal(NamedTuple):
    """A set of streams, its estimated merit, and the sets one swap away that came nearest."""

    streams: IntArray
    merit: float
    rivals: list[IntArray]


def shortlist(offer: Offer) -> IntArray:
    """Return the users worth searching: the best alone, and enough others to span every direction."""
    if len(offer.channel) <= _SHORTLIST:
        return np.arange(len(offer.channel))
    strongest = np.argpartition(-offer.priorities * offer.strengths, _SHORTLIST)[:_SHORTLIST]
    offer = offer.on(offer.channel)
    spanning = sus(offer, threshold=1.0)
    others = offer.priorities.copy()
    others[spanning] = 0
    partners = sus(offer._replace(priorities=others), threshold=1.0)
    return np.unique(np.concatenate([strongest, spanning, partners]).astype(np.intp))


def _best_of_all_sizes(offer: Offer, sets: list[IntArray]) -> tuple[IntArray, float]:
    """Try every set that could win. With a choice of rates, or on air, goodput peaks at more than one size."""
    best = sets[0]
    highest = 0.0
    for streams in reversed(sets):
        if offer.ceiling(streams) <= highest:
            continue
        worth = offer.worth(streams)
        if worth > highest:
            best = streams
            highest = worth
    return best, highest


def _nearest_swaps(members: IntArray, swaps: RealArray, count: int) -> list[IntArray]:
    swaps[:, members] = -np.inf
    places = np.argsort(-swaps, axis=None, kind="stable")[: min(count, np.isfinite(swaps).sum())]
    slots, users = np.divmod(places, swaps.shape[1])
    return list(np.where(np.arange(len(members)) == slots[:, None], users[:, None], members))


def _nested_sets(offer: Offer, every_size: bool) -> list[_Proposal]:
    """Return a set of each size from 1 up."""
    rows = shortlist(offer)
    band = np.ascontiguousarray(offer.spaced(_STEERING_SUBCARRIERS)[:, rows])
    aim = _Aim(offer.priorities[rows], offer.frame_bits, offer.rate * offer.bits if offer.adapts else 0.0)
    members = np.empty(0, np.int64)
    found: list[_Proposal] = []
    highest = -math.inf
    for size in range(1, min(2 * band.shape[2], offer.max_users, len(rows)) + 1):
        members = np.append(members, -1)
        swaps = np.empty((size, len(rows)))
        merit = _complete(band, aim, members, swaps)
        highest = max(highest, merit)
        rivals = _nearest_swaps(members, swaps, offer.rivals) if len(band) > 1 and offer.rivals else []
        found.append(_Proposal(rows[members], merit, [rows[rival] for rival in rivals]))
        if merit < highest - 3 and not every_size:
            break
    return found


def _best_for_a_band(offer: Offer, proposals: list[_Proposal]) -> IntArray:
    """Take the best proposal, then try the rivals of those of its size and the next, where they have room to gain."""
    best, highest = _best_of_all_sizes(offer, [proposal.streams for proposal in proposals])
    for streams in (rival for proposal in proposals[len(best) - 1 : len(best) + 1] for rival in proposal.rivals):
        if _NEARLY_ALL * offer.ceiling(streams) <= highest:
            continue
        worth = offer.worth(streams)
        if worth > highest:
            best = streams
            highest = worth
    return best


def _most_users_near_the_best(offer: Offer) -> IntArray:
    """Judge the likely sets, with one stream to a user and with up to two. Of those near the best, take the widest."""
    single = _nested_sets(offer, True)
    double = _nested_sets(offer.twice()._replace(max_users=2 * offer.max_users), True)
    least = max(proposal.merit for proposal in single + double) + math.log(_WORTH_JUDGING)
    sets = {
        tuple(sorted((streams // copies).tolist())): None
        for copies, proposals in ((1, single), (2, double))
        for proposal in proposals
        if proposal.merit >= least or len(proposal.streams) == 1
        for streams in (proposal.streams, *proposal.rivals)
    }
    assert offer.goodput is not None
    judged = []
    for streams in (np.array(rows) for rows in sets if len(set(rows)) <= offer.max_users):
        goodput = offer.goodput(streams)
        judged.append((len(set(streams[goodput > _SERVED].tolist())), offer.priorities[streams] @ goodput, streams))
    enough = NEAR_ENOUGH * max(worth for _, worth, _ in judged)
    return max((entry for entry in judged if entry[1] >= enough), key=lambda entry: entry[:2])[2]


def phase_aware(offer: Offer) -> IntArray:
    """Pick the streams that maximise the priority-weighted goodput under `mpe`: one to a user, or with "auto" two."""
    if offer.adapts:
        return _most_users_near_the_best(offer)
    if max(offer.axes) > 1:
        doubled = _nested_sets(offer.twice()._replace(max_users=2 * offer.max_users), True)
        sets = [np.sort(proposal.streams // 2) for proposal in doubled]
        return _best_of_all_sizes(offer, [rows for rows in sets if len(set(rows.tolist())) <= offer.max_users])[0]
    if len(offer.band) > 1:
        return _best_for_a_band(offer, _nested_sets(offer, True))
    proposals = _nested_sets(offer, offer.goodput is not None)
    sets = [proposal.streams for proposal in proposals]
    if offer.goodput is not None:
        return _best_of_all_sizes(offer, sets)[0]
    guess = int(np.argmax([proposal.merit for proposal in proposals]))
    best = guess
    highest = offer.worth(sets[guess])
    for step in (1, -1):
        index = guess + step
        while 0 <= index < len(sets) and offer.ceiling(sets[index]) > highest:
            value = offer.worth(sets[index])
            if value > highest:
                best = index
                highest = value
            elif abs(index - best) > 1:
                break
            index += step
    return sets[best]
