"""`load_channels`: recognise a file by its contents, read it, and order its axes."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import _checks
from .._arrays import ComplexArray
from .axes import arrange
from .formats import read_array
from .options import Options
from .text_files import LAYOUTS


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
    dtype: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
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
    try:
        array, axes, is_matlab = read_array(
            path, Options(variable, axes, shape, dtype, layout, decimal, skip_rows, header, index)
        )
        if is_matlab and not (axes or shape) and array.ndim == 3:
            _warn_of_matlab_order(array.shape)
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
