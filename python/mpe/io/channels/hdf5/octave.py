"""Octave's `save -hdf5`: each value is a group that holds its `type` and its `value`."""

import math

import h5py
import numpy as np

from ..matlab import octave_values, values
from ..variables import Variables, unusable
from . import datasets
from .datasets import contents, members, numbers, text


def _is_value(item: h5py.HLObject) -> bool:
    return isinstance(item, h5py.Group) and sorted(members(item)) == ["type", "value"]


def _is_marked(item: h5py.HLObject) -> bool:
    if "OCTAVE_NEW_FORMAT" in item.attrs:
        return True
    kind = item["type"] if _is_value(item) else None  # a save that fails leaves no attribute
    is_word = isinstance(kind, h5py.Dataset) and kind.shape == () and kind.dtype.kind in "SO"
    return is_word and text(contents(kind)[()]) in ("matrix", "complex matrix", "float matrix", "float complex matrix")


def is_octave(file: h5py.File) -> bool:
    """Whether Octave wrote this file."""
    return any(_is_marked(file[name]) for name in members(file))


def _cells(name: str, group: h5py.Group) -> Variables:
    shape = tuple(int(size) for size in numbers(group["dims"])[::-1])
    keys = sorted((key for key in members(group) if key != "dims"), key=lambda key: (len(key), key))
    if len(keys) != math.prod(shape):
        raise ValueError(f"it is damaged: {name} has {len(keys):,} cells for its shape {shape}.")
    return values.cell_array(name, shape, (value(name, group[key]) for key in keys))


def _sparse(group: h5py.Group, kind: str) -> Variables:
    return values.sparse(
        (int(numbers(group["nr"])[0]), int(numbers(group["nc"])[0])),
        "complex" in kind,
        lambda: values.by_columns(*(numbers(group[part]) for part in ("ridx", "cidx", "data"))),
        "logical" if "bool" in kind else "sparse",
    )


def value(name: str, group: h5py.HLObject) -> Variables:
    """Describe one value."""
    if not _is_value(group):
        return datasets.array(name, group, False) if isinstance(group, h5py.Dataset) else {}
    kind = text(contents(group["type"])[()])
    item = group["value"]
    if "OCTAVE_EMPTY_MATRIX" in group.attrs or "OCTAVE_EMPTY_MATRIX" in item.attrs or kind.endswith("string"):
        return {}
    if kind == "cell":
        return _cells(name, item)
    if kind in ("struct", "scalar struct", "class"):
        fields = item["value"] if kind == "class" else item
        return values.struct((field, value(f"{name}.{field}", fields[field])) for field in members(fields))
    if kind.startswith("sparse"):
        return _sparse(item, kind)
    if not isinstance(item, h5py.Dataset):
        return values.opaque(name, kind)
    if kind.endswith("range"):
        stored = contents(item)
        return octave_values.number_range(*(float(stored[part]) for part in ("base", "limit", "increment")))
    if item.size and not item.id.get_storage_size():
        return {"": unusable(f"Octave failed to write the values of {name}. Save it again with save -v7.")}
    found = datasets.array(name, item, True, "logical" if "bool" in kind else "dense")
    if found and not item.shape:
        scalar = found[""]
        return {"": scalar._replace(shape=(1, 1), read=lambda: np.reshape(scalar.read(), (1, 1)))}
    return found
