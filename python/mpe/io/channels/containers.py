"""Files that hold named arrays: which kind a file is, and reading the array chosen."""

import dataclasses
import io
import re
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from .exported import is_export, read_export
from .matlab.octave_text import is_octave_text, octave_text_variables
from .matlab.version4 import is_matlab4, matlab4_variables
from .matlab.version5 import is_matlab, matlab_variables
from .numpy_files import npy_variables, npz_variables
from .options import Found, Options
from .text.reader import read_text
from .variables import Variables, choose

_HDF5 = b"\x89HDF\r\n\x1a\n"

Lister = Callable[[Path, str | None], AbstractContextManager[Variables]]


def lister_for(head: bytes) -> Lister | None:
    """Return the function that lists the arrays of a file that starts so. h5py loads only when needed."""
    if head.startswith(b"\x93NUMPY"):
        return npy_variables
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return npz_variables
    if is_matlab(head):
        return matlab_variables
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        from .hdf5.reader import hdf5_variables

        return hdf5_variables
    if is_matlab4(head):
        return matlab4_variables
    return octave_text_variables if is_octave_text(head) else None


def _is_from_matlab(lister: Lister, path: Path) -> bool:
    if lister in (npy_variables, npz_variables):
        return False
    if lister in (matlab_variables, matlab4_variables, octave_text_variables):
        return True
    from .hdf5.reader import is_column_major

    return is_column_major(path)


def _is_plain_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_HDF5)) == _HDF5  # MATLAB puts a header of its own first


def _warn(doubt: str) -> None:
    warnings.warn(doubt, stacklevel=2)


def read_container(lister: Lister, path: Path, options: Options) -> Found:
    """Read the array asked for, or else the only one that can be the channels."""
    try:
        with lister(path, options.variable) as variables:
            if is_export(variables, options):
                return read_export(variables, options, path.name)
            array = choose(variables, options.variable)
        is_from_matlab = _is_from_matlab(lister, path)
    except (ValueError, MemoryError, Warning):
        raise
    except RecursionError:
        raise ValueError("its cells or structs are nested too deeply. Save the array by itself.") from None
    except Exception as error:  # each library has many exceptions of its own for a damaged file
        raise ValueError(f"it is damaged or cut short ({type(error).__name__}: {error}).") from error
    is_real_table = lister is octave_text_variables and array.ndim == 2 and not np.iscomplexobj(array)
    if is_real_table and options.layout not in (None, "complex"):
        table = io.BytesIO()
        np.savetxt(table, array, "%.17g")
        return read_text(table.getvalue(), dataclasses.replace(options, decimal=".", skip_rows=0, header=False))
    if options.layout not in (None, "complex") or options.dtype:
        _warn(
            f"{path.name} states its own type, so `layout` and `dtype` were ignored. "
            "An axis of re and im is c in `axes`."
        )
    is_reversed = re.search("a.*u", options.axes or "") is not None
    is_by_path = "/" in (options.variable or "")
    if is_from_matlab and is_reversed and not is_by_path and _is_plain_hdf5(path):
        _warn(f"{path.name} has the axes that Octave shows. If `axes={options.axes!r}` was to reverse them, drop it.")
    return Found(array, options.axes, is_from_matlab)
