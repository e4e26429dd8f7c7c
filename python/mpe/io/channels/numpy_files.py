"""`.npy` and `.npz`. Headers are read first, so sizes are known before anything is allocated."""

import contextlib
import functools
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from .variables import Variables, numeric, unusable


def _describe(name: str, opener: Callable[[], IO[bytes]]) -> Variables:
    with opener() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        reason = (
            f"{name} holds pickled Python objects, which are never loaded. Save a plain array, such as np.stack(H)."
        )
        return {name: unusable(reason)._replace(shape=())}

    def read() -> np.ndarray:
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    variable = numeric(shape, dtype, read)
    return {name: variable} if variable else {}


@contextlib.contextmanager
def npy_variables(path: Path, wanted: str | None) -> Iterator[Variables]:
    """List the one array of an `.npy` file, under the file's name."""
    yield _describe(path.stem, lambda: path.open("rb"))


@contextlib.contextmanager
def npz_variables(path: Path, wanted: str | None) -> Iterator[Variables]:
    """List the arrays of an `.npz` file."""
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        if not members:
            raise ValueError("it is a ZIP archive or a spreadsheet, not an .npz file. Unpack it, or export it as CSV.")
        variables: Variables = {}
        for member in members:
            variables |= _describe(member.removesuffix(".npy"), functools.partial(archive.open, member))
        yield variables
