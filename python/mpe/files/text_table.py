"""From rows of cells to a table of numbers: titles, header, notes and the decimal mark."""

import re
from collections import Counter
from typing import NamedTuple

from .._checks import shown
from .text_cells import Row, split_rows
from .text_numbers import decimal_mark, spelling, value

_SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)


class Table(NamedTuple):
    """A rectangle of cells, stored by column."""

    lines: list[int]
    names: list[str]  # empty strings where there is no header
    texts: list[list[str]]
    values: list[list[complex | None]]  # None where a cell is no number
    is_complex: list[bool]  # whether any cell of the column has an imaginary part

    def numbers(self, column: int) -> list[complex]:
        """Return a column that must hold numbers alone."""
        numbers = [number for number in self.values[column] if number is not None]
        if len(numbers) == len(self.lines):
            return numbers
        row = self.values[column].index(None)
        text, place = self.texts[column][row], f"line {self.lines[row]}, column {column + 1}"
        if not text:
            raise ValueError(f"{place} is empty. Fill it in, or write NaN to skip that snapshot.")
        if spelling(text):
            raise ValueError(
                f"{place}: {shown(text)} is out of range, or has another decimal mark than the rest of the file. "
                "Use one mark, and name it with decimal= (--decimal)."
            )
        raise ValueError(
            f"{place}: {shown(text)} is not a number. Write numbers like 1.5 or 1.5-2e-3j, "
            "and pass over title lines with skip_rows= (--skip-rows)."
        )


def _count_numbers(row: Row) -> int:
    return sum(spelling(cell) is not None for cell in row.cells)


def _counts_up(cells: list[str]) -> bool:
    return cells in ([str(i) for i in range(len(cells))], [str(i + 1) for i in range(len(cells))])


def _is_text(row: Row, width: int, numbers: int) -> bool:
    """Tell a title, header or note from a row of data, which must never be dropped for having a bad cell."""
    if row.is_comment:
        return True
    if any(re.fullmatch(r"[\d.]+e[+-]\d+ ?\*|\*|\.\.\.", cell) for cell in row.cells):
        raise ValueError(
            f"line {row.line} has the scale factor or the dots of a printed matrix. Save the matrix itself."
        )
    if len(row.cells) >= width:
        garbled = width == 1 and re.match(r"[-+(]?[\d.]", row.cells[0])
        return 2 * _count_numbers(row) < numbers + (len(row.cells) > width) and not garbled
    first = next(cell for cell in row.cells if cell)
    return (
        spelling(first) is None
        and not re.match(r"[-+(]?[\d.]+[^ ]*$", first)
        and _count_numbers(row) < max(numbers - 1, 2)
    )


def _data_and_header(rows: list[Row]) -> tuple[list[Row], list[str]]:
    data = [row for row in rows if not row.is_comment]
    middle = data[max(len(data) // 2 - 100, 0) :][:200]
    shapes = Counter((len(row.cells), count) for row in middle if (count := _count_numbers(row)))
    if not shapes:
        raise ValueError("it holds no numbers. Write a row for each user, such as 0.3+1.2j, -0.7-0.1j.")
    width, numbers = max(shapes, key=lambda shape: (shapes[shape] * shape[1], shape))
    first = next((i for i, row in enumerate(rows) if not _is_text(row, width, numbers)), len(rows) - 1)
    data = [row for row in rows[first:] if not row.is_comment] or data
    while len(data) > 1 and len(data[-1].cells) != width and _is_text(data[-1], width, numbers):
        data.pop()
    if len(data) > 1 and _SUMMARY.fullmatch(data[-1].cells[0]):
        data.pop()

    headers = [row.cells for row in rows[:first] if len(row.cells) in (width, width - 1) and len(row.cells) > 1]
    above = rows[first - 1]
    if first and len(above.cells) > width and not above.is_comment and not _count_numbers(above):
        headers, width = [above.cells], len(above.cells)  # its last columns are mostly empty, as remarks are
    top = data[0].cells
    labelled = spelling(top[0]) is None
    if len(data) > 1 and labelled < len(top) <= width and _counts_up(top[labelled:]):  # pandas numbers its columns
        fractional = any(not cell.lstrip("-").isdigit() for cell in data[1].cells[1:] or data[1].cells)
        if fractional or not top[0]:
            headers.append(data.pop(0).cells)
    header = headers[-1] if headers else []
    data = [row for row in data if row.cells != header]  # joined files repeat it
    if len(header) == width:
        data = [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in data]
    for row in data:
        if len(row.cells) != width:
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cell(s), but the other rows have {width}. Mend that line, "
                "or pass over title lines with skip_rows= (--skip-rows)."
            )
    if not data:
        raise ValueError("it has a header and no rows.")
    return data, [""] * (width - len(header)) + header


def read_table(data: bytes, decimal: str | None, skip_rows: int) -> Table:
    """Parse a text file's bytes."""
    rows, delimiter = split_rows(data, decimal, skip_rows)
    rows, names = _data_and_header(rows)
    texts = [list(column) for column in zip(*(row.cells for row in rows))]
    parts = (part for column in texts for cell in column for part in spelling(cell) or () if part)
    mark = decimal or decimal_mark(parts, "," if delimiter == ";" else None)
    values, is_complex = [], []
    for column in texts:
        spellings = [spelling(cell) for cell in column]
        values.append([parts and value(parts, mark) for parts in spellings])
        is_complex.append(any(parts and parts[1] for parts in spellings))
    return Table([row.line for row in rows], names, texts, values, is_complex)
