"""MATLAB files of version 4: matrices one after another, each behind five integers and its name."""

import contextlib
import functools
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..variables import Variable, Variables, check_size, from_parts
from . import values as matlab_values

_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_FULL, _TEXT, _SPARSE = range(3)
_LONGEST_HEADER = 512


class _Matrix(NamedTuple):
    name: str
    kind: int
    dtype: np.dtype
    shape: tuple[int, int, int]  # parts, columns, rows
    start: int


def _header(data: bytes, offset: int = 0) -> _Matrix | None:
    for machine, order in enumerate("<>"):
        code, rows, columns, is_complex, length = struct.unpack(order + "5I", data[:20].ljust(20, b"\0"))
        precision, kind = divmod(code - 1000 * machine, 10)
        name = re.fullmatch(rb"([!-~]+)\0+", data[20 : 20 + length])
        if name and 0 <= precision < len(_TYPES) and kind <= _SPARSE and is_complex <= 1 and length <= len(data) - 20:
            dtype, parts = np.dtype(order + _TYPES[precision]), 1 + (is_complex and kind != _SPARSE)
            return _Matrix(name[1].decode(), kind, dtype, (parts, columns, rows), offset + 20 + length)
    return None


def is_matlab4(head: bytes) -> bool:
    """Whether a file that starts with these bytes is of version 4."""
    return (matrix := _header(head[:_LONGEST_HEADER])) is not None and matrix.name.isidentifier()


def _read(path: Path, matrix: _Matrix) -> np.ndarray:
    parts, columns, rows = matrix.shape
    check_size((rows, columns))
    array = np.fromfile(path, matrix.dtype, parts * columns * rows, offset=matrix.start).reshape(matrix.shape)
    return (from_parts(*array) if parts == 2 else array[0]).T


def _sparse(table: np.ndarray) -> Variables:
    """Describe a table of row, column, real part and any imaginary part, whose last line gives the shape."""
    if not np.isfinite(table[:, :2]).all():
        raise EOFError("a sparse matrix has no place for an entry")
    entries, is_complex = table[:-1].T, table.shape[1] == 4
    values = from_parts(*entries[2:]) if is_complex else entries[2]
    shape = int(table[-1, 0]), int(table[-1, 1])
    return matlab_values.sparse(shape, is_complex, lambda: (entries[0] - 1, entries[1] - 1, values))


@contextlib.contextmanager
def matlab4_variables(path: Path, wanted: str | None) -> Iterator[Variables]:
    """List the numeric matrices."""
    values, start, size = {}, 0, path.stat().st_size
    with path.open("rb") as file:
        while start < size:
            file.seek(start)
            matrix = _header(file.read(_LONGEST_HEADER), start)
            if matrix is None:
                raise EOFError(f"no variable starts at byte {start:,}")
            parts, columns, rows = matrix.shape
            if (start := matrix.start + parts * columns * rows * matrix.dtype.itemsize) > size:
                raise EOFError(f"{matrix.name} ends early")
            if matrix.kind == _SPARSE:
                values[matrix.name] = _sparse(_read(path, matrix))
            elif matrix.kind == _FULL and rows and columns:
                read = functools.partial(_read, path, matrix)
                values[matrix.name] = {"": Variable((rows, columns), parts == 2, read)}
    yield matlab_values.named(values.items())
