"""Rows of results as CSV and as text."""

import contextlib
import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._writing import write_whole
from ..settings import PlanningSettings

Row = Mapping[str, Any]
CAPACITY = "capacity"  # in place of a precoder
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Return text as one line, with a mark in place of each control character."""
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text)


def has_usual_modulation(row: Row) -> bool:
    """Whether a row's modulation is the default, which tables and legends leave unsaid."""
    return row.get("modulation", PlanningSettings.modulation) == PlanningSettings.modulation


def is_a_bound(row: Row) -> bool:
    """Whether a row is the capacity's, and no method's."""
    return row.get("precoder") == CAPACITY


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


def _value(cell: str) -> Any:
    if cell.startswith("'") and _csv_cell(cell[1:]) == cell:
        return cell[1:]
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if str(_csv_cell(kind(cell))) == cell:
                return kind(cell)
    return {"True": True, "False": False}.get(cell, cell)


def read_results(path: Path) -> list[Row]:
    """Return the rows that `write_csv` left of a study, without their empty cells. A missing file has none."""
    if not path.is_file():
        return []
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file, strict=True))
    except (csv.Error, UnicodeError) as error:
        raise ValueError(f"cannot add to {path}: {error}. Move it, or choose another `output`.") from None
    if not all("precoder" in row and None not in row and None not in row.values() for row in rows):
        raise ValueError(f"cannot add to {path}: it is no table of results. Move it, or choose another `output`.")
    return [{key: _value(cell) for key, cell in row.items() if cell} for row in rows]


def signature(row: Row, keys: Iterable[str]) -> str:
    """Return some of a row's values in a form that its round trip through a file leaves the same."""
    return _csv_line(map(row.get, keys))


def add_to_csv(path: Path, rows: Sequence[Row], settings: Sequence[str]) -> list[Row]:
    """Write rows after those earlier ones whose `settings` differ from all of theirs, and return those."""
    replaced = {signature(row, settings) for row in rows}
    kept = [row for row in read_results(path) if signature(row, settings) not in replaced]
    write_csv(path, [*kept, *rows])
    return kept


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
