"""From rows of cells to a table of numbers: titles, header, notes and the decimal mark."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from ...._checks import shown
from ..options import Options
from .cells import SAMPLE, Row, best_delimiter, rows_of
from .names import are_known, key
from .numbers import COMPLEX, GARBLED, WHOLE, decimal_mark, parse, spelling

_SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_SKIP = "pass over title lines with `skip_rows`"


def _count_numbers(cells: list[str]) -> int:
    return sum(spelling(cell) is not None for cell in cells)


class Table:
    """A rectangle of cells. `doubts` holds what had to be assumed, by subject."""

    def __init__(self, text: str, options: Options) -> None:
        self.doubts: dict[str, str] = {}
        self._text = text
        self._options = options
        self.delimiter = best_delimiter(text, options.decimal, options.skip_rows)
        sample = islice((row.cells for row in self._rows() if not row.is_comment), SAMPLE)
        shapes = Counter((len(cells), count) for cells in sample if (count := _count_numbers(cells)))
        if not shapes:
            raise ValueError("it holds no numbers. Write a row for each user, such as 0.3+1.2j, -0.7-0.1j.")
        self._width, self._numbers = max(shapes, key=lambda shape: (shapes[shape] * shape[1], shape))
        signs = set(re.findall(r"(?m)^[^#%!\n]*?[\d.] ([+-])[\d.][\d.eE+-]{0,40}[ij]", text[:10_000]))
        if signs == {"-"} and (self.delimiter == " " or self._width == 1):
            self.doubts["space"] = 'Cells like "1 -2j" were read as one number. If they are two, part them with commas.'
        marked = (cell for row in self._data() for cell in row.cells if "." in cell or "," in cell)
        mark = options.decimal or decimal_mark(marked, "," if self.delimiter == ";" else None)
        lines = array("i")
        kinds = array("B")
        parts = array("d")
        self.words: dict[str, int] = {}  # in `values`, a cell that is no number has its place here
        for row in self._data():
            lines.append(row.line)
            for cell in row.cells:
                kind, real, imaginary = parse(cell, mark)
                kinds.append(kind)
                parts.fromlist([real if kind >= WHOLE else self.words.setdefault(cell, len(self.words)), imaginary])
        if not lines:
            raise ValueError("it has a header and no rows.")
        self.lines = np.asarray(lines)
        self.kinds = np.asarray(kinds).reshape(len(lines), -1)
        self.values = np.asarray(parts).view(complex).reshape(len(lines), -1)
        self.lowest = self.kinds.min(axis=0)
        self.highest = self.kinds.max(axis=0)
        self.is_whole = (self.lowest == WHOLE) & (self.highest == WHOLE)

    def names_of(self, columns: np.ndarray) -> list[str]:
        """Return some columns' names, or none without a header."""
        return [self.names.get(column, "") for column in columns] if self.names else []

    def _rows(self) -> Iterator[Row]:
        return rows_of(self._text, self.delimiter, self._options.skip_rows)

    def _is_text(self, row: Row) -> bool:
        """Tell a title, header or note from a row of data, which must never be dropped for having a bad cell."""
        if "*" in row.cells or "..." in row.cells or re.fullmatch(r"[\d.]+e[+-]\d+ *\*", row.cells[0]):
            raise ValueError(f"line {row.line} has the scale factor or the dots of a printed matrix. Save the matrix.")
        count = _count_numbers(row.cells)
        first = next(cell for cell in row.cells if cell)
        if len(row.cells) < self._width:
            return not (spelling(first) or re.match(r"[-+(]?[\d.]+[^ ]*$", first)) and count < max(self._numbers - 1, 2)
        is_garbled = self._width == 1 and re.match(r"[-+(]?[\d.]", first)
        least = self._numbers + 1 if len(row.cells) > self._width else self._numbers
        return 2 * count < least and not is_garbled

    def _leave_out(self, row: Row) -> None:
        fits = len(row.cells) == self._width and any(parse(cell)[0] >= GARBLED for cell in row.cells)
        if not row.is_comment and (fits or re.search(r"\d[ij]\b", " ".join(row.cells))):
            self.doubts["text"] = (
                f"Line {row.line} has numbers, but was not read as data. Mend it if it is data. If not, start it "
                f"with #, {_SKIP}, or give `header=True` if it names the columns."
            )

    def _numbers_columns(self, above: Row, top: Row, below: Row) -> bool:
        """Whether the first row of numbers is a header, as pandas writes one."""
        start = next((place for place, cell in enumerate(top.cells) if spelling(cell)), 0)
        cells = top.cells[start:]
        counts = any(all(cell == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1))
        stands_out = all(map(str.isdecimal, cells)) and all(parse(cell)[0] == COMPLEX for cell in below.cells[start:])
        if self._options.header is False or not cells or len(top.cells) > self._width or not (counts or stands_out):
            return False
        if self._options.header and any(map(key, above.cells)):
            raise ValueError(f"line {above.line} or {top.line} may be the header. Leave `header` out, or {_SKIP}.")
        if self._options.header or (counts and start and spelling(below.cells[0])):
            return True
        is_header = counts and not all(cell.lstrip("-").isdigit() for cell in below.cells[1:] or below.cells)
        is_header &= not are_known(above.cells)
        self.doubts["header"] = (
            f"Line {top.line} may be data or number the columns, and was {'left out' if is_header else 'kept'}. "
            "Give `header=False` if it is data, or `header=True` if not."
        )
        return is_header

    def _data(self) -> Iterator[Row]:
        """Yield the rows of data, having set `names`, and `title` to their row if they may be a mere title."""
        rows = self._rows()
        said = self._options.header
        header = Row(0, [], False)
        above = None
        for top in rows:
            if not (top.is_comment or self._is_text(top)):
                break
            above = top
            spare = len(top.cells) - self._width
            fits = spare == 0 or (spare == -1 and len(top.cells) > 1)
            if fits and (are_known(top.cells) or not are_known(header.cells)):
                header = top
            if not (said and header is top):
                self._leave_out(top)
        else:
            return
        if above and len(above.cells) > self._width and not above.is_comment and not _count_numbers(above.cells):
            header = above  # its last columns are mostly empty, as remarks are
        rows = (row for row in rows if not row.is_comment)
        data = [top, *islice(rows, 1)]
        is_open = not are_known(header.cells) or (header.is_comment and said is None)
        if (data[1:] and is_open and self._numbers_columns(header, *data)) or (said and not above):
            header = data.pop(0)
        if said and not header.cells:
            raise ValueError(f"nothing above line {top.line} names each column. Leave `header` out, or {_SKIP}.")
        width = max(self._width, len(header.cells))
        note = None
        self.names = {} if said is False else dict(enumerate(header.cells, width - len(header.cells)))
        is_loose = header.is_comment or self.delimiter == " " or len(header.cells) < width
        self.title = header if is_loose and not said and header is not top else None
        repeats = _count_numbers(header.cells) < len(header.cells) or (header is top and not said)
        for row in chain(data, rows):
            is_odd = len(row.cells) != width
            if repeats and row.cells == header.cells:  # joined files repeat it
                continue
            if _SUMMARY.fullmatch(row.cells[0]) or (is_odd and len(row.cells) != self._width and self._is_text(row)):
                self._leave_out(row)
                note = note or row
            elif note or len(row.cells) > width or (is_odd and len(header.cells) != width):
                row = note or row
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cell(s), but a row of data has {width}. Mend it, or {_SKIP}."
                )
            else:
                yield row._replace(cells=row.cells + [""] * (width - len(row.cells))) if is_odd else row

    def check(self, columns: np.ndarray, lowest: int) -> None:
        """Refuse the first cell in some columns whose kind is below `lowest`."""
        for column in columns[self.lowest[columns] < lowest][:1]:
            row = (self.kinds[:, column] < lowest).argmax()
            text = list(self.words)[int(self.values[row, column].real)]
            place = f"line {self.lines[row]}, column {column + 1}"
            if not text:
                raise ValueError(f"{place} is empty. Fill it in, or write NaN for a value, to skip that snapshot.")
            if spelling(text):
                raise ValueError(f"{place}: {shown(text)} is out of range, or has another decimal mark than the rest.")
            raise ValueError(f"{place}: {shown(text)} is not a number like 1.5 or 1.5-2e-3j. Mend it, or {_SKIP}.")
