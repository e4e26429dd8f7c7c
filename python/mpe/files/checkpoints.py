"""A sweep's finished batches, on disk."""

import json
from pathlib import Path

import numpy as np

from .._arrays import RealArray
from .records import LineLog, read_lines

_HEADER = {"format": "gr-mpe sweep", "version": 1}


class Checkpoint:
    """Finished batches, on disk. Each is filed under all that it depends on, so studies can share a file."""

    def __init__(self, path: Path) -> None:
        self.sums: dict[str, RealArray] = {}
        entries = list(read_lines(path)) if path.exists() else []
        if entries and entries[0] != _HEADER:
            raise ValueError(
                f"{path} is not a sweep checkpoint of version {_HEADER['version']}. Choose another --output."
            )
        for entry in entries[1:]:
            if entry and np.shape(entry.get("sums", ())) in ((6, 6), (7, 7)):  # a damaged batch is simply run again
                self.sums[json.dumps(entry.get("batch"))] = np.array(entry["sums"], float)
        self._log = LineLog(path)
        if not entries:
            self._log.append(_HEADER)

    def store(self, key: str, sums: RealArray) -> None:
        """Keep a batch's result."""
        self._log.append({"batch": json.loads(key), "sums": sums})
        self.sums[key] = sums

    def close(self) -> None:
        """Close the file."""
        self._log.close()
