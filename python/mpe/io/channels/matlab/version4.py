"""MATLAB files of version 4. SciPy reads the matrices, but cannot tell such a file from raw samples."""

import collections
import contextlib
import functools
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..variables import Variable, Variables, check_size
from . import values

_ITEM_BYTES = (8, 4, 4, 2, 2, 1)
_FULL, _TEXT, _SPARSE = range(3)
_LONGEST_HEADER = 512


class _Header(NamedTuple):
    name: str
    kind: int
    shape: tuple[int, int]
    is_complex: bool
    size: int  # in bytes, with the matrix


def _header(data: bytes) -> _Header | None:
    for machine, order in enumerate("<>"):
        code, rows, columns, imaginary, length = struct.unpack(order + "5I", data[:20].ljust(20, b"\0"))
        precision, kind = divmod(code - 1000 * machine, 10)
        name = re.fullmatch(rb"([!-~]+)\0+", data[20 : 20 + length])
        if name and 0 <= precision <= 5 and kind <= _SPARSE and imaginary <= 1 and length <= len(data) - 20:
            parts = 2 if imaginary and kind != _SPARSE else 1
            size = 20 + length + parts * rows * columns * _ITEM_BYTES[precision]
            return _Header(name[1].decode(), kind, (rows, columns), parts == 2, size)
    return None


def is_matlab4(head: bytes) -> bool:
    """Whether a file that starts with these bytes is of version 4."""
    header = _header(head[:_LONGEST_HEADER])
    return header is not None and header.name.isidentifier()


def _read(path: Path, name: str, copies: int) -> Any:
    """Return the last of the matrices of this name. SciPy stops when it has met as many as it was asked for."""
    import scipy.io

    with path.open("rb") as file:
        return scipy.io.loadmat(file, variable_names=[name] * copies)[name]


@contextlib.contextmanager
def matlab4_variables(path: Path, wanted: str | None) -> Iterator[Variables]:
    """List the numeric matrices. SciPy's `whosmat` does not tell which are complex."""
    found: dict[str, Variables] = {}
    copies = collections.Counter[str]()
    size = path.stat().st_size
    with path.open("rb") as file:
        while (start := file.tell()) < size:
            header = _header(file.read(_LONGEST_HEADER))
            if header is None or start + header.size > size:
                raise EOFError(f"no whole variable starts at byte {start:,}")
            file.seek(start + header.size)
            copies[header.name] += 1
            read = functools.partial(_read, path, header.name, copies[header.name])
            if header.kind == _SPARSE:
                check_size(header.shape)
                matrix = read()
                variable = Variable(matrix.shape, matrix.dtype.kind == "c", matrix.toarray, "sparse")
                found[header.name] = {"": variable} if all(matrix.shape) else {}
            elif header.kind == _FULL and all(header.shape):
                found[header.name] = {"": Variable(header.shape, header.is_complex, read)}
    yield values.named(found.items())
