"""What a report shows of one experiment, reduced to a fixed number of points however long it ran."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import IntArray, RealArray
from ...io.record_tables import Run, Table
from ...mac.packets import pattern_shape
from ...monitor.rates import rate_of, stream_of
from ...phy.coding.codes import CODES
from ...streams import Stream

_MOST_BINS = 120
_LAGS = 14
_COUNTED = ("bits", "errors", "packets", "packet_errors", "frames", "frames_served", "good_bits")
_MOST_RATES = 4  # that are listed for a user


class Series(NamedTuple):
    """An experiment's curves, with a value for each bin of time, and NaN where nothing is known."""

    edges: RealArray  # (bins + 1,) seconds
    on_air: bool  # whether those are the radio's seconds, and not the computer's
    measured_ber: RealArray
    predicted_ber: RealArray
    users: IntArray
    served: RealArray  # (users, bins): the mean number of streams in a frame
    goodput: RealArray
    goodput_unit: str
    delay: RealArray
    snr_db: RealArray  # (users, bins)
    ageing: dict[str, tuple[RealArray, RealArray]]  # for each source: lags in seconds, and the change in dB
    totals: dict[str, float]
    rates: dict[int, str]  # each user's commonest, with their shares of its streams


def experiments(runs: Sequence[Run]) -> list[list[Run]]:
    """Group the runs that are successive draws of one case."""
    groups: list[list[Run]] = []
    before: tuple[str, Any] = ("", None)
    for run in runs:
        shared = json.dumps({**run.settings, "draw": None})
        draw = run.settings.get("draw")
        if isinstance(draw, int) and before == (shared, draw - 1):
            groups[-1].append(run)
        else:
            groups.append([run])
        before = shared, draw
    return groups


def _ratio(top: Any, bottom: Any) -> Any:
    return top / np.where(np.asarray(bottom) > 0, bottom, np.nan)


def added(counts: IntArray) -> IntArray:
    """Return what each row added to a running count, which may have been restarted."""
    counts = np.maximum(counts, 0)
    steps = np.diff(counts, prepend=0)
    return np.where(steps < 0, counts, steps)


def _increments(receptions: Table) -> Table:
    """Turn each user's running counts into what each row added."""
    increments = {name: receptions[name].copy() for name in _COUNTED}
    for user in np.unique(receptions["user"]):
        rows = receptions["user"] == user
        for counts in increments.values():
            counts[rows] = added(counts[rows])
    return increments


def _streams(table: Table) -> list[Stream | None]:
    return list(map(stream_of, *(table[name].tolist() for name in ("user", "symbol_bits", "code"))))


def _rates(streams: Sequence[Stream | None]) -> dict[int, str]:
    """Return in words how each user's streams were modulated and coded."""
    by_user: dict[int, Counter[str]] = {}
    for stream, count in Counter(filter(None, streams)).items():
        by_user.setdefault(stream.user, Counter())[rate_of([stream])] += count
    return {
        user: ", ".join(f"{name} ({count / counts.total():.0%})" for name, count in counts.most_common(_MOST_RATES))
        for user, counts in sorted(by_user.items())
    }


def _packet_bits(run: Run) -> RealArray:
    """Return the data bits in a packet of each reception, for a record with no `good_bits`.

    Only the test pattern's are known.
    """
    size = run.settings.get("payload_bytes")
    streams = run.streams
    heard = run.receptions
    if not isinstance(size, int) or not 128 <= size <= 16384:
        return np.full(len(heard["user"]), np.nan)
    sent = _streams(streams)
    bits = {each: 8 * pattern_shape(CODES[each.code].capacity(each.bits * size))[1] for each in set(sent) if each}
    pattern = set(run.frames["sequence"][run.frames["test_pattern"] == 1].tolist())
    frames = streams["sequence"].tolist()
    known = {(frame, each.user): bits[each] for frame, each in zip(frames, sent) if each and frame in pattern}
    return np.array([known.get(key, math.nan) for key in zip(heard["sequence"].tolist(), heard["user"].tolist())])


def _ageing(tables: Sequence[Table], clock: str) -> tuple[RealArray, RealArray]:
    """Return lags, and the mean share of a channel's power that no multiple of its earlier self explains, in dB.

    Each subcarrier of a band has a multiple of its own, since a receiver's timing turns each by another angle.
    """
    tracks = []
    for table in tables:
        usable = np.isfinite(table[clock]) & np.isfinite(table["H"]).all(axis=tuple(range(1, table["H"].ndim)))
        for user in np.unique(table["user"]):
            rows = np.flatnonzero(usable & (table["user"] == user))
            if len(rows) > 1:
                times, first = np.unique(table[clock][rows], return_index=True)
                tracks.append((times, table["H"][rows[first]]))
    longest = min(max((len(times) - 1 for times, _ in tracks), default=0), 200)
    points = []
    for step in np.unique(np.geomspace(1, longest, _LAGS).round().astype(int)) if longest else ():
        lag = pairs = missed = power = 0.0
        for times, H in tracks:
            old = H[:-step]
            new = H[step:]
            old_power, new_power = (np.sum(np.abs(part) ** 2, axis=-1) for part in (old, new))
            explained = np.abs(np.sum(old.conj() * new, axis=-1)) ** 2 / np.maximum(old_power, 1e-300)
            missed += np.sum(new_power - explained)
            power += np.sum(new_power)
            lag += np.sum(times[step:] - times[:-step])
            pairs += len(new)
        if power > 0:
            points.append((lag / pairs, 10 * math.log10(max(missed / power, 1e-6))))
    lags, change = np.array(points).reshape(-1, 2).T
    return lags, change


def _end_to_end(runs: Sequence[Run], clock: str) -> tuple[Table, Table, Table, float]:
    """Return the frames, streams and receptions of all runs on one time axis, `at`, and that axis's length."""
    parts: list[list[Table]] = [[], [], []]
    length = 0.0
    for run in runs:
        heard = {**run.receptions, **_increments(run.receptions)}
        reckoned = heard["packets"] * _packet_bits(run)
        heard["good_bits"] = np.where(run.receptions["good_bits"] < 0, reckoned, heard["good_bits"])
        times = np.concatenate([run.frames[clock], heard[clock]])
        times = times[np.isfinite(times)]
        if not times.size:
            times = np.zeros(1)
        for part, table in zip(parts, (run.frames, run.streams, heard)):
            timed = np.isfinite(table[clock])
            part.append({name: column[timed] for name, column in table.items()})
            part[-1]["at"] = table[clock][timed] - times.min() + length
        length += np.ptp(times) + np.nanmax(run.frames["frame_seconds"][-1:], initial=0)
    frames, streams, heard = ({name: np.concatenate([t[name] for t in part]) for name in part[0]} for part in parts)
    return frames, streams, heard, float(length) or 1.0


def series(runs: Sequence[Run]) -> Series:
    """Return the curves of some runs, laid end to end."""
    on_air = all(np.isfinite(run.frames["air_time"]).any() for run in runs)
    clock = "air_time" if on_air else "time"
    frames, streams, heard, length = _end_to_end(runs, clock)
    users = np.union1d(streams["user"], heard["user"])
    count = len(frames["at"]) or len(heard["at"]) // max(len(users), 1)
    bins = max(math.ceil(count / max(math.ceil(count / _MOST_BINS), 1 if on_air else 4)), 1)

    def total(table: Table, weights: Any = 1.0, rows: Any = True) -> RealArray:
        places = np.minimum((table["at"] / length * bins + 1e-6).astype(int), bins - 1)
        return np.bincount(places, np.where(rows, weights, 0) * np.ones(len(places)), bins).astype(float)

    def mean(table: Table, name: str, rows: Any = True) -> RealArray:
        rows = rows & np.isfinite(table[name])
        return _ratio(total(table, table[name], rows), total(table, 1, rows))

    def overall(values: RealArray) -> float:
        return float(_ratio(np.nansum(values), np.isfinite(values).sum()))

    sent = len(frames["at"])
    if sent:
        served = [_ratio(total(streams, 1, streams["user"] == user), total(frames)) for user in users]
    else:
        own = [heard["user"] == user for user in users]
        served = [_ratio(*(total(heard, heard[name], rows) for name in ("frames_served", "frames"))) for rows in own]
    good = heard["packets"] > 0
    known = np.isfinite(heard["good_bits"])
    in_bits = bool(known.any() and known[good].all())
    delivered = total(heard, heard["good_bits" if in_bits else "packets"], good)
    delivered *= 1 if len(heard["at"]) else np.nan
    unit = "bits/s" if in_bits else "packets/s"
    seconds = total(frames, frames["frame_seconds"]) if on_air and _is_unbroken(frames, length) else length / bins
    rates = _streams(streams)
    data_bits = sum(each.bits * CODES[each.code].rate for each in rates if each)
    is_predicted = np.isfinite(streams["error_probability"])
    expected_errors = total(streams, streams["error_probability"] * streams["symbol_bits"], is_predicted)
    predicted_bits = total(streams, streams["symbol_bits"], is_predicted)
    totals = {
        "Seconds": length,
        "Frames sent": sent or math.nan,
        "Users served in a frame": len(set(zip(streams["at"].tolist(), streams["user"].tolist()))) / (sent or math.nan),
        "Data bits in a symbol, all streams": data_bits / (sent or math.nan),
        "Bits checked": heard["bits"].sum(),
        "Measured BER": float(_ratio(heard["errors"].sum(), heard["bits"].sum())),
        "Predicted BER": float(_ratio(expected_errors.sum(), predicted_bits.sum())),
        "Good packets": heard["packets"].sum(),
        "Bad packets": heard["packet_errors"].sum(),
        f"Goodput, {unit}": delivered.sum() / length,
        "Mean delay, ms": 1e3 * overall(frames["delay"]),
    }
    sources = {"true channel": [run.truth for run in runs], "receivers' estimates": [run.estimates for run in runs]}
    if not any(len(table["user"]) for tables in sources.values() for table in tables):
        sources = {"collector's output": [run.channels for run in runs]}
    ageing = {name: _ageing(tables, clock) for name, tables in sources.items()}
    return Series(
        edges=np.linspace(0, length, bins + 1),
        on_air=on_air,
        measured_ber=_ratio(total(heard, heard["errors"]), total(heard, heard["bits"])),
        predicted_ber=_ratio(expected_errors, predicted_bits),
        users=users,
        served=np.reshape(served, (-1, bins)),
        goodput=_ratio(delivered, seconds),
        goodput_unit=unit,
        delay=mean(frames, "delay"),
        snr_db=np.reshape([mean(heard, "snr_db", heard["user"] == user) for user in users], (-1, bins)),
        ageing={name: (lags, change) for name, (lags, change) in ageing.items() if lags.size},
        totals=totals,
        rates=_rates(rates),
    )


def _is_unbroken(frames: Table, length: float) -> bool:
    """Whether frames fill the time. A bin is then as long as its frames, so that rounding makes no ripple."""
    return bool(np.sum(frames["frame_seconds"]) > 0.99 * length)
