"""`load_channels`: recognise a file by its contents, read it, and order its axes."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ... import _checks
from ..._arrays import ComplexArray
from .axes import arrange, warn_of_order
from .choice import Places, chosen, without_empty, without_nan
from .formats import read_array
from .options import Options
from .text.reader import LAYOUTS


def _checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    sizes = tuple(_checks.integer("each size in shape", size, -1) for size in np.atleast_1d(shape).tolist())
    if len(sizes) < 2 or 0 in sizes or sizes.count(-1) > 1:
        raise ValueError(f"shape must be like (users, antennas), with at most one -1, but got {_checks.shown(shape)}.")
    return sizes


def _arranged(path: Path, options: Options) -> ComplexArray:
    array, axes, is_matlab = read_array(path, options)
    H = arrange(array, axes, options.shape)
    if not (axes or options.shape):
        warn_of_order(array.shape, is_matlab)
    return H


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
    snapshots: Places = None,
    subcarriers: Places = None,
    users: Places = None,
    antennas: Places = None,
    flat: bool = False,
    skip_empty: bool = False,
) -> ComplexArray:
    """Read channels as (snapshots, users, antennas), at the file's own scale.

    It reads NumPy, MATLAB, Octave and HDF5 files, text tables, raw samples, SigMF and gr-mpe's records.
    A file from `gr-mpe export` needs no options, and a band in one keeps its subcarriers, as with f in `axes`.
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
        dtype: For a raw file: the sample type, such as "complex128" or "ci16_le". The default is complex64.
        header, index: For text: whether the first row names the columns, and whether the first column numbers
            the rows. Left out, a doubt gives a warning or an error.
        snapshots, subcarriers, users, antennas: Keep only these: a number, a slice or a list. They count from 0 in
            the file, before anything is skipped. Subcarriers need an f in `axes`.
        flat: Make each subcarrier of a band a snapshot, after choosing.
        skip_empty: Skip snapshots that are zero or over 20 dB below the rest, as a capture's unused subcarriers
            are. In a band, set such subcarriers to zero.
    """
    path = Path(path).expanduser()
    shape = None if shape is None else _checked_shape(shape)
    layout = layout and _checks.choice("layout", layout, LAYOUTS)
    decimal = decimal and _checks.choice("decimal mark", decimal, (".", ","))
    skip_rows = _checks.integer("skip_rows", skip_rows)
    for name, value in ("header", header), ("index", index):
        if not (value is None or isinstance(value, bool)):
            raise ValueError(f"{name} must be True, False or None, but got {_checks.shown(value)}.")
    options = Options(variable, axes, shape, dtype, layout, decimal, skip_rows, header, index)
    wanted = {"snapshots": snapshots, "subcarriers": subcarriers, "users": users, "antennas": antennas}
    try:
        H = chosen(_arranged(path, options), wanted)
        H = without_nan(H.reshape(-1, *H.shape[-2:]) if flat else H, path.name)
        return without_empty(H) if skip_empty else H
    except ValueError as error:
        raise ValueError(f"cannot read {path.name}: {error}") from None
    except MemoryError:
        raise ValueError(f"cannot read {path.name}: there is not enough free memory. Split the file.") from None
