"""Real and complex numbers as people and programs spell them."""

import functools
import math
import re
from collections.abc import Iterable

from ...._checks import shown

_LONGEST = 120
_UNSIGNED = r"(?:(?:\d[\d.,']*|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"
_IMAGINARY = rf"(?:({_UNSIGNED})?\*?[ij]|[ij]\*?({_UNSIGNED}))"
_NUMBER = re.compile(rf"([+-]?{_UNSIGNED})(?:([+-]{{1,2}}){_IMAGINARY})?|([+-]?){_IMAGINARY}", re.ASCII)
_GROUPED = {
    point: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}']\d{{3}})+(?:[{point}]\d*)?") for point, group in (".,", ",.")
}
_SPLIT_DIGITS = re.compile(r"\d (?!\d{3}(?!\d))[\d.,]|[.,]\d+ \d")  # a space that cannot be grouping thousands
_MISSING = {"na", "n/a", "#n/a", "null", "none"}
_NEARLY = re.compile(r"[-+(]?[\d.]+([^-:/]*|.*[ij]\)?)$|#.")  # a mistyped number, unlike a date or a time

EMPTY, WORD, GARBLED, WHOLE, REAL, COMPLEX = range(6)  # the kinds of cell. WHOLE is digits alone.


def spelling(cell: str) -> tuple[str, str | None] | None:
    """Split a cell into the texts of its real and imaginary parts, or return None if it is no number."""
    if len(cell) > _LONGEST or (" " in cell and _SPLIT_DIGITS.search(cell)):
        return None
    text = cell.replace(" ", "").lower().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
        if not text.endswith(("i", "j")) and not text.startswith(("nan", "inf")):
            return None  # accountants' brackets mean a minus sign; NumPy's enclose a complex number
    if text in _MISSING:
        return "nan", None
    match = _NUMBER.fullmatch(text)
    if match is None or (text[0] in "ij" and text.lstrip("ij").isdigit()) or text in ("i", "j"):  # I1 is a name
        return None
    real, sign, before, after, lone_sign, lone_before, lone_after = match.groups()
    if real is not None and sign is None:
        return real, None
    signs = sign or lone_sign
    return real or "0", ("-" if signs.count("-") == 1 else "") + (before or after or lone_before or lone_after or "1")


def decimal_mark(cells: Iterable[str], usual: str | None) -> str:
    """Work out the decimal mark from the numbers' texts. `usual` settles what they leave open, as in 1,234."""
    undecided = None
    for part in (part for cell in cells for part in spelling(cell) or () if part):
        mark = "," if part.rfind(",") > part.rfind(".") else "." if "." in part else None
        if mark is None:
            continue
        other = "." if mark == "," else ","
        if part.count(mark) > 1:
            return other
        if not _GROUPED[other].fullmatch(part):
            return mark
        if undecided is None or mark == ",":
            undecided = part
    if undecided is None or "," not in undecided:
        return "."
    if usual is None:
        raise ValueError(f'{shown(undecided)} has a decimal or a thousands comma. Give `decimal=","` or ".".')
    return usual


def _real(text: str, mark: str) -> float:
    group = "," if mark == "." else "."
    if group in text or "'" in text:
        if not _GROUPED[mark].fullmatch(text):
            raise ValueError
        text = text.replace(group, "").replace("'", "")
    value = float(text.replace(",", ".").replace("d", "e"))
    if math.isinf(value) and "inf" not in text:
        raise ValueError
    return value


@functools.lru_cache(4096)
def parse(cell: str, mark: str = ".") -> tuple[int, float, float]:
    """Return a cell's kind, and its real and imaginary parts."""
    parts = spelling(cell)
    if parts is None:
        return GARBLED if _NEARLY.match(cell) else WORD if cell else EMPTY, 0, 0
    kind = COMPLEX if parts[1] else WHOLE if cell.isdecimal() else REAL
    try:
        return kind, _real(parts[0], mark), _real(parts[1], mark) if parts[1] else 0
    except ValueError:  # it overflows, or does not fit the decimal mark
        return GARBLED, 0, 0
