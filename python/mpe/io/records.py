"""An experiment's record: JSON Lines, written so that a kill or a full disk costs one line at most.

Each run starts with {"format": "gr-mpe record", "version": 1, ...}. docs/reference/file-formats.md has the rest.
"""

import json
import os
import time
import uuid
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._arrays import ComplexArray
from .._checks import shown
from .._writing import Output
from ..channels.band import subcarriers_of, tap_space
from .channels.variables import check_size, from_parts

FORMAT = "gr-mpe record"
VERSION = 1
_Snapshot = dict[int, ComplexArray]  # each user's row
_KEPT = 3  # subcarriers, of a band that is thinned
_SIGNATURE = json.dumps({"format": FORMAT})[:-1].encode()


def plain(value: Any) -> Any:
    """Return a value in JSON's own types. A complex number becomes [re, im]; NaN and infinity become null."""
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        value = np.stack([value.real, value.imag], axis=-1)
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def head_of(path: Path) -> bytes:
    """Return enough of a file's start to tell what it is."""
    with path.open("rb") as file:
        return file.read(4096)


def starts_torn(head: bytes, header: bytes) -> bool:
    """Whether a file that starts with these bytes is a `LineLog` whose first line was cut short within `header`."""
    first, *others = [line.rstrip(b"\0") for line in head.splitlines()] or [b""]  # a power cut can leave zeros
    return bool(first) and header.startswith(first) and all(b'{"'.startswith(line[:2]) for line in others)


def is_record(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a record."""
    return head.lstrip().startswith(_SIGNATURE) or starts_torn(head, _SIGNATURE)


class LineLog:
    """Appends JSON objects to a file, each with one unbuffered write. It never overwrites."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file = Output(Path(path), "a+")
        self._torn = False  # whether the file ends in the middle of a line
        if os.fstat(self._file.fileno()).st_size:
            self._file.seek(-1, os.SEEK_END)
            self._torn = self._file.read(1) != b"\n"

    @property
    def error(self) -> OSError | None:
        """That of the first write that failed."""
        return self._file.error

    def append(self, entry: Mapping[str, Any]) -> None:
        """Write one line. After an OSError the log stays usable, and starts its next entry on a new line."""
        data = json.dumps(plain(entry)).encode() + b"\n"
        if self._torn:
            data = b"\n" + data
        while data:
            written = self._file.write(data)
            self._torn = data[written - 1 : written] != b"\n"
            data = data[written:]

    def close(self) -> None:
        """Close the file."""
        self._file.close()


def parse_line(line: bytes) -> dict[str, Any] | None:
    """Return the object on a line of a `LineLog`, or None if it is damaged."""
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) else None


def read_lines(path: Path) -> Iterator[dict[str, Any] | None]:
    """Yield the objects of a `LineLog`, and None for each damaged line."""
    with path.open("rb") as file:
        yield from (parse_line(line) for line in file if line.strip())


def end_of(kind: str, fields: Mapping[str, Any]) -> str:
    """Return where a line comes from: "tx", "rx", or "radio" for what only a simulation knows."""
    if kind == "failure":
        return fields.get("end", "tx")
    if kind == "stats":
        return "tx" if "frame_seconds" in fields else "rx"
    return {"estimate": "rx", "symbols": "rx", "truth": "radio"}.get(kind, "tx")


def is_header(entry: Mapping[str, Any]) -> bool:
    """Whether a line starts a run. One of a version that cannot be read raises a ValueError."""
    if entry.get("format") != FORMAT or "kind" in entry:
        return False
    if entry.get("version") != VERSION:
        raise ValueError(f"it is a record of version {shown(entry.get('version'))}. Upgrade gr-mpe to read it.")
    return True


def _as_text(value: Any) -> str:
    return os.fsdecode(value) if isinstance(value, os.PathLike) else getattr(value, "__qualname__", None) or str(value)


class RecordWriter(LineLog):
    """Adds one run to a record.

    Attributes:
        settings: What the run's first line says of the experiment. A value that JSON lacks is written as text.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if Path(path).is_file() and (head := head_of(Path(path))) and not is_record(head):
            raise ValueError(f"{path} exists and is not a record. Choose another file.")
        super().__init__(path)
        self.settings: dict[str, Any] = {}
        self._run = uuid.uuid4().hex[:8]
        self._started = False

    def write(self, kind: str, fields: Mapping[str, Any]) -> None:
        """Log a message of the given kind, with the time."""
        if not self._started:
            settings = json.loads(json.dumps(plain(self.settings), default=_as_text))
            about = {"gr_mpe": __version__, "run": self._run, "time": time.time(), "settings": settings}
            self.append({"format": FORMAT, "version": VERSION, **about})
            self._started = True
        self.append({**fields, "kind": kind, "end": end_of(kind, fields), "run": self._run, "time": time.time()})


def compact(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Return a message's fields as they are logged.

    Taps get a key of their own, so that no reader takes them for subcarriers. The transmitter's channels and plans
    keep a band's edge and middle subcarriers, whose places are under `subcarriers`.
    """
    if kind in ("estimate", "channels") and fields["fft_size"]:
        return {"H_taps" if key == "H" else key: value for key, value in fields.items()}
    if kind not in ("channels", "plan"):
        return fields
    wide = [key for key, rank in {"U": 3, "H": 3, "taps": 2}.items() if np.ndim(fields.get(key, 0)) == rank]
    count = len(fields[wide[0]]) if wide else 0
    if count <= _KEPT:
        return fields
    kept = [0, count // 2, count - 1]
    return {**fields, **{key: fields[key][kept] for key in wide}, "subcarriers": kept}


def matrix(value: Any) -> ComplexArray:
    """Return a line's `H` or `U`, which may have an axis of subcarriers or taps in front."""
    pairs = np.array(value, float)
    if pairs.ndim not in (3, 4) or pairs.shape[-1] != 2 or not pairs.size:
        raise ValueError("not a complex matrix")
    return from_parts(pairs[..., 0], pairs[..., 1])


def channel(line: Mapping[str, Any]) -> ComplexArray:
    """Return a line's channel: flat, or by subcarrier. Taps become their response on the data subcarriers."""
    size = line.get("fft_size")
    if size is None:
        return matrix(line["H"])
    taps = matrix(line["H_taps" if "H_taps" in line else "H"])
    if taps.ndim != 3 or len(taps) > size:
        raise ValueError("not a list of taps")
    return tap_space(size, len(taps)).response(taps)


def _rows(entry: dict[str, Any], band: bool) -> _Snapshot:
    H = channel(entry)
    H = H.reshape(-1, *H.shape[-2:])
    if not band:
        H = H[len(H) // 2]
    elif entry.get("fft_size"):  # a file's subcarriers are evenly spaced, so DC and the pilots stay as gaps
        used, data, _ = subcarriers_of(entry["fft_size"])
        response = H
        H = np.zeros((used[-1] - used[0] + 1, *H.shape[1:]), complex)
        H[used[data] - used[0]] = response
    return dict(zip(map(int, entry["users"]), np.moveaxis(H, -2, 0), strict=True))


class _Replayed:
    """The snapshots of one run."""

    def __init__(self) -> None:
        self.whole: list[_Snapshot] = []
        self.thinned: list[_Snapshot] = []
        self.soundings: dict[str, _Snapshot] = {}

    def add(self, number: int, entry: dict[str, Any], rows: _Snapshot) -> None:
        if entry["kind"] == "channels":
            (self.thinned if entry.get("subcarriers") else self.whole).append(rows)
        else:
            sounding = (entry.get("epoch"), entry["sequence"]) if entry.get("sequence") is not None else number
            self.soundings.setdefault(repr(sounding), {}).update(rows)

    def channels(self, band: bool) -> list[_Snapshot]:
        """Return the "channels" entries, or the estimates in place of thinned ones."""
        if self.thinned and band and not self.soundings:
            raise ValueError(
                f"its channels keep only {_KEPT} subcarriers, and it has no estimates. Connect the recorder's "
                "estimate port, or leave f out of the axes."
            )
        if not self.thinned:
            return self.whole
        return self.whole + (list(self.soundings.values()) or self.thinned)


def replay(path: Path, band: bool = False) -> ComplexArray:
    """Return the recorded channels, with a row for every user ever seen, zero while that user was absent.

    Each "channels" entry is a snapshot. Where there are none, or thinned ones, "estimate" entries are grouped by
    sounding. With `band` the result has subcarriers second. Otherwise the middle one is taken.
    """
    runs = [_Replayed()]
    damaged = 0
    for number, entry in enumerate(read_lines(path)):
        if entry is not None and is_header(entry):
            runs.append(_Replayed())
        elif entry is None:
            damaged += 1
        elif entry.get("kind") in ("channels", "estimate") and entry.get("users"):
            try:
                runs[-1].add(number, entry, _rows(entry, band))
            except (KeyError, TypeError, ValueError, OverflowError):
                damaged += 1
    if damaged:
        warnings.warn(f"Skipped {damaged} damaged line(s) of {path.name}.", stacklevel=4)
    snapshots = [rows for run in runs for rows in run.channels(band)]
    snapshots = snapshots or [rows for run in runs for rows in run.soundings.values()]
    shapes = {row.shape for rows in snapshots for row in rows.values()}
    if not shapes:
        raise ValueError("the record holds no channels. Connect the recorder's estimate or channels port.")
    for name, axis in ("antennas", -1), ("subcarriers", 0):
        sizes = sorted({shape[axis] for shape in shapes})
        if len(sizes) > 1:
            raise ValueError(f'its runs differ in their number of {name}, {sizes}. Split it at a line with "format".')
    users = {user: row for row, user in enumerate(sorted({user for rows in snapshots for user in rows}))}
    shape = (len(snapshots), len(users), *shapes.pop())
    check_size(shape)
    result = np.zeros(shape, complex)
    for H, rows in zip(result, snapshots):
        H[[users[user] for user in rows]] = list(rows.values())
    return np.moveaxis(result, 1, -2)
