"""One HDF5 dataset as an array, and the members of a group. Nothing leads out of the file."""

import h5py
import numpy as np

from ..variables import Variables, check_size, numeric, unusable


def members(group: h5py.Group) -> list[str]:
    """Return the names of what a group holds itself, without its links to elsewhere."""
    return [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]


def text(value: object) -> str:
    """Return an attribute or a scalar that holds a word."""
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).rstrip("\0")


def contents(dataset: h5py.Dataset) -> np.ndarray:
    """Read a whole dataset."""
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} keeps its data in other files, which are not opened. Save a plain dataset.")
    check_size(dataset.shape)
    return np.asarray(dataset[()])


def array(name: str, dataset: h5py.Dataset, column_major: bool, kind: str = "dense") -> Variables:
    """Describe a dataset of numbers. MATLAB and Octave store every array with its axes reversed."""
    shape = dataset.shape
    if shape is None or not all(shape):
        return {}
    if dataset.external or dataset.is_virtual:
        reason = f"{name} keeps its data in other files, which are not opened. Save it as a plain dataset."
        return {"": unusable(reason)}
    file = dataset.file
    reference = dataset.ref  # an open dataset takes too much memory to keep one for each cell

    def read() -> np.ndarray:
        stored = np.asarray(file[reference][()])
        return stored.T if column_major else stored

    variable = numeric(shape[::-1] if column_major else shape, dataset.dtype, read)
    return {"": variable._replace(kind=kind)} if variable else {}


def numbers(dataset: h5py.Dataset) -> np.ndarray:
    """Read a dataset of real or complex numbers as one row."""
    stored = contents(dataset)
    variable = numeric(stored.shape, stored.dtype, lambda: stored)
    if variable is None:
        raise ValueError(f"it is damaged: {dataset.name} holds no numbers.")
    return variable.read().ravel()
