"""`read_record`: a record's lines as tables of arrays."""

import functools
import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..monitor.traffic import STRAY_COUNTS, TRAFFIC_COUNTS
from .records import channel, end_of, head_of, is_header, is_record, matrix, read_lines

Table = dict[str, np.ndarray]
_Line = dict[str, Any]
_STAMP = ("time", "air_time", "epoch", "sequence")
_COUNTS = ("frames", "frames_missed", "frames_served", "bits", "errors", "packets", "packet_errors", "good_bits")
_BAND = ("delay_spread", "late_echoes_db", "noisy_subcarriers")
_CHANNEL = (*_STAMP, "user", "noise", "estimate_error", "fft_size", "H")
_COLUMNS = {
    "frames": (*_STAMP, "frame_seconds", "delay", "plan_id", "test_pattern", "underflows", "late", *STRAY_COUNTS),
    "traffic": (*_STAMP, "user", *TRAFFIC_COUNTS, "queue_delay"),
    "streams": (*_STAMP, "user", "error_probability", "packet_error_rate", "code", "symbol_bits"),
    "receptions": (*_STAMP, "user", "snr_db", "frequency_offset", *_COUNTS, *_BAND, "dropped_at_user"),
    "plans": (*_STAMP, "plan_id", "user", "error_probability", "code", "symbol_bits", "U"),
    "symbols": (*_STAMP, "user", "symbol"),
    **dict.fromkeys(("estimates", "channels", "truth"), _CHANNEL),
}
_WHOLE = {
    *("epoch", "sequence", "user", "plan_id", "code", "symbol_bits", "test_pattern", "underflows", "late"),
    *(*_COUNTS, *TRAFFIC_COUNTS, *STRAY_COUNTS, "dropped_at_user", "fft_size"),
}
_TABLE_OF = {"plan": "plans", "estimate": "estimates", "channels": "channels", "truth": "truth"}
_KEYS = {"user": "users", "code": "codes"}  # in a line that lists several users


class Failure(NamedTuple):
    """Why one end of a run failed."""

    end: str  # "tx" or "rx"
    user: int | None  # of a receiver
    cause: str


class _Fields(NamedTuple):
    settings: dict[str, Any]
    version: str | None  # of the gr-mpe that wrote it
    receiver_settings: list[dict[str, Any]]  # of the receivers' own runs that were joined to it
    frames: Table
    streams: Table
    receptions: Table
    plans: Table
    estimates: Table
    channels: Table
    truth: Table
    failures: tuple[Failure, ...] = ()  # why it failed, by each end that says so


class Run(_Fields):
    """One run of a record. A table maps names to arrays of equal length; docs/reference/file-formats.md lists them."""

    @functools.cached_property
    def traffic(self) -> Table:
        """A network's counters. They are no item of the tuple, so that programs which unpack a run go on working."""
        return _table(_COLUMNS["traffic"], [])

    @functools.cached_property
    def symbols(self) -> Table:
        """A sample of the symbols that receivers equalised. It is no item of the tuple either."""
        return _table(_COLUMNS["symbols"], [])


def _number(name: str, value: Any) -> float:
    if name in _WHOLE:
        return -1 if value is None else int(np.int64(value))
    return math.nan if value is None else float(value)


def _each_user(line: _Line, table: str) -> Iterator[list[Any]]:
    """Yield a row for each entry of a line's `users`."""
    count = len(line["users"])
    if not count:
        return
    columns: list[Any] = []
    for name in _COLUMNS[table]:
        value = line.get(_KEYS.get(name, name))
        if name == "symbol_bits" and value is None:  # it is left out when all are 1
            value = 1
        if name in ("H", "U"):
            columns.append(np.moveaxis(channel(line), -2, 0) if name == "H" else np.moveaxis(matrix(value), -1, 0))
        else:
            columns.append([_number(name, item) for item in (value if isinstance(value, list) else [value] * count)])
    yield from map(list, zip(*columns, strict=True))


class _Gathered:
    """The rows of one run, as its lines come."""

    def __init__(self, header: _Line) -> None:
        self.settings = header["settings"] if isinstance(header.get("settings"), dict) else {}
        self.version = header.get("gr_mpe")
        self.rows: dict[str, list[list[Any]]] = {table: [] for table in _COLUMNS}
        self.receiver_settings: list[dict[str, Any]] = []
        self.failures: list[Failure] = []
        self.epoch = -1  # the latest that any line gave

    def add(self, line: _Line) -> None:
        """Take a line whole, or raise."""
        kind = line["kind"]
        new = {}
        if kind == "failure":
            self.failures.append(Failure(str(end_of(kind, line)), self.settings.get("user"), str(line["cause"])))
        elif kind == "stats" and end_of(kind, line) == "tx":
            line = {**line, "test_pattern": "waiting" not in line}
            new["frames"] = [[_number(name, line.get(name)) for name in _COLUMNS["frames"]]]
            new["streams"] = list(_each_user(line, "streams"))
            new["traffic"] = list(_each_user({**line, "users": line.get("network_users", ())}, "traffic"))
        elif kind == "stats" and "user" in line:
            dropped = [count for name, count in line.items() if name.startswith("dropped_")]
            line = {"epoch": self.epoch, **line, "dropped_at_user": sum(dropped) if dropped else None}
            new["receptions"] = [[_number(name, line.get(name)) for name in _COLUMNS["receptions"]]]
        elif kind == "symbols":
            line = {"epoch": self.epoch, **line}
            stamp = [_number(name, line.get(name)) for name in _COLUMNS["symbols"][:-1]]
            symbols = matrix([line["symbols"]]).ravel()
            new["symbols"] = [[*stamp, symbol] for symbol in symbols[np.isfinite(symbols)].tolist()]
        elif kind in _TABLE_OF:
            new[_TABLE_OF[kind]] = list(_each_user(line, _TABLE_OF[kind]))
        for table, rows in new.items():
            before = self.rows[table]
            if rows and before and np.shape(rows[0][-1]) != np.shape(before[0][-1]):
                raise ValueError("its matrix differs in shape from the run's others")
            before += rows
        if line.get("epoch") is not None:
            self.epoch = int(_number("epoch", line["epoch"]))

    def run(self) -> Run:
        """Return the arrays. A receiver's rows get the time on air of the frame that they tell of."""
        tables = {table: _table(names, self.rows[table]) for table, names in _COLUMNS.items()}
        frames = tables["frames"]
        untimed = np.isnan(frames["air_time"])
        frames["air_time"][untimed] = (frames["sequence"] * frames["frame_seconds"])[untimed]
        on_air = dict(zip(frames["sequence"].tolist(), frames["air_time"].tolist()))
        for table in (tables[name] for name in ("streams", "traffic", "receptions", "estimates", "channels")):
            untimed = np.isnan(table["air_time"])
            table["air_time"][untimed] = [on_air.get(n, math.nan) for n in table["sequence"][untimed].tolist()]
        traffic = tables.pop("traffic")
        symbols = tables.pop("symbols")
        run = Run(self.settings, self.version, self.receiver_settings, **tables, failures=tuple(self.failures))
        run.traffic = traffic
        run.symbols = symbols
        return run


def _table(names: tuple[str, ...], rows: list[list[Any]]) -> Table:
    kinds = {"H": complex, "U": complex, "symbol": complex, **dict.fromkeys(_WHOLE, np.int64)}
    table: Table = {
        name: np.array([row[place] for row in rows], kinds.get(name, float)) for place, name in enumerate(names)
    }
    return {name: array.reshape(0, 0) if name in ("H", "U") and not rows else array for name, array in table.items()}


def _gather(path: Path) -> list[_Gathered]:
    if not is_record(head_of(path)):
        raise ValueError("it is not a record. Make one by recording a link or a station, or with the recorder block.")
    runs = []
    named = {}
    damaged = 0
    for line in read_lines(path):
        if line is not None and is_header(line):
            runs.append(_Gathered(line))
            named[str(line.get("run"))] = runs[-1]
            continue
        if damaged and line and "kind" in line and str(line.get("run")) not in named:  # its first line was torn
            runs.append(_Gathered({"run": line.get("run")}))
            named[str(line.get("run"))] = runs[-1]
        try:
            named[str(line.get("run"))].add(line)  # type: ignore[union-attr, arg-type]
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            damaged += 1
    if damaged:
        warnings.warn(f"Skipped {damaged} damaged line(s) of {path.name}.", stacklevel=3)
    return runs


def _join(runs: list[_Gathered]) -> list[_Gathered]:
    """Move a receiver's rows to the transmitter's run that had their epoch; of several, to the nearest in time."""
    senders: dict[int, list[_Gathered]] = {}
    for run in runs:
        for epoch in {row[_STAMP.index("epoch")] for row in run.rows["frames"]} - {-1}:
            senders.setdefault(epoch, []).append(run)

    def distance(run: _Gathered, time: float) -> float:
        return max(run.rows["frames"][0][0] - time, time - run.rows["frames"][-1][0], 0)

    def sounding(row: list[Any]) -> tuple[Any, ...]:
        return tuple(row[_CHANNEL.index("epoch") : _CHANNEL.index("noise")])

    kept = {id(run): set(map(sounding, run.rows["estimates"])) for run in runs}  # a band's transmitter logs them too
    for run in (run for run in runs if not run.rows["frames"]):
        first_epoch = run.rows["estimates"][0][_STAMP.index("epoch")] if run.rows["estimates"] else -1
        last_home = run
        for table in ("receptions", "estimates", "symbols"):
            rows = run.rows[table]
            run.rows[table] = []
            for row in rows:
                time, _, epoch, *_ = row
                homes = senders.get(first_epoch if epoch == -1 else epoch, [run])
                home = min(homes, key=lambda sender: distance(sender, time)) if len(homes) > 1 else homes[0]
                if home.rows[table] and np.shape(home.rows[table][0][-1]) != np.shape(row[-1]):
                    home = run
                if home is run or table != "estimates" or sounding(row) not in kept[id(home)]:
                    home.rows[table].append(row)
                if home is not run and run.settings and run.settings not in home.receiver_settings:
                    home.receiver_settings.append(run.settings)
                last_home = home
        if last_home is not run:
            last_home.failures += run.failures
            run.failures = []
    return [run for run in runs if run.failures or any(run.rows.values())]


def read_record(path: str | os.PathLike[str], *more: str | os.PathLike[str]) -> list[Run]:
    """Read one or more records, and return their runs in order. It needs no GNU Radio, and runs nothing that it reads.

    A receiver's run is joined to that of the transmitter that it heard, if that is among them. `link` makes
    a run for each draw of each case.

    Returns:
        For each run, its `settings` and tables. Each table is a dictionary of arrays with an entry for each row:
        `frames` has a row for each frame sent, `streams` for each stream of each frame, and `receptions` for each
        frame that a user heard. `estimates`, `channels` and `truth` have a row for each user of each line, with `H` as
        (rows, antennas). `plans` has a row for each stream, with `U` as (rows, antennas). For a band those two
        are (rows, subcarriers, antennas): every data subcarrier in `estimates`, and the first, middle and last in
        `channels` and `plans`. What a line left out is NaN, or -1 among whole numbers, but
        `symbol_bits` is then 1. `failures` has the `end`,
        the receiver's `user` and the `cause` for each end that failed, and is empty if none did.
        `traffic` has a row for each user of a network in each frame, with its packets, drops and queue delay.
        `symbols` has a row for each of a sample of the receivers' equalised symbols.
    """
    runs = []
    for each in {Path(each).resolve(): Path(each) for each in (path, *more)}.values():
        try:
            runs += _gather(each)
        except ValueError as error:
            raise ValueError(f"cannot read {each}: {error}") from None
    return [run.run() for run in _join(runs)]
