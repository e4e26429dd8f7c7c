"""Channels from a text table."""

import re
import warnings
from collections.abc import Iterator
from itertools import islice

from ...._limits import MAX_ANTENNAS, MAX_USERS_OFFERED
from ..options import Found, Options
from .cells import SAMPLE, Row, decoded, lines_of, rows_of
from .layout import LAYOUTS, channels_from, columns_of
from .numbers import COMPLEX
from .table import Table

__all__ = ["LAYOUTS", "read_text"]

_PREVIEW = 1 << 18  # characters


def _new_labels(rows: Iterator[Row], columns: list[int]) -> Iterator[Row]:
    seen = set()
    for row in rows if columns else ():
        label = "".join(row.cells[columns[0] : columns[0] + 1])
        if not row.is_comment and label not in seen:
            seen.add(label)
            yield row


def _check_size(text: str, options: Options) -> None:
    """Refuse too many users or antennas from a large file's first rows, and a count that parses no numbers."""
    end = text.rfind("\n", _PREVIEW // 2, _PREVIEW)
    try:
        table = Table(text[: end if end > 0 else _PREVIEW], options)
        keys, values = columns_of(table, options)
    except ValueError:  # only the whole file can tell
        return
    antennas = len(values) // (1 if options.layout == "complex" or COMPLEX in table.highest else 2)
    may_be_long = not options.layout and 2 < len(values) < 7 and table.is_whole[values[:2]].all()
    users: Iterator[object] = (line for _, line, is_comment in lines_of(text, options.skip_rows) if not is_comment)
    if keys["antenna"] or keys["snapshot"] or may_be_long:
        users = _new_labels(rows_of(text, table.delimiter, options.skip_rows), keys["user"])
    if antennas > MAX_ANTENNAS:
        raise ValueError(
            f"its {antennas:,} columns are past the limit of {MAX_ANTENNAS} antennas. If they are users, give "
            '`axes="au"`. If a row holds a whole matrix, give the users and antennas in `shape`.'
        )
    if any(islice(users, MAX_USERS_OFFERED + SAMPLE, None)):
        raise ValueError(f"it is past the limit of {MAX_USERS_OFFERED:,} users. For snapshots, give `shape`.")


def _empty_row(text: str, table: Table) -> int:
    """Return the first line of delimiters alone among the rows, as pandas writes a row of NaN, or else 0."""
    lines = (text.count("\n", 0, row.start()) + 1 for row in islice(re.finditer(r"(?m)^[,;\t]+$", text), SAMPLE))
    line = next((line for line in lines if line > table.lines[0]), 0)
    return line if line < table.lines[-1] else 0


def read_text(data: bytes, options: Options) -> Found:
    """Read a text file's contents, and warn of what had to be assumed."""
    text = decoded(data)
    if len(text) > _PREVIEW and not options.shape and not (options.axes or "").endswith("u"):
        _check_size(text, options)
    table = Table(text, options)
    try:
        array = channels_from(table, options)
    except ValueError as error:  # an assumption may be the cause
        raise ValueError(" ".join([str(error), *table.doubts.values()])) from None
    if array.ndim == 2 and not options.shape and re.search(rb"\[\s*\[\s*\[", data):
        table.doubts["blocks"] = "Its brackets are three deep, but it was read as one matrix. Give `shape`."
    line = _empty_row(text, table) if array.ndim == 2 else 0
    if line:
        table.doubts["empty"] = f"Line {line} has only empty cells, and was left out. Remove it, or fill it with NaN."
    for doubt in table.doubts.values():
        warnings.warn(doubt, stacklevel=4)
    if array.ndim == 3 and not options.shape:
        return Found(array, (options.axes or "ua").rjust(3, "s"))
    return Found(array, options.axes)
