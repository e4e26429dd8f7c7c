"""A sweep's finished batches, on disk."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import RealArray
from .records import LineLog, head_of, read_lines, starts_torn

_OLD_HEADER, _HEADER = ({"format": "gr-mpe sweep", "version": version} for version in (1, 2))
MEASUREMENTS, USER_COLUMNS = 8, 5


def _table(value: Any, columns: int) -> RealArray | None:
    """Return rows of finite numbers, or None if they are damaged."""
    try:
        table = np.array(value, float).reshape(len(value), columns)
    except (TypeError, ValueError, OverflowError):
        return None
    return table if np.isfinite(table).all() else None


def _is_checkpoint(path: Path, entries: list[dict[str, Any] | None]) -> bool:
    """Whether a file starts with a header that can be read, or with what a kill or a full disk left of one."""
    headers = _OLD_HEADER, _HEADER
    if entries[0] is not None:
        return entries[0] in headers
    is_torn = any(starts_torn(head_of(path), json.dumps(header).encode()) for header in headers)
    return is_torn and all(entry in headers or "batch" in entry for entry in filter(None, entries))


class Checkpoint:
    """Finished batches. Each is filed under all that it depends on, so studies can share a file.

    Without a path, they are kept in memory alone. Batches of version 1 have `sums` but no `users`.
    """

    def __init__(self, path: Path | None) -> None:
        self.sums: dict[str, RealArray] = {}
        self.users: dict[str, RealArray] = {}
        entries = list(read_lines(path)) if path and path.exists() else []
        if path and entries and not _is_checkpoint(path, entries):
            raise ValueError(f"{path} is not a sweep checkpoint of version 1 or 2. Choose another --output.")
        for entry in filter(None, entries):  # a damaged batch is simply run again
            key, users = json.dumps(entry.get("batch")), _table(entry.get("users"), USER_COLUMNS)
            for size in (6, 7) if users is None else (MEASUREMENTS,):
                if (sums := _table(entry.get("sums"), size)) is not None and len(sums) == size:
                    self.sums[key] = sums
                    self.users |= {} if users is None else {key: users}
        self._log = LineLog(path) if path else None
        self._has_header = _HEADER in entries
        if not any(entries):
            try:
                self._write_header()
            except OSError:
                self.close()
                raise

    def _write_header(self) -> None:
        if self._log and not self._has_header:
            self._log.append(_HEADER)
            self._has_header = True

    def store(self, key: str, sums: RealArray, users: RealArray) -> None:
        """Keep a batch's result."""
        if self._log:
            self._write_header()
            self._log.append({"batch": json.loads(key), "sums": sums, "users": users})
        self.sums[key], self.users[key] = sums, users

    def close(self) -> None:
        """Close the file."""
        if self._log:
            self._log.close()
