"""MATLAB files of versions 5 to 7, as in "MAT-File Format" by MathWorks.

SciPy's reader can crash the process on a damaged file, and loads a whole struct or cell array before it tells what is
inside. This one lists sizes first, and reads one array.
"""

import collections
import contextlib
import functools
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..variables import Variable, Variables, needed
from . import values
from .inflating import Extent, MatlabStream

_HEADER_BYTES = 128
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX = 14
_COMPRESSED = 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE = range(1, 6)
_NUMERIC = range(6, 16)
_FUNCTION, _OPAQUE = range(16, 18)
_COMPLEX = 0x800
_LOGICAL = 0x200
_LONGEST_LABEL = 1 << 22  # bytes of a name, of an array's sizes, or of all of a struct's field names
_CHUNK = 1 << 15


def is_matlab(head: bytes) -> bool:
    """Whether a file that starts with these bytes is of version 5, 6 or 7."""
    return head[124:_HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI")


class _Element(NamedTuple):
    type: int
    start: int
    size: int


class _Parser:
    """Walks the elements of one variable."""

    def __init__(self, stream: MatlabStream, extent: Extent, order: str) -> None:
        self._stream = stream
        self._extent = extent
        self._order = order
        self._position = 0

    def _element(self) -> _Element:
        """Step over an element. One of up to 4 bytes may be packed into its own tag."""
        start = self._position
        kind, size = struct.unpack(self._order + "II", self._stream.read(self._extent, start, 8))
        if kind >> 16:
            self._position += 8
            return _Element(kind & 0xFFFF, start + 4, min(kind >> 16, 4))
        self._position += 8 + size + -size % 8
        return _Element(kind, start + 8, size)

    def _label(self) -> bytes:
        element = self._element()
        if element.size > _LONGEST_LABEL:
            raise EOFError("a name is too long")
        return self._stream.read(self._extent, element.start, element.size)

    def _integers(self) -> tuple[int, ...]:
        data = self._label()
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)

    def _numbers(self, parts: list[_Element], shape: tuple[int, ...]) -> np.ndarray:
        """Read a real part and any imaginary one, each in whatever type MATLAB shrank it to."""
        count = math.prod(shape)
        result = np.empty(count, complex if len(parts) == 2 else float)
        for part, target in zip(parts, (result.real, result.imag) if len(parts) == 2 else (result,), strict=True):
            dtype = np.dtype(self._order + _TYPES[part.type])
            if part.size != count * dtype.itemsize:
                raise EOFError("an array's size does not match its shape")
            for first in range(0, count, _CHUNK):
                start = part.start + first * dtype.itemsize
                size = min(_CHUNK, count - first) * dtype.itemsize
                data = self._stream.read(self._extent, start, size, self._position)
                target[first : first + _CHUNK] = np.frombuffer(data, dtype)
        return result.reshape(shape, order="F")

    def _sparse(self, shape: tuple[int, ...], flags: int) -> Variables:
        rows, starts, *numbers = (self._element() for _ in range(4 if flags & _COMPLEX else 3))
        is_logical = bool(flags & _LOGICAL)

        def stored(*parts: _Element) -> np.ndarray:
            count = min(parts[0].size // int(_TYPES[parts[0].type][1]), math.prod(shape) + 1)  # the rest is spare room
            return self._numbers([part._replace(size=count * int(_TYPES[part.type][1])) for part in parts], (count,))

        def entries() -> values.Entries:
            places = stored(rows).astype(np.int32)
            return values.by_columns(places, stored(starts), np.ones(len(places)) if is_logical else stored(*numbers))

        return values.sparse(shape, len(numbers) == 2, entries, "logical" if is_logical else "sparse")

    def _structs(self, name: str, shape: tuple[int, ...]) -> Variables:
        (width,) = self._integers()
        names = self._label()
        fields = []
        seen = collections.Counter[str]()
        for start in range(0, len(names), width or 1):
            field = names[start : start + width].partition(b"\0")[0].decode("latin-1")
            fields.append(f"_{seen[field]}_{field}" if seen[field] else field)  # a repeated name, as SciPy gives it
            seen[field] += 1
        elements = (
            values.struct((field, self.value(f"{name}.{field}")) for field in fields)
            for _ in range(math.prod(shape) if fields else 0)
        )
        return values.cell_array(name, shape, elements)

    def _header(self) -> tuple[int, tuple[int, ...], str]:
        flags = self._integers()[0]
        shape = () if flags & 0xFF == _OPAQUE else self._integers()
        return flags, shape, self._label().decode("latin-1")

    def name(self) -> str:
        """Return the variable's name, which is empty for the store that MATLAB keeps its objects' contents in."""
        self._position = 8
        name = self._header()[2]
        self._position = 0
        return name

    def value(self, name: str) -> Variables:
        """Describe the next value, and step over it."""
        matrix = self._element()
        if matrix.type != _MATRIX:
            raise EOFError(f"{name} is not an array")
        if not matrix.size:
            return {}
        end = self._position
        self._position = matrix.start
        flags, shape, _ = self._header()
        kind = flags & 0xFF
        if kind in _NUMERIC:
            parts = [self._element() for _ in range(2 if flags & _COMPLEX else 1)]
            if flags & _LOGICAL and self._position < end:  # Octave gives a sparse logical matrix a dense class
                self._position = end
                return {}
            read = functools.partial(self._numbers, parts, shape)
            variable = Variable(shape, len(parts) == 2, read, "logical" if flags & _LOGICAL else "dense")
            return {"": variable} if all(shape) else {}
        if kind == _SPARSE:
            return self._sparse(shape, flags)
        if kind == _CELL:
            return values.cell_array(name, shape, (self.value(name) for _ in range(math.prod(shape))))
        if kind == _CHAR:
            self._element()
            return {}
        if kind in (_STRUCT, _OBJECT):
            if kind == _OBJECT:  # of the old kind: a struct with its class's name in front
                self._element()
            return self._structs(name, shape)
        class_name = "function handle" if kind == _FUNCTION else "MATLAB"
        if kind == _OPAQUE:
            self._element()
            class_name = self._label().decode("latin-1")
        self._position = end
        return values.opaque(name, class_name)


@contextlib.contextmanager
def matlab_variables(path: Path, wanted: str | None) -> Iterator[Variables]:
    """List the numeric arrays, with their axes in MATLAB's order."""
    size = path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        stream = MatlabStream(file)
        parsers = {}
        start = _HEADER_BYTES
        while start < size:
            file.seek(start)
            kind, length = struct.unpack(order + "II", file.read(8))
            end = start + 8 + length
            if kind not in (_MATRIX, _COMPRESSED) or not length or end > size:
                raise EOFError(f"no whole variable starts at byte {start:,}")
            extent = Extent(start + 8, end, True) if kind == _COMPRESSED else Extent(start, end, False)
            parser = _Parser(stream, extent, order)
            name = parser.name()
            if name:
                parsers[name] = parser
            start = end
        yield values.named((name, parsers[name].value(name)) for name in needed(parsers, wanted))
        stream.finish()
