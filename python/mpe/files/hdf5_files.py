"""HDF5, including MATLAB's version 7.3, which stores every array with its axes reversed."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from .variables import Variable, check_size, numeric, stacked, unusable

_DEEPEST_CELL = 4


def _describe(name: str, item: h5py.HLObject, matlab: bool, depth: int = 0) -> Variable | None:
    if not isinstance(item, h5py.Dataset) or not item.size or "MATLAB_empty" in item.attrs:
        return None
    if item.attrs.get("MATLAB_class") in (b"char", b"logical", "char", "logical"):
        return None
    if item.external or item.is_virtual:
        return unusable(f"{name} keeps its data in other files, which are not opened. Save it as a plain dataset.")
    shape = item.shape[::-1] if matlab else item.shape

    def read() -> np.ndarray:
        return np.asarray(item[()]).T if matlab else np.asarray(item[()])

    if h5py.check_ref_dtype(item.dtype) is None:
        return numeric(shape, item.dtype, read)
    if depth == _DEEPEST_CELL:
        return None
    check_size(shape)
    cells = []
    for reference in read().flat:
        cells.append(_describe(name, item.file[reference], matlab, depth + 1) if reference else None)
        if cells[-1] is None:
            return None
    return stacked(name, shape, cells)


@contextlib.contextmanager
def hdf5_variables(path: Path) -> Iterator[dict[str, Variable]]:
    """List the numeric datasets by path, or for MATLAB by `struct.field`."""
    with path.open("rb") as file:
        matlab = file.read(6) == b"MATLAB"
    variables = {}

    def visit(name: str, item: h5py.HLObject) -> None:
        reversed_axes = matlab or "MATLAB_class" in item.attrs
        if not name.startswith("#") and (variable := _describe(name, item, reversed_axes)):
            variables[name.replace("/", ".") if matlab else name] = variable

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        yield variables
