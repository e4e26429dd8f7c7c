"""MATLAB files up to version 7. Version 7.3 is HDF5."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .variables import Variable, check_size, numeric, stacked


def _leaves(name: str, value: Any) -> dict[str, Variable]:
    """Flatten one value: a struct's fields become `name.field`, and cell and struct arrays are stacked."""
    if not isinstance(value, np.ndarray) or not value.size:
        return {}
    if value.dtype.names:
        fields = (_leaves(f"{name}.{field}", value[field]) for field in value.dtype.names)
        return {key: variable for leaves in fields for key, variable in leaves.items()}
    if not value.dtype.hasobject:
        variable = numeric(value.shape, value.dtype, lambda: value)
        return {name: variable} if variable else {}
    cells = [_leaves(name, cell) for cell in value.flat]
    stacks = {key: stacked(key, value.shape, [cell.get(key) for cell in cells]) for key in cells[0]}
    return {key: variable for key, variable in stacks.items() if variable}


@contextlib.contextmanager
def matlab_variables(path: Path) -> Iterator[dict[str, Variable]]:
    """List the numeric arrays, with their axes in MATLAB's order."""
    with path.open("rb") as file:
        for _, shape, _ in scipy.io.whosmat(file):
            check_size(shape)
        contents = scipy.io.loadmat(file)
    yield {
        key: variable
        for name, value in contents.items()
        if not name.startswith("__")
        for key, variable in _leaves(name, value).items()
    }
