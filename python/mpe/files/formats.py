"""Recognising a channel file by its contents, and handing it to its reader."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from .._limits import MAX_TEXT_BYTES, largest_array
from . import records
from .numpy_files import npy_variables, npz_variables
from .options import Found, Options
from .text_files import read_text
from .variables import Variable, check_size, choose

_RAW_SUFFIXES = {".c64", ".cf32", ".fc32", ".cfile", ".iq", ".raw", ".bin", ".dat", ".sigmf-data", ""}
_HDF5 = b"\x89HDF\r\n\x1a\n"

Lister = Callable[[Path], AbstractContextManager[dict[str, Variable]]]


def _lister(path: Path, head: bytes) -> Lister | None:
    """Return the function that lists a binary container's arrays. SciPy and h5py load only when needed."""
    if head.startswith(b"\x93NUMPY"):
        return npy_variables
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return npz_variables
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        from .hdf5_files import hdf5_variables

        return hdf5_variables
    if _is_binary(head) and (head.startswith(b"MATLAB") or path.suffix.lower() == ".mat"):
        from .matlab_files import matlab_variables

        return matlab_variables
    if path.suffix.lower() in (".pkl", ".pickle") or (head[:1] == b"\x80" and b"numpy" in head[:80]):
        raise ValueError("it is a pickle, which is never loaded. Save the array with np.save.")
    if path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5"):
        raise ValueError(f"it does not start as a {path.suffix} file does, so it is damaged or misnamed.")
    return None


def _is_binary(head: bytes) -> bool:
    wide_text = head.startswith((b"\xff\xfe", b"\xfe\xff")) and head.count(0) > len(head) // 3
    return not wide_text and any(byte < 9 or (13 < byte < 32 and byte != 26) for byte in head)


def _from_container(lister: Lister, path: Path, variable: str | None) -> np.ndarray:
    try:
        with lister(path) as variables:
            return choose(variables, variable)
    except ValueError:
        raise
    except Exception as error:  # each library has many exceptions of its own for a damaged file
        raise ValueError(f"it is damaged or cut short ({type(error).__name__}: {error}).") from error


def _raw(path: Path, size: int, shape: Sequence[int] | None) -> np.ndarray:
    if shape is None:
        raise ValueError(
            "it is no known format. If it is raw complex64 from a File Sink, give shape=(users, antennas) (--shape)."
        )
    if size % 8:
        raise ValueError(f"its {size:,} bytes are not a whole number of 8-byte complex64 samples.")
    check_size((size // 8,))
    return np.fromfile(path, "<c8")


def read_array(path: Path, options: Options) -> Found:
    """Read a file of any known format."""
    size, axes, shape = path.stat().st_size, options.axes, options.shape
    if not path.is_file() or not size:
        raise ValueError("it is empty." if path.is_file() else "it is not a regular file.")
    if size > (limit := largest_array()):
        raise ValueError(f"its {size / 2**30:.1f} GiB are past the limit of {limit / 2**30:.2g} GiB. Split it.")
    with path.open("rb") as file:
        head = file.read(4096)
    if lister := _lister(path, head):
        return Found(_from_container(lister, path, options.variable), axes, head.startswith(b"MATLAB"))
    if records.is_record(head):
        array = records.replay(path, band="f" in (axes or ""))
        if array.ndim == 4 and (axes := str(axes).rjust(4, "s")) != "sfua":
            raise ValueError('a record knows its own axes. Give axes="sfua" to keep its subcarriers (--axes).')
        return Found(array, axes or "sua")
    if path.suffix.lower() == ".c64" or (_is_binary(head) and (shape or path.suffix.lower() in _RAW_SUFFIXES)):
        return Found(_raw(path, size, shape), axes)
    if size > MAX_TEXT_BYTES:
        raise ValueError(f"its {size >> 20:,} MiB are past the limit of {MAX_TEXT_BYTES >> 20} MiB for text. Use .npy.")
    return read_text(path.read_bytes(), options)
