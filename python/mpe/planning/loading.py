"""Bit loading: each stream's mode and power, for the most weighted goodput under fixed beams.

Under the present interference, every mode of every stream has a power at which it loses few packets. Picking one for
each stream within the budget is a knapsack, which dynamic programming solves. The interference then changes, so this
is repeated, and the best round is kept.
"""

import numpy as np

from .._arrays import IntArray, RealArray
from .._jit import compiled, in_place
from ..selection.offer import NEAR_ENOUGH
from .coupling import Coupling
from .modes import PLACES, STEP_DB, Tables, failure_at, mean_harm, place_of

_ROUNDS = 3
_PORTIONS = 256  # of the power
_OFF = -1  # in place of a mode


@in_place
def _place_sinrs(coupling: Coupling, powers: RealArray, stream: int, own: float, places: IntArray) -> None:
    """Fill in one stream's SINRs as places in the tables, if its own power is `own`."""
    for n in range(len(places)):
        disturbance = 1.0
        for beam in range(len(powers)):
            disturbance += powers[beam] * coupling.unwanted[stream, beam, n]
        places[n] = place_of(own * coupling.wanted[stream, n] / disturbance)


@compiled
def best_modes(
    coupling: Coupling, powers: RealArray, tables: Tables, allowed: np.ndarray
) -> tuple[IntArray, RealArray]:
    """Return each stream's best mode at some powers, and its share of lost packets.

    A loss counts twice, since it also delays. Where nothing is likely to arrive, the sturdiest mode is taken.
    """
    K, count = coupling.wanted.shape
    modes = np.zeros(K, np.int64)
    failures = np.ones(K)
    places = np.empty(count, np.int64)
    for stream in range(K):
        _place_sinrs(coupling, powers, stream, powers[stream], places)
        most = -np.inf
        for mode in range(len(tables.rates)):
            if allowed[stream, mode]:
                harms = tables.harms[mode]
                failure = failure_at(harms, tables.failures[mode], mean_harm(harms, places, 0))
                value = tables.rates[mode] * ((1 - failure) ** 2 - 1e-9)
                if value > most:
                    most = value
                    modes[stream] = mode
                    failures[stream] = failure
    return modes, failures


@in_place
def _power_needed(harms: RealArray, bearable: float, places: IntArray) -> float:
    """Return the share of the power at which a mode's harm is bearable, given the places at all of it."""
    if mean_harm(harms, places, 0) > bearable:
        return np.inf
    low = -PLACES
    high = 0
    while high - low > 1:
        middle = (low + high) // 2
        if mean_harm(harms, places, middle) > bearable:
            low = middle
        else:
            high = middle
    return float(10 ** (high * STEP_DB / 10))


@compiled
def _pack(needs: RealArray, values: RealArray, powers: RealArray) -> None:
    """Fill in the power of each stream's mode in the most valuable choice that fits, or 0 where a stream is off."""
    K, count = needs.shape
    best = np.zeros((K + 1, _PORTIONS + 1))  # of the first streams, within so many portions
    chosen = np.full((K, _PORTIONS + 1), _OFF)
    for stream in range(K):
        for budget in range(_PORTIONS + 1):
            best[stream + 1, budget] = best[stream, budget]
        for mode in range(count):
            if needs[stream, mode] > 1:
                continue
            cost = round(needs[stream, mode] * _PORTIONS)
            for budget in range(cost, _PORTIONS + 1):
                value = best[stream, budget - cost] + values[stream, mode] - 1e-6 * needs[stream, mode]
                if value > best[stream + 1, budget]:
                    best[stream + 1, budget] = value
                    chosen[stream, budget] = mode
    budget = _PORTIONS
    for stream in range(K - 1, -1, -1):
        mode = chosen[stream, budget]
        powers[stream] = 0.0 if mode == _OFF else needs[stream, mode]
        budget -= round(powers[stream] * _PORTIONS)


@compiled
def load(
    coupling: Coupling, tables: Tables, allowed: np.ndarray, weights: RealArray, is_first: np.ndarray
) -> tuple[RealArray, IntArray, RealArray]:
    """Return the streams' powers, which add up to 1, their modes, and their shares of lost packets.

    The coupling is that of beams at unit power. A stream with no power is left out. One that `is_first` of its user
    stays unless that costs a clear share of the goodput.
    """
    K, count = coupling.wanted.shape
    places = np.empty(count, np.int64)
    needs = np.full(allowed.shape, np.inf)
    values = np.empty(allowed.shape)
    powers = np.full(K, 1 / K)
    modes, failures = best_modes(coupling, powers, tables, allowed)
    best = powers.copy(), modes, failures
    highest = -1.0
    bonus = 0.0
    for turn in range(_ROUNDS + 1):
        goodput = 0.0
        users = 0
        for stream in range(K):
            goodput += weights[stream] * tables.rates[modes[stream]] * (1 - failures[stream]) ** 2
            users += is_first[stream] and failures[stream] < 0.5
        if not turn:
            bonus = (1 - NEAR_ENOUGH) * goodput
        if goodput + bonus * users > highest:
            highest = goodput + bonus * users
            best = powers.copy(), modes, failures
        if turn == _ROUNDS:
            break
        for stream in range(K):
            _place_sinrs(coupling, powers, stream, 1.0, places)
            for mode in range(len(tables.rates)):
                values[stream, mode] = weights[stream] * tables.rates[mode] + bonus * is_first[stream]
                if allowed[stream, mode]:
                    needs[stream, mode] = _power_needed(tables.harms[mode], tables.bearable[mode], places)
        _pack(needs, values, powers)
        total = powers.sum()
        if not total > 0:  # no stream can meet the aim
            break
        for stream in range(K):
            powers[stream] /= total
        modes, failures = best_modes(coupling, powers, tables, allowed)
    return best
