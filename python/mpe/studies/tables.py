"""Rows of results as CSV and as text."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._writing import write_whole

Row = Mapping[str, Any]


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Write rows under a header of all their keys."""
    with io.StringIO() as file:
        writer = csv.DictWriter(file, list({key: None for row in rows for key in row}), lineterminator="\n")
        writer.writeheader()
        writer.writerows({k: f"{v:.6g}" if isinstance(v, float) else v for k, v in row.items()} for row in rows)
        write_whole(path, file.getvalue().encode())


def format_table(rows: Sequence[Row], columns: Mapping[str, tuple[str, str]]) -> str:
    """Lay rows out under titles. `columns` maps a key to its title and its format; text is set to the left."""

    def cell(value: Any, pattern: str) -> str:
        return "-" if value is None or (isinstance(value, float) and math.isnan(value)) else format(value, pattern)

    laid_out = []
    for key, (title, pattern) in columns.items():
        cells = [title, *(cell(row.get(key), pattern) for row in rows)]
        width = max(map(len, cells))
        laid_out.append([text.ljust(width) if pattern == "s" else text.rjust(width) for text in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*laid_out))
