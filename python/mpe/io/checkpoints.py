"""A sweep's finished batches, on disk."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import RealArray
from .records import LineLog, head_of, parse_line, starts_torn

_HEADER = {"format": "gr-mpe sweep", "version": 3}
_HEADERS = ({**_HEADER, "version": 1}, {**_HEADER, "version": 2}, _HEADER)
MEASUREMENTS = 14
USER_COLUMNS = 5
_OLD_MEASUREMENTS = (6, 7)  # in version 1
_WITH_USERS = (8, MEASUREMENTS)  # in versions 2 and 3


def _table(value: Any, columns: int) -> RealArray | None:
    """Return rows of finite numbers, or None if they are damaged."""
    try:
        table = np.array(value, float).reshape(len(value), columns)
    except (TypeError, ValueError, OverflowError):
        return None
    return table if np.isfinite(table).all() else None


def _batch(entry: dict[str, Any]) -> tuple[RealArray | None, RealArray | None]:
    """Return a line's sums and users. A batch of version 1 has no users, and a damaged one has neither."""
    users = _table(entry.get("users"), USER_COLUMNS)
    for size in _OLD_MEASUREMENTS if users is None else _WITH_USERS:
        sums = _table(entry.get("sums"), size)
        if sums is not None and len(sums) == size:
            return sums, users
    return None, None


def _key(entry: dict[str, Any]) -> str:
    return json.dumps(entry.get("batch"))


def _digest(key: str) -> bytes:
    return hashlib.blake2b(key.encode(), digest_size=16).digest()


class Checkpoint:
    """Finished batches. Each is filed under all that it depends on, so studies can share a file.

    Memory holds only the places of those that the file had when it was opened. Without a path, nothing is kept.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._offsets: dict[bytes, int] = {}
        self._has_header = False
        self._log: LineLog | None = None
        if path is None:
            return
        is_empty = True
        self._check(path)
        for offset, entry in self._lines():
            if entry:
                is_empty = False
                self._has_header |= entry == _HEADER
                self._offsets[_digest(_key(entry))] = offset
        self._log = LineLog(path)
        if is_empty:
            try:
                self._write_header()
            except OSError:
                self.close()
                raise

    def _lines(self) -> Iterator[tuple[int, dict[str, Any] | None]]:
        """Yield each line's place in the file, and its object, or None if it is damaged."""
        if not (self._path and self._path.exists()):
            return
        offset = 0
        with self._path.open("rb") as file:
            for line in file:
                if line.strip():
                    yield offset, parse_line(line)
                offset += len(line)

    def _check(self, path: Path) -> None:
        """Refuse a file that starts neither with a header, nor with what a kill or a full disk left of one."""
        entries = (entry for _, entry in self._lines())
        first = next(entries, _HEADER)
        if first in _HEADERS:
            return
        is_torn = first is None and any(starts_torn(head_of(path), json.dumps(each).encode()) for each in _HEADERS)
        if not (is_torn and all(entry in _HEADERS or "batch" in entry for entry in entries if entry)):
            raise ValueError(f"{path} is not a sweep checkpoint of version 1, 2 or 3. Choose another `output`.")

    def _write_header(self) -> None:
        if self._log and not self._has_header:
            self._log.append(_HEADER)
            self._has_header = True

    def _every(self, part: int) -> dict[str, RealArray]:
        tables = ((_key(entry), _batch(entry)[part]) for _, entry in self._lines() if entry)
        return {key: table for key, table in tables if table is not None}

    @property
    def sums(self) -> dict[str, RealArray]:
        """Every batch's sums, read from the file."""
        return self._every(0)

    @property
    def users(self) -> dict[str, RealArray]:
        """Every batch's users, read from the file. Batches of version 1 have none."""
        return self._every(1)

    def load(self, key: str) -> tuple[RealArray, RealArray] | None:
        """Return the sums and users of a batch of an earlier run, or None if it is absent or damaged."""
        offset = self._offsets.get(_digest(key))
        if self._path is None or offset is None:
            return None
        with self._path.open("rb") as file:
            file.seek(offset)
            sums, users = _batch(parse_line(file.readline()) or {})
        return None if sums is None or users is None or len(sums) < MEASUREMENTS else (sums, users)

    def store(self, key: str, sums: RealArray, users: RealArray) -> None:
        """Keep a batch's result for later runs."""
        if self._log:
            self._write_header()
            self._log.append({"batch": json.loads(key), "sums": sums, "users": users})

    def close(self) -> None:
        """Close the file."""
        if self._log:
            self._log.close()
