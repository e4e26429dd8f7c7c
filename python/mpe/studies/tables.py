"""Rows of results as CSV and as text."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._writing import write_whole
from ..settings import PlanningSettings

Row = Mapping[str, Any]
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Return text as one line, with a mark in place of each control character."""
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text)


def has_usual_modulation(row: Row) -> bool:
    """Whether a row's modulation is the default, which tables and legends leave unsaid."""
    return row.get("modulation", PlanningSettings.modulation) == PlanningSettings.modulation


def _csv_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, str) and (value.startswith(("\t", "\r")) or value.lstrip().startswith(_FORMULA_STARTS)):
        return "'" + value
    return value


def _csv_line(values: Iterable[Any]) -> str:
    with io.StringIO() as line:
        csv.writer(line).writerow(map(_csv_cell, values))  # it quotes a CR only if its own lines end in one
        return line.getvalue().removesuffix("\r\n") + "\n"


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Write rows under a header of all their keys."""
    keys = list({key: None for row in rows for key in row})
    lines = [_csv_line(keys), *(_csv_line(map(row.get, keys)) for row in rows)]
    write_whole(path, "".join(lines).encode())


def format_table(rows: Sequence[Row], columns: Mapping[str, tuple[str, str]]) -> str:
    """Lay rows out under titles. `columns` maps a key to its title and its format; text is set to the left."""

    def cell(value: Any, pattern: str) -> str:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return "-"
        return printable(format(value, pattern))

    laid_out = []
    for key, (title, pattern) in columns.items():
        cells = [title, *(cell(row.get(key), pattern) for row in rows)]
        width = max(map(len, cells))
        laid_out.append([text.ljust(width) if pattern == "s" else text.rjust(width) for text in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*laid_out))
