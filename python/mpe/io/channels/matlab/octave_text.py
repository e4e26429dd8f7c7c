"""Octave's text files, which its `save` writes by default. Lines such as `# type: matrix` describe each value."""

import contextlib
import functools
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...._checks import shown
from ..variables import Variable, Variables
from . import octave_values, values

_START = re.compile(
    rb"^[#%] name: \S+\r?\n[#%] type: (?:[\w ]*(?:scalar|bool|handle|function|object|lazy_index)\r?\n|"
    rb"[\w ]+\r?\n[#%] (?:rows|ndims|elements|nnz|size|length|classname|base, limit)\b)",
    re.MULTILINE,
)
_KEY = re.compile(rb"\s*[#%] ?(\w+): *([^\n]*)\n?")
_COMMENTS = re.compile(rb"\s*(?:[#%](?! ?name:)[^\n]*)?")
_NEXT_KEY = re.compile(rb"^[#%]|\Z", re.MULTILINE)
_NEXT_NAME = re.compile(rb"^[#%] name: |\Z", re.MULTILINE)
_NUMERIC = re.compile(r"(?:float |u?int\d+ |null_)?(?:sparse )?(?:complex |bool )?(?:diagonal )?(?:matrix|scalar)|bool")
_MISSING = re.compile(rb"NA\b")
_SPACE = re.compile(rb"\s|\Z")
_PUNCTUATION = bytes.maketrans(b"(,)", b"   ")
_CHUNK = 1 << 18


def is_octave_text(head: bytes) -> bool:
    """Whether a file starts with nothing but comments before Octave's description of a value."""
    start = _START.search(head)
    return start is not None and all(line.strip()[:1] in b"#%" for line in head[: start.start()].splitlines())


class _Parser:
    """Walks the descriptions. Numbers are parsed only when their array is read."""

    def __init__(self, data: bytes) -> None:
        self._data = data.replace(b"\r\n", b"\n") if data[: data.find(b"\n")].endswith(b"\r") else data
        self._position = 0

    def _damage(self, cause: str, position: int) -> ValueError:
        line = self._data.count(b"\n", 0, position) + 1
        return ValueError(f"this Octave text file is damaged or cut short near line {line}: {cause}.")

    def _until(self, pattern: re.Pattern[bytes]) -> tuple[int, int]:
        """Step to the next match, and return the span passed over."""
        start = self._position
        found = pattern.search(self._data, self._position)
        self._position = found.start() if found else len(self._data)
        return start, self._position

    def _skip_comments(self) -> None:
        while (found := _COMMENTS.match(self._data, self._position)) and found.end() > self._position:
            self._position = found.end()

    def _has(self, key: str) -> bool:
        found = _KEY.match(self._data, self._position)
        return found is not None and found[1] == key.encode()

    def _word(self, key: str) -> str:
        found = _KEY.match(self._data, self._position)
        if not found or found[1] != key.encode():
            raise self._damage(f'"# {key}:" is missing', self._position)
        self._position = found.end()
        return found[2].decode("latin-1").strip()

    def _size(self, text: str) -> int:
        if not re.fullmatch("[0-9]{1,18}", text):
            raise self._damage(f"{shown(text)} is not a size", self._position - 1)
        return int(text)

    def _count(self, key: str) -> int:
        return self._size(self._word(key))

    def _line(self) -> str:
        start = self._position
        end = self._data.find(b"\n", start)
        self._position = len(self._data) if end < 0 else end + 1
        return self._data[start : self._position].decode("latin-1")

    def _shape(self) -> tuple[int, ...]:
        if not self._has("ndims"):
            return self._count("rows"), self._count("columns")
        axes = self._count("ndims")
        sizes = self._line().split(maxsplit=32)
        if len(sizes) != axes or not 2 <= axes <= 32:
            raise self._damage(f"{axes} sizes should follow ndims, from 2 to 32", self._position - 1)
        return tuple(self._size(size) for size in sizes)

    def _numbers(self, name: str, span: tuple[int, int], count: int, pairs: int = 0) -> np.ndarray:
        """Parse `count` real numbers, among which are `pairs` complex ones written as (re,im)."""
        start, end = span
        result = np.empty(min(count, end - start))
        filled = 0
        while start < end:
            space = _SPACE.search(self._data, min(start + _CHUNK, end), end)
            stop = space.start() if space else end
            words = _MISSING.sub(b"NaN", self._data[start:stop]).translate(_PUNCTUATION).split()
            try:
                numbers = [float(word) for word in words]
            except ValueError as error:
                raise self._damage(f"{name} holds {str(error).partition(': b')[2][:40]}", start) from None
            if filled + len(numbers) <= len(result):
                result[filled : filled + len(numbers)] = numbers
            filled += len(numbers)
            start = stop
        if filled != count or any(self._data.count(mark, *span) != pairs for mark in (b"(", b",", b")")):
            raise self._damage(f"{name} does not hold the {count - pairs:,} numbers that it states", span[0])
        if end == len(self._data) and self._data[-1:].isdigit():
            warnings.warn(f"The file ends within a line, so the last number of {name} may be cut short.", stacklevel=2)
        return result

    def _values(self, name: str, kind: str, span: tuple[int, int], count: int) -> np.ndarray:
        pairs = count if "complex" in kind else 0
        numbers = self._numbers(name, span, count + pairs, pairs)
        if kind.startswith("float"):
            with np.errstate(over="ignore"):
                numbers[:] = numbers.astype(np.float32)
        return numbers.view(complex) if pairs else numbers

    def _dense(self, name: str, kind: str, span: tuple[int, int], shape: tuple[int, ...], by_rows: bool) -> np.ndarray:
        return self._values(name, kind, span, math.prod(shape)).reshape(shape, order="C" if by_rows else "F")

    def _matrix(self, name: str, kind: str) -> Variables:
        count = self._count("nnz") if "sparse" in kind else 0
        by_rows = not self._has("ndims")
        shape = self._shape() if kind.endswith("matrix") else (1, 1)
        span = self._until(_NEXT_KEY)
        is_complex = "complex" in kind
        rank = "logical" if "bool" in kind else "sparse" if "sparse" in kind else "dense"
        if "sparse" not in kind and "diagonal" not in kind:
            read = functools.partial(self._dense, name, kind, span, shape, by_rows)
            return {"": Variable(shape, is_complex, read, rank)} if all(shape) else {}

        def entries() -> values.Entries:
            if "diagonal" in kind:
                diagonal = self._values(name, kind, span, min(shape))
                return np.arange(len(diagonal)), np.arange(len(diagonal)), diagonal
            width = 4 if is_complex else 3
            table = self._numbers(name, span, count * width, count if is_complex else 0).reshape(-1, width)
            stored = table[:, 2:].copy().view(complex if is_complex else float)
            return table[:, 0] - 1, table[:, 1] - 1, stored[:, 0]

        return values.sparse(shape, is_complex, entries, rank)

    def _permutation(self, name: str) -> Variables:
        size = self._count("size")
        by_columns = self._word("orient") == "c"
        span = self._until(_NEXT_KEY)

        def entries() -> values.Entries:
            given = self._numbers(name, span, size) - 1
            counted = np.arange(size)
            return (given, counted, np.ones(size)) if by_columns else (counted, given, np.ones(size))

        return values.sparse((size, size), False, entries, "dense")

    def _skip_string(self) -> None:
        """Step over characters by their count, since they may look like anything."""
        if not self._has("elements"):
            length = self._count("length") if self._has("length") else math.prod(self._shape())
            self._position = min(self._position + length, len(self._data))
            return
        for _ in range(self._count("elements")):
            length = self._count("length")
            self._position = min(self._position + length, len(self._data))

    def _cells(self, name: str) -> Variables:
        shape = self._shape()
        return values.cell_array(name, shape, (self._variable(name)[1] for _ in range(math.prod(shape))))

    def _fields(self, name: str) -> Variables:
        """Describe a struct. In a struct array, each field is a cell array of its shape."""
        if self._has("classname"):
            self._word("classname")
        if self._has("ndims"):
            self._shape()
        return values.struct(self._variable(name) for _ in range(self._count("length")))

    def _skip_function(self, name: str) -> None:
        for key in ("octaveroot", "path", "subtype"):
            if self._has(key):
                self._word(key)
        self._until(_NEXT_KEY)
        if self._has("length"):  # the variables that it captured
            self._fields(name)
        elif self._has("rows"):  # the functions that it lies within
            self._cells(name)

    def _value(self, name: str, kind: str) -> Variables:
        if _NUMERIC.fullmatch(kind):
            return self._matrix(name, kind)
        if kind == "permutation matrix":
            return self._permutation(name)
        if kind.endswith("range"):
            columns = self._line().count(",") + 1
            base, limit, step = self._numbers(name, self._until(_NEXT_KEY), max(columns, 3))[:3].tolist()
            return octave_values.number_range(base, limit, step)
        if kind == "cell":
            return self._cells(name)
        if kind in ("struct", "scalar struct", "class"):
            return self._fields(name)
        if kind == "lazy_index":
            return self._variable(name)[1]
        if kind.endswith("string"):
            self._skip_string()
            return {}
        if kind == "function handle":
            self._skip_function(name)
        else:
            self._until(_NEXT_NAME)
        return values.opaque(name, kind)

    def _variable(self, parent: str = "") -> tuple[str, Variables]:
        self._skip_comments()
        name = self._word("name")
        kind = self._word("type").removeprefix("global ")
        whole_name = parent if name == "<cell-element>" else f"{parent}.{name}".lstrip(".")
        return name, self._value(whole_name, kind)

    def variables(self) -> Iterator[tuple[str, Variables]]:
        """Yield every variable of the file."""
        while self._position < len(self._data):
            yield self._variable()
            self._skip_comments()


@contextlib.contextmanager
def octave_text_variables(path: Path, wanted: str | None) -> Iterator[Variables]:
    """List the numeric arrays. Of variables that `save -append` gave one name, the last counts, as in Octave."""
    yield values.named(dict(_Parser(path.read_bytes()).variables()).items())
