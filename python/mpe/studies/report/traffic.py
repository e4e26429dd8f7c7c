"""What a report shows of a network: each user's packets, drops and queue delay."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import IntArray, RealArray
from ...io.record_tables import Run
from ...monitor.traffic import DROPS, STRAY_COUNTS, TITLES, TRAFFIC_COUNTS
from .series import added

_MOST_BINS = 120
_LEAST_FRAMES = 4  # in a bin


class Traffic(NamedTuple):
    """Curves are (users, bins), and NaN where nothing is known."""

    edges: RealArray  # (bins + 1,) seconds on air
    users: IntArray
    sent: RealArray  # packets a second
    dropped: RealArray  # likewise, at the base station
    queue_delay: RealArray  # seconds, over the frames in which the user was sent a packet
    totals: dict[int, dict[str, float]]
    strays: dict[str, float]  # the drops that are no user's


def _dropped_at(user: int, runs: Sequence[Run]) -> float:
    counts = [run.receptions["dropped_at_user"][run.receptions["user"] == user] for run in runs]
    known = [added(each[each >= 0]).sum() for each in counts if (each >= 0).any()]
    return float(sum(known)) if known else math.nan


def _end_to_end(runs: Sequence[Run]) -> tuple[dict[str, np.ndarray], float]:
    """Return the rows of all runs on one time axis, `at`, with increments for counts, and that axis's length."""
    parts = []
    length = 0.0
    for run in runs:
        timed = np.isfinite(run.traffic["air_time"])
        if not timed.any():
            continue
        part = {name: column[timed] for name, column in run.traffic.items()}
        for user in np.unique(part["user"]):
            rows = part["user"] == user
            for name in TRAFFIC_COUNTS:
                part[name][rows] = added(part[name][rows])
        start = min(part["air_time"].min(), np.nanmin(run.frames["air_time"], initial=math.inf))
        part["at"] = part["air_time"] - start + length
        length = part["at"].max() + np.nanmax(run.frames["frame_seconds"][-1:], initial=0)
        parts.append(part)
    names = parts[0] if parts else ()
    return {name: np.concatenate([part[name] for part in parts]) for name in names}, float(length) or 1.0


def traffic(runs: Sequence[Run]) -> Traffic | None:
    """Return the traffic of some runs, laid end to end, or None if they carried no network."""
    table, length = _end_to_end(runs)
    if not table:
        return None
    users = np.unique(table["user"])
    bins = int(np.clip(len(table["at"]) // (len(users) * _LEAST_FRAMES), 1, _MOST_BINS))
    places = np.minimum((table["at"] / length * bins + 1e-6).astype(int), bins - 1)
    cells = np.searchsorted(users, table["user"]) * bins + places

    def total(weights: np.ndarray) -> RealArray:
        return np.bincount(cells, weights, len(users) * bins).astype(float).reshape(-1, bins)

    is_fresh = (table["packets_down"] > 0) & np.isfinite(table["queue_delay"])  # an idle queue repeats its last delay
    totals = {}
    for user in users.tolist():
        rows = table["user"] == user
        delays = 1e3 * table["queue_delay"][rows & is_fresh]
        totals[user] = {TITLES[name]: float(table[name][rows].sum()) for name in TRAFFIC_COUNTS}
        totals[user][TITLES["dropped_at_user"]] = _dropped_at(user, runs)
        totals[user]["Median queue delay, ms"] = float(np.median(delays)) if delays.size else math.nan
        totals[user]["Longest queue delay, ms"] = float(delays.max()) if delays.size else math.nan
    fresh = total(is_fresh)
    drops = np.sum([table[name] for name in DROPS], axis=0)
    return Traffic(
        edges=np.linspace(0, length, bins + 1),
        users=users,
        sent=total(table["packets_down"]) * bins / length,
        dropped=total(drops) * bins / length,
        queue_delay=total(np.where(is_fresh, table["queue_delay"], 0)) / np.where(fresh > 0, fresh, np.nan),
        totals=totals,
        strays={
            name.replace("dropped_", "Dropped: "): float(sum(added(run.frames[name]).sum() for run in runs))
            for name in STRAY_COUNTS
        },
    )
