"""From the bytes of a text file to rows of cells: encoding, brackets, comments and delimiter."""

import codecs
import contextlib
import csv
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from .numbers import spelling

SAMPLE = 600  # rows that decide the delimiter and the width
_LONG_LINE = 1 << 20  # characters, past which the cells are taken one at a time
_REMARK = re.compile(" [#%!] ")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"(?!#([,;\t|]|N/A|[A-Z/0]+[!?]))\s*([#%!]|//)")  # but not a spreadsheet's "#" or "#REF!"
_LOOKALIKES = {0x2212: "-", 0x2013: "-", 0x2019: "'", 0x200B: None, 0xFEFF: None, 0x1A: None}
_PLAIN = r"[+-]?[\d.]{1,40}(?:[eE][+-]?\d{1,4})?"
_CPP_PAIR = re.compile(rf"\( ?({_PLAIN}) ?, ?({_PLAIN}) ?\)")
# Spaces inside a number, as in "1 + 2j", "1 +2j" and "( 1+2j )".
_INNER_SPACE = re.compile(
    r"(?<=[\d.]) (?=[+-] |[+-][\d.,]{1,40}(?:[eE][+-]?\d{1,4})? ?[ijIJ]\b|[ijIJ](?: |$))|(?<=[+\-(]) | (?=\))"
)
_ASSIGNMENT = re.compile(r"^(?:[\w.]{1,40} *= *)?(?:[\w.]{1,20}\()?(?=\[ *(?:[-+\d.(\[]|$))", re.MULTILINE)


class Row(NamedTuple):
    """A line that is not empty."""

    line: int
    cells: list[str]
    is_comment: bool


def decoded(data: bytes) -> str:
    """Return a file's text, with a row on each line."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32", "replace")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    text = unicodedata.normalize("NFKC", text.translate(_LOOKALIKES))
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise ValueError(
            "it is neither text nor a known binary format. If it is raw samples, give their `dtype`, "
            "and the users and antennas in `shape`."
        )
    return _without_brackets(text.replace("\r\n", "\n").replace("\r", "\n"))


def _without_brackets(text: str) -> str:
    """Rewrite a matrix literal, from MATLAB or as NumPy prints it, with a row on each line."""
    end = text.rfind("]")
    start = _ASSIGNMENT.search(text) if end >= 0 else None
    if not start or end < start.end():
        return text
    body = text[start.end() : end]
    if re.match(r"\[\s*\[", body):
        body = re.sub(r"\] *,?", "\n", body.replace("\n", " ").replace("[", " "))
    else:
        body = body.replace("[", "").replace("]", "").replace(";\n", "\n").replace(";", "\n")
    return text[: start.start()] + body + text[end + 1 :].lstrip(");")


def _split(line: str, delimiter: str) -> list[str]:
    line = re.sub(" {2,}", " ", line) if "  " in line else line
    line = _CPP_PAIR.sub(r"\1+\2j", line) if "(" in line else line
    if delimiter == " ":
        line = _INNER_SPACE.sub("", " ".join(line.split()))
    cells: Iterable[str]
    if len(line) > _LONG_LINE:
        cells = (cell[0] for cell in re.finditer(f"(?<![^{delimiter}])[^{delimiter}]*", line))
    else:
        cells = line.split(delimiter)
    if '"' in line:
        with contextlib.suppress(csv.Error):  # left as they are, the quotes make these cells text
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    row = [sys.intern(cell.strip()) for cell in cells]  # one row can fill the file, so equal cells share memory
    while row and not row[-1]:
        row.pop()
    return row


def lines_of(text: str, skip_rows: int) -> Iterator[tuple[int, str, bool]]:
    """Yield each line that is not empty: its number, its content, and whether it is a comment."""
    for number, match in islice(enumerate(re.finditer("(?m)^.*", text), 1), skip_rows, None):
        is_comment = bool(_COMMENT.match(match[0]))
        content = match[0].strip().lstrip("#%!/") if is_comment else _REMARK.split(match[0], 1)[0]
        if content.strip(" \t,;|-=:"):
            yield number, content, is_comment


def best_delimiter(text: str, decimal: str | None, skip_rows: int) -> str:
    """Return the delimiter under which the most text reads as numbers."""
    sample = list(islice((line[:2000] for _, line, comment in lines_of(text, skip_rows) if not comment), SAMPLE))

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [_split(line, delimiter) for line in sample]
        numbers = [cell for row in rows for cell in row if spelling(cell) and not cell.endswith(",")]
        splits = any(len(row) > 1 and spelling(row[-1]) for row in rows)
        return sum(character.isdigit() for cell in numbers for character in cell), splits

    return max((d for d in _DELIMITERS if d != decimal or any('"' in line for line in sample)), key=score)


def rows_of(text: str, delimiter: str, skip_rows: int) -> Iterator[Row]:
    """Yield the rows one at a time, so that they never stand in memory together."""
    rows = (Row(number, _split(line, delimiter), comment) for number, line, comment in lines_of(text, skip_rows))
    return (row for row in rows if row.cells)
