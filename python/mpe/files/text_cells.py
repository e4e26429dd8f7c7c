"""From the bytes of a text file to rows of cells: encoding, brackets, comments and delimiter."""

import codecs
import contextlib
import csv
import re
import unicodedata
from typing import NamedTuple

from .text_numbers import spelling

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE = 200
_LOOKALIKES = {0x2212: "-", 0x2013: "-", 0x2019: "'", 0x200B: None, 0xFEFF: None, 0x1A: None}
_PLAIN = r"[+-]?[\d.]{1,40}(?:[eE][+-]?\d{1,4})?"
_CPP_PAIR = re.compile(rf"\( ?({_PLAIN}) ?, ?({_PLAIN}) ?\)")
# Spaces inside a number, as in "1 + 2j", "1 +2j" and "( 1+2j )".
_INNER_SPACE = re.compile(
    r"(?<=[\d.]) (?=[+-] |[+-][\d.,]{1,40}(?:[eE][+-]?\d{1,4})? ?[ijIJ]\b|[ijIJ](?: |$))|(?<=[+\-(]) | (?=\))"
)
_ASSIGNMENT = re.compile(r"^(?:[\w.]{1,40} ?= ?)?(?:[\w.]{1,20}\()?(?=\[ ?(?:[-+\d.(\[]|$))", re.MULTILINE)


class Row(NamedTuple):
    """A line that is not empty."""

    line: int
    cells: list[str]
    is_comment: bool


def _decoded(data: bytes) -> str:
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
            "it is neither text nor a known binary format. If it is raw complex64 from a File Sink, "
            "give shape=(users, antennas) (--shape) and a name that ends in .c64."
        )
    return re.sub(" {2,}", " ", text.replace("\r\n", "\n").replace("\r", "\n"))


def _without_brackets(text: str) -> str:
    """Rewrite a matrix literal, from MATLAB or as NumPy prints it, with a row on each line."""
    start = _ASSIGNMENT.search(text)
    end = text.rfind("]")
    if start is None or end < start.end():
        return text
    body = text[start.end() : end]
    if re.match(r"\[\s*\[", body):
        rows = [" ".join(row.replace("[", " ").split()).strip(", ") for row in body.split("]")]
        body = "\n".join(rows)
    else:
        body = body.replace("[", "").replace("]", "").replace(";\n", "\n").replace(";", "\n")
    return text[: start.start()] + body + text[end + 1 :].lstrip(");")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = _INNER_SPACE.sub("", " ".join(line.split()))
    cells = line.split(delimiter)
    if '"' in line:
        with contextlib.suppress(csv.Error):  # left as they are, the quotes make these cells text
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _best_delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter under which the most text reads as numbers."""
    sample = [line[:4000] for line in lines[:_SAMPLE] + lines[-_SAMPLE:]]

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [_split(line, delimiter) for line in sample]
        numbers = [cell for row in rows for cell in row if spelling(cell) and not cell.endswith(",")]
        splits = any(len(row) > 1 and spelling(row[-1]) for row in rows)
        return sum(character.isdigit() for cell in numbers for character in cell), splits

    options = [d for d in _DELIMITERS if d != decimal or any('"' in line for line in sample)]
    return max(options, key=score)


def split_rows(data: bytes, decimal: str | None, skip_rows: int) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the delimiter."""
    text = _CPP_PAIR.sub(r"\1+\2j", _without_brackets(_decoded(data)))
    numbered = []
    for number, line in enumerate(text.split("\n")[skip_rows:], skip_rows + 1):
        is_comment = line.lstrip().startswith(("#", "%", "//")) and not re.match(r"#([,;\t|]|N/A|[A-Z/0]+[!?])", line)
        content = line.strip().lstrip("#%/") if is_comment else re.split(" [#%] ", line)[0]
        if content.strip(" \t,;|-=:"):
            numbered.append((number, content, is_comment))
    delimiter = _best_delimiter([content for _, content, is_comment in numbered if not is_comment], decimal)
    rows = (Row(number, _split(content, delimiter), is_comment) for number, content, is_comment in numbered)
    return [row for row in rows if row.cells], delimiter
