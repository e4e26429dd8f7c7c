"""HDF5, including MATLAB's version 7.3."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from ..matlab import values
from ..variables import Variables, needed
from . import datasets, octave
from .datasets import members, numbers, text

_OLD_STYLE_OBJECT = 2  # which is stored as a struct


class _Walker:
    """Describes values. Each is visited once, however many references lead to it, and a loop of them holds nothing."""

    def __init__(self, file: h5py.File, is_matlab: bool) -> None:
        self._file = file
        self._is_matlab = is_matlab
        self._seen: dict[int, Variables] = {}

    def value(self, name: str, item: h5py.HLObject) -> Variables:
        address = h5py.h5o.get_info(item.id).addr
        if address not in self._seen:
            self._seen[address] = {}
            self._seen[address] = self._describe(name, item)
        return self._seen[address]

    def _describe(self, name: str, item: h5py.HLObject) -> Variables:
        attributes = item.attrs
        class_name = text(attributes.get("MATLAB_class", ""))
        if class_name == "char" or "MATLAB_empty" in attributes:
            return {}
        if class_name == "function_handle" or (
            attributes.get("MATLAB_object_decode", _OLD_STYLE_OBJECT) != _OLD_STYLE_OBJECT
        ):
            return values.opaque(name, class_name)
        if "MATLAB_sparse" in attributes:
            return _sparse(item, "logical" if class_name == "logical" else "sparse")
        if isinstance(item, h5py.Group):  # a struct, or a struct array with references in each field
            return values.struct((field, self.value(f"{name}.{field}", item[field])) for field in members(item))
        if not isinstance(item, h5py.Dataset) or not item.size:
            return {}
        column_major = self._is_matlab or bool(class_name)
        if h5py.check_ref_dtype(item.dtype) is None:
            return datasets.array(name, item, column_major, "logical" if class_name == "logical" else "dense")
        references = datasets.contents(item)
        references = references.T if column_major else references
        cells = (self.value(name, self._file[reference]) if reference else {} for reference in references.T.flat)
        return values.cell_array(name, references.shape, cells)


def _sparse(group: h5py.Group, kind: str) -> Variables:
    def entries() -> values.Entries:
        rows, stored = (numbers(group[part]) if part in group else np.zeros(0) for part in ("ir", "data"))
        return values.by_columns(rows, numbers(group["jc"]), stored)

    shape = int(group.attrs["MATLAB_sparse"]), int(group["jc"].size) - 1
    return values.sparse(shape, "data" in group and bool(group["data"].dtype.names), entries, kind)


def _is_matlab(file: h5py.File) -> bool:
    with Path(file.filename).open("rb") as start:
        return start.read(6) == b"MATLAB"


def is_column_major(path: Path) -> bool:
    """Whether MATLAB or Octave wrote this HDF5 file."""
    with h5py.File(path, "r") as file:
        return _is_matlab(file) or octave.is_octave(file)


@contextlib.contextmanager
def hdf5_variables(path: Path, wanted: str | None) -> Iterator[Variables]:
    """List the numeric datasets by path, or for MATLAB and Octave by `struct.field`."""
    with h5py.File(path, "r") as file:
        is_matlab = _is_matlab(file)
        walker = _Walker(file, is_matlab)
        found = {}

        def visit(name: str, item: h5py.HLObject) -> None:
            if isinstance(item, h5py.Dataset) and not name.startswith("#"):
                found[name] = walker.value(name, item)

        is_octave = not is_matlab and octave.is_octave(file)
        if is_octave and "/value" in (wanted or ""):
            is_octave = False
            warnings.warn(
                "Read a dataset of Octave's by its path, so its axes are Octave's in reverse. "
                "Name the variable as Octave does, to get its own axes.",
                stacklevel=1,
            )
        if is_matlab or is_octave:
            describe = walker.value if is_matlab else octave.value
            names = needed([name for name in members(file) if not name.startswith("#")], wanted)
            found = {name: describe(name, file[name]) for name in names}
        else:
            file.visititems(visit)
        yield values.named(found.items())
