"""What a dashboard shows: each user's recent past, and why nobody is served. Every call is given the time."""

import math
import statistics
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._limits import MAX_STREAMS
from ..streams import Stream
from .diagnosis import Stats, why_nothing_heard, why_unserved
from .rates import rate_of, stream_of
from .traffic import STRAY_COUNTS, TRAFFIC_COUNTS

RECENT_SECONDS = 2.0
_SILENT_SECONDS = 1.0
_MARK_SECONDS = 0.05  # between the copies of a user's counters that are kept
_SLOW_BACKLOG = 5  # channel messages that come during one call of a method
_MEASUREMENTS = ("snr_db", "frequency_offset", "clock_offset_ppm")
_COUNTS = ("bits", "errors", "packets", "packet_errors", "frames_missed", "overflows")
_COUNTERS = (*_COUNTS, "frames", "frames_served", "bad_headers", "good_bits", "dropped_at_user")
_FAULTS = ("underflows", "late", "refused")


class Stage(NamedTuple):
    """News of a selector or a precoder."""

    name: str
    failures: int
    error: str
    backlog: int  # channel messages that wait for it now


class _Pulse:
    """Something that recurs, at any pace, and is taken to have stopped when it is well overdue."""

    def __init__(self) -> None:
        self.last = -math.inf
        self._gaps: deque[float] = deque(maxlen=5)

    def beat(self, now: float) -> None:
        if self.last > -math.inf:
            self._gaps.append(now - self.last)
        self.last = now

    def alive(self, now: float) -> bool:
        return now - self.last <= max(_SILENT_SECONDS, 2 * statistics.median_low(self._gaps or [0]))


class _User:
    """The statistics from one receiver or BER meter."""

    def __init__(self) -> None:
        self.stats: dict[str, float] = {}
        self.zero: dict[str, float] = {}
        self.heard = _Pulse()
        self.served = _Pulse()
        self._marks: deque[tuple[float, dict[str, float]]] = deque()

    @property
    def on_air(self) -> bool:
        return "frames_served" in self.stats

    def add(self, stats: dict[str, float], now: float) -> None:
        if any(stats.get(key, 0) < self.stats.get(key, 0) for key in _COUNTERS):  # its source has started again
            self.stats = {}
            self.zero = {}
            self._marks.clear()
        if self._marks and not self.heard.alive(now) and not self.served.alive(now):  # back after a silence
            self._marks.clear()
        before = self.stats
        self.stats = stats
        if "predicted_ber" in stats or stats.get("bits") == 0:
            stats["expected_errors"] = stats.get("predicted_ber", 0) * stats.get("bits", 0)
        for pulse, key in ((self.heard, "frames"), (self.served, "frames_served" if self.on_air else "bits")):
            if stats.get(key, 0) > before.get(key, 0):
                pulse.beat(now)
        if not self._marks or now - self._marks[-1][0] >= _MARK_SECONDS:
            self._marks.append((now, stats))
        while len(self._marks) > 2 and self._marks[1][0] <= now - RECENT_SECONDS:
            self._marks.popleft()

    def restart(self, now: float) -> None:
        self.zero = self.stats
        self._marks = deque([(now, self.stats)])

    def row(self, now: float) -> dict[str, Any]:
        stats = self.stats
        since, old = self._marks[0]
        until, _ = self._marks[-1]
        new = {key: value - old[key] for key, value in stats.items() if key in old}
        heard = self.heard.alive(now) or not self.on_air
        served = self.served.alive(now)
        row: dict[str, Any] = {key: stats[key] if heard else math.nan for key in _MEASUREMENTS if key in stats}
        row |= {key: stats[key] - self.zero.get(key, 0) for key in _COUNTS if key in stats}
        row["state"] = "served" if served else "not served"
        if not heard:
            row["state"] = "not heard"
            row["frames_missed"] = math.nan  # a receiver counts them only when it next hears one

        def recent(part: str, whole: float | None) -> float:
            return new.get(part, math.nan) / whole if served and heard and whole else math.nan

        row["ber"] = recent("errors", new.get("bits"))
        if "good_bits" in stats:
            row["goodput"] = recent("good_bits", max(until, self.served.last) - since) if served and heard else 0.0
        if self.on_air:
            row["share"] = recent("frames_served", new.get("frames", 0) + new.get("frames_missed", 0))
        else:
            row["predicted_ber"] = recent("expected_errors", new.get("bits"))
        return row


class Scoreboard:
    """Turns running totals, statuses and plans into what is true now. A value that is not known is NaN."""

    def __init__(self) -> None:
        self._users: dict[int, _User] = {}
        self._status: dict[str, Any] = {}
        self._zero: dict[str, Any] = {}
        self._frames = _Pulse()
        self._expiries = _Pulse()
        self._predictions: dict[int, deque[tuple[float, float, int]]] = {}  # a time, a rate and its bits
        self._plan: tuple[float, list[int]] | None = None
        self._reports: Stats | None = None
        self._failures: dict[str, int] = {}
        self._trouble: dict[str, tuple[float, str]] = {}

    def on_stats(self, stats: Stats, now: float) -> None:
        """Take a receiver's or a BER meter's statistics."""
        user = _checks.integer("user", stats.get("user"), 0, MAX_STREAMS - 1)
        numbers = _numbers(stats, *_MEASUREMENTS, *_COUNTERS, "predicted_ber")
        if dropped := _numbers(stats, *(key for key in stats if key.startswith("dropped_"))):
            numbers["dropped_at_user"] = sum(dropped.values())
        self._users.setdefault(user, _User()).add(numbers, now)

    def on_status(self, status: Stats, now: float) -> None:
        """Take a transmitter's status. A user stands in it once for each of its streams."""
        users = _ids(status.get("users", ()))
        predicted = np.asarray(status.get("error_probability", np.full(len(users), math.nan)), float).ravel()
        if len(predicted) != len(users):
            raise ValueError(f"the status has {len(users)} users, but {len(predicted)} error probabilities.")
        streams = _streams(status, users)
        kept: dict[str, Any] = _numbers(
            status, "sequence", "delay", "plan_id", "plans_expired", *_FAULTS, *STRAY_COUNTS
        )
        kept |= {
            "users": users,
            "streams": streams,
            "traffic": _traffic(status),
            "waiting": _ids(status["waiting"]) if "waiting" in status else None,
        }
        if kept.get("plans_expired", 0) > self._status.get("plans_expired", 0):
            self._expiries.beat(now)
        self._status = kept
        self._frames.beat(now)
        for stream, probability in zip(streams, predicted.tolist()):
            past = self._predictions.setdefault(stream.user, deque(maxlen=4096))
            past.append((now, probability, stream.bits))
            while past[0][0] < now - RECENT_SECONDS:
                past.popleft()

    def on_plan(self, users: Any, now: float) -> None:
        """Take the users of a new plan, where there is no transmitter to give a status."""
        self._plan = now, _ids(users)

    def on_reports(self, reports: Stats) -> None:
        """Take the collector's statistics."""
        self._reports = reports

    def on_stage(self, stage: Stage, now: float) -> None:
        """Take news of the selector or the precoder."""
        if stage.failures > self._failures.get(stage.name, 0):
            self._trouble[stage.name] = now, f"the {stage.name} fails: {stage.error}"
        elif stage.backlog >= _SLOW_BACKLOG:
            self._trouble[stage.name] = now, f"the {stage.name} is slow: channels wait for it. Use a faster one."
        self._failures[stage.name] = stage.failures

    def restart(self, now: float) -> None:
        """Count from zero for every user, heard or not."""
        self._zero = self._status
        for user in self._users.values():
            user.restart(now)

    def rows(self, now: float) -> dict[int, dict[str, Any]]:
        """Return each user's state, measurements, recent rates and counts."""
        rows = {user: held.row(now) for user, held in self._users.items()}
        for user, past in self._predictions.items():
            recent = [(probability, bits) for time, probability, bits in past if time >= now - RECENT_SECONDS]
            row = rows.setdefault(user, {"state": "scheduled" if user in self._scheduled(now) else "not served"})
            live = recent and row["state"] in ("served", "scheduled")
            row["predicted_ber"] = sum(p * bits for p, bits in recent) / sum(b for _, b in recent) if live else math.nan
            if self._status and user in self._scheduled(now):
                row["rate"] = rate_of(self._streams_of(user))
        return dict(sorted(rows.items()))

    def traffic(self, now: float) -> dict[int, dict[str, float]]:
        """Return the packets, drops and queue delay of each user of a base station's network."""
        rows = {}
        for user, counts in self._status.get("traffic", {}).items():
            zero = self._zero.get("traffic", {}).get(user, {})
            if any(counts[key] < zero.get(key, 0) for key in TRAFFIC_COUNTS):  # the base station has started again
                zero.clear()
            row = {key: counts[key] - zero.get(key, 0) for key in TRAFFIC_COUNTS}
            row["queue_delay"] = counts["queue_delay"] if self._frames.alive(now) else math.nan
            held = self._users.get(user)
            if held and "dropped_at_user" in held.stats:
                row["dropped_at_user"] = held.stats["dropped_at_user"] - held.zero.get("dropped_at_user", 0)
            rows[user] = row
        return rows

    def _streams_of(self, user: int) -> list[Stream]:
        return [stream for stream in self._status.get("streams", ()) if stream.user == user]

    def _named(self, user: int, count: int) -> str:
        """Return a user that has so many streams, with its modulation unless that is BPSK."""
        streams = self._streams_of(user) or [Stream(user)] * count
        modulation = rate_of([stream._replace(code="none") for stream in streams])
        return str(user) if modulation == "BPSK" else f"{user} ({modulation})"

    def _scheduled(self, now: float) -> list[int]:
        if self._status:
            return self._status["users"] if self._frames.alive(now) else []
        if self._plan:
            return self._plan[1]
        return [user for user, held in sorted(self._users.items()) if held.served.alive(now)]

    def headline(self, now: float) -> str:
        """Return a line on who is served, the total goodput, the plan's age and the transmitter's faults."""
        users = self._scheduled(now)
        names = [self._named(user, users.count(user)) for user in sorted(set(users))]
        parts = [f"Serving: {', '.join(names) or 'nobody'}"]
        rates = [row["goodput"] for row in self.rows(now).values() if "goodput" in row]
        if rates:
            parts.append(f"Goodput: {np.nansum(rates) / 1e3:,.1f} kb/s")
        age = self._status.get("delay") if self._status or not self._plan else now - self._plan[0]
        if users and age is not None:
            parts.append(f"Plan's age: {1e3 * age:,.0f} ms")
        for key in _FAULTS:
            if key in self._status:
                parts.append(f"{key.capitalize()}: {self._status[key] - self._zero.get(key, 0):,.0f}")
        for key in STRAY_COUNTS:
            if (count := self._status.get(key, 0) - self._zero.get(key, 0)) > 0:
                parts.append(f"{key.removeprefix('dropped_').capitalize()} packets: {count:,.0f}")
        return "      ".join(parts)

    def warning(self, now: float) -> str:
        """Return why nobody is served, or what ails the planning. It is empty if all is well."""
        trouble = " ".join(text for time, text in self._trouble.values() if now - time <= RECENT_SECONDS)
        if self._scheduled(now):
            return trouble and f"An old plan is in use: {trouble}"
        cause = trouble or self._why_nobody(now)
        return cause and f"Nobody is served: {cause}"

    def _why_nobody(self, now: float) -> str:
        receivers = [user for user in self._users.values() if user.on_air]
        heard = any(user.heard.alive(now) for user in receivers)
        if not self._status:
            if self._plan:
                return "the selector chose no user."
            if heard:
                return "frames are heard, but reports do not arrive, nothing is queued, or other users rank higher."
            if self._users and not receivers:
                return "no bits are arriving."
            bad_headers = int(sum(user.stats.get("bad_headers", 0) for user in receivers))
            return "no frame is being heard: " + why_nothing_heard({"bad_headers": bad_headers})
        if not self._frames.alive(now):
            return "the transmitter has stopped sending frames."
        status = {**self._status, "plans_expired": self._expiries.alive(now)}
        if self._reports is None and receivers and not heard:
            return "no receiver hears the frames."
        if self._reports is None and status["waiting"] != [] and not status["plans_expired"]:
            if "plan_id" in status:
                return "the plan names nobody. Check that the receivers' estimates reach the collector."
            return "no plan has come. The selector or the precoder is slow or fails, or no report has arrived."
        return why_unserved(status, self._reports or {"reports": 1, "users_heard": 1})


def _numbers(fields: Mapping[str, Any], *keys: str) -> dict[str, float]:
    values = {key: fields.get(key) for key in keys}
    return {key: value for key, value in values.items() if isinstance(value, (int, float)) and math.isfinite(value)}


def _streams(status: Stats, users: list[int]) -> list[Stream]:
    symbol_bits = np.asarray(status.get("symbol_bits", [1] * len(users)), int).ravel().tolist()
    codes = np.asarray(status.get("codes", [0] * len(users)), int).ravel().tolist()
    streams = list(filter(None, map(stream_of, users, symbol_bits, codes)))
    if not len(streams) == len(users) == len(symbol_bits) == len(codes):
        raise ValueError(f"the status needs known symbol_bits and codes for each of its {len(users)} streams.")
    return streams


def _traffic(status: Stats) -> dict[int, dict[str, float]]:
    users = _ids(status.get("network_users", ()))
    if not users:
        return {}
    columns = {key: np.asarray(status.get(key, ()), float).ravel().tolist() for key in (*TRAFFIC_COUNTS, "queue_delay")}
    for key, column in columns.items():
        if len(column) != len(users):
            raise ValueError(f"the status has {len(users)} network_users, but {len(column)} values of {key}.")
    return {user: {key: column[place] for key, column in columns.items()} for place, user in enumerate(users)}


def _ids(users: Any) -> list[int]:
    return [_checks.integer("a user", user, 0, MAX_STREAMS - 1) for user in np.ravel(users).tolist()]
