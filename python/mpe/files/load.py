"""`load_channels`: recognise a file by its contents, read it, and order its axes."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from .. import _checks
from .._arrays import ComplexArray
from .._limits import MAX_FILE_BYTES, MAX_TEXT_BYTES
from . import records
from .axes import arrange
from .numpy_files import npy_variables, npz_variables
from .text_layout import LAYOUTS, channels_from
from .text_table import read_table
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


def _checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    sizes = tuple(_checks.integer("each size in shape", size, -1) for size in np.atleast_1d(shape).tolist())
    if len(sizes) < 2 or 0 in sizes or sizes.count(-1) > 1:
        raise ValueError(f"shape must be like (users, antennas), with at most one -1, but got {_checks.shown(shape)}.")
    return sizes


def _without_nan(H: ComplexArray, name: str) -> ComplexArray:
    sound = np.isfinite(H).all(axis=(-2, -1))
    finite = sound.reshape(len(H), -1).any(axis=1)
    if not finite.any():
        *_, user, antenna = np.argwhere(~np.isfinite(H))[0]
        raise ValueError(f"every snapshot holds NaN or infinity, first at user {user}, antenna {antenna} (from 0).")
    if H.ndim == 4 and (gaps := (~sound[finite]).any(axis=0).sum()):
        H[~sound] = 0
        warnings.warn(
            f"Set {gaps:,} of {H.shape[1]:,} subcarriers of {name} to zero where they hold NaN or infinity.",
            stacklevel=3,
        )
    if finite.all():
        return H
    warnings.warn(
        f"Skipped {(~finite).sum():,} of {len(H):,} snapshots of {name}: they hold NaN or infinity.", stacklevel=3
    )
    return H[finite]


def load_channels(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    shape: Sequence[int] | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    skip_rows: int = 0,
) -> ComplexArray:
    """Read channels as (snapshots, users, antennas), at the file's own scale.

    It reads NumPy, MATLAB and HDF5 files, text tables, raw complex64 and gr-mpe's records.
    Snapshots that hold NaN are skipped, with a warning that counts them. An ambiguous file raises
    a ValueError that names the option to give.

    Args:
        path: The file.
        variable: The array to read, or "RE,IM" for one that is stored in two parts.
        axes: A letter per axis: s (snapshot), u (user), a (antenna), c (real and imaginary part).
            By default the last two axes are users and antennas, and the others are snapshots. With f
            (subcarrier) the result is (snapshots, subcarriers, users, antennas), and NaN zeroes its subcarrier.
        shape: (users, antennas), to cut a raw file or a flat list into snapshots.
        layout: For text: "complex", "pairs" (re, im, re, im), "halves" (re, re, im, im) or "long".
        decimal: For text: "." or ",".
        skip_rows: For text: lines to pass over at the top.
    """
    path = Path(path).expanduser()
    shape = None if shape is None else _checked_shape(shape)
    layout = layout and _checks.choice("layout", layout, LAYOUTS)
    decimal = decimal and _checks.choice("decimal mark", decimal, (".", ","))
    skip_rows = _checks.integer("skip_rows", skip_rows)
    size = path.stat().st_size
    try:
        if not path.is_file() or not size:
            raise ValueError("it is empty." if path.is_file() else "it is not a regular file.")
        if size > MAX_FILE_BYTES:
            raise ValueError(f"its {size / 2**30:.1f} GiB are past the limit of {MAX_FILE_BYTES >> 30} GiB. Split it.")
        with path.open("rb") as file:
            head = file.read(4096)
        if lister := _lister(path, head):
            array = _from_container(lister, path, variable)
            if head.startswith(b"MATLAB") and not (axes or shape) and array.ndim == 3:
                _warn_of_matlab_order(array.shape)
        elif records.is_record(head):
            array = records.replay(path, band="f" in (axes or ""))
            if array.ndim == 4 and (axes := str(axes).rjust(4, "s")) != "sfua":
                raise ValueError('a record knows its own axes. Give axes="sfua" to keep its subcarriers (--axes).')
        elif path.suffix.lower() == ".c64" or (_is_binary(head) and (shape or path.suffix.lower() in _RAW_SUFFIXES)):
            array = _raw(path, size, shape)
        elif size > MAX_TEXT_BYTES:
            raise ValueError(
                f"its {size >> 20:,} MiB are past the limit of {MAX_TEXT_BYTES >> 20} MiB for text. Use .npy."
            )
        else:
            array = channels_from(read_table(path.read_bytes(), decimal, skip_rows), layout, shape is not None)
            if array.ndim == 3 and axes:
                axes = axes.rjust(3, "s")
        return _without_nan(arrange(array, axes, shape), path.name)
    except ValueError as error:
        raise ValueError(f"cannot read {path.name}: {error}") from None


def _warn_of_matlab_order(shape: tuple[int, ...]) -> None:
    if shape[2] > max(shape[:2]):
        warnings.warn(
            f"Read the array of shape {shape} as (snapshots, users, antennas). If its snapshots are last, "
            'as is common in MATLAB, give axes="uas" (--axes).',
            stacklevel=3,
        )
