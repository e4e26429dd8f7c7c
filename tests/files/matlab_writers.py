"""One Python value in each of MATLAB's and Octave's forms of file.

A dict is a struct, an object array a cell array (or of dicts, a struct array), a str a char array, and `Opaque` an
object.
"""

import itertools
import struct
import zlib
from typing import NamedTuple

import h5py
import numpy as np
import scipy.io
import scipy.sparse


class Opaque(NamedTuple):
    class_name: str


def cells(items, shape=None):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array.reshape(shape or (1, -1))


def is_cells(value):
    return isinstance(value, np.ndarray) and value.dtype == object


def fields_of(value):
    """Return a struct array as a cell array for each field, or None for anything else."""
    if is_cells(value) and isinstance(value.flat[0], dict):
        return {key: cells([item[key] for item in value.flat], value.shape) for key in value.flat[0]}
    return None


def for_scipy(value):
    if isinstance(value, dict):
        return {key: for_scipy(item) for key, item in value.items()}
    if fields := fields_of(value):
        array = np.empty(value.shape, [(key, object) for key in fields])
        for key, field in fields.items():
            array[key] = cells([for_scipy(item) for item in field.flat], value.shape)
        return array
    return cells([for_scipy(item) for item in value.flat], value.shape) if is_cells(value) else value


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def opaque_element(name, class_name):
    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    handle = flags(13) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"") + element(6, bytes(24))
    words = b"".join(element(1, word.encode()) for word in (name, "MCOS", class_name))
    return element(14, flags(17) + words + element(14, handle))


def mat(path, variables, compress=False):
    plain = {name: for_scipy(value) for name, value in variables.items() if not isinstance(value, Opaque)}
    scipy.io.savemat(path, plain, do_compression=compress, appendmat=False)
    data = path.read_bytes()
    for name in variables.keys() - plain.keys():
        stored = opaque_element(name, variables[name].class_name)
        if compress:
            stored = struct.pack("<II", 15, len(zlib.compress(stored))) + zlib.compress(stored)
        data = data[:128] + stored + data[128:]
    path.write_bytes(data)


def mat7(path, variables):
    mat(path, variables, compress=True)


def reversed_axes(array):
    return np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag") if np.iscomplexobj(array) else array.T


def mat73(path, variables):
    numbers = itertools.count()

    def references(group, name, array):
        targets = [put(group.file.require_group("#refs#"), str(next(numbers)), item).ref for item in array.T.flat]
        return group.create_dataset(name, data=np.array(targets, h5py.ref_dtype).reshape(array.T.shape))

    def put(group, name, value):
        if isinstance(value, Opaque):
            item, kind = group.create_dataset(name, data=np.ones((6, 1), "u4")), value.class_name
            item.attrs["MATLAB_object_decode"] = 3
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif isinstance(value, dict) or fields_of(value):
            item, kind = group.create_group(name), "struct"
            for key, field in (fields_of(value) or value).items():
                (put if isinstance(value, dict) else references)(item, key, field)
        elif is_cells(value):
            item, kind = references(group, name, value), "cell"
        elif scipy.sparse.issparse(value):
            item, kind = group.create_group(name), "double"
            item.update({"data": reversed_axes(value.data), "ir": value.indices, "jc": value.indptr})
            item.attrs["MATLAB_sparse"] = value.shape[0]
        else:
            item = group.create_dataset(name, data=reversed_axes(value.astype("u1") if value.dtype == bool else value))
            kind = "logical" if value.dtype == bool else "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def octave_type(value):
    if isinstance(value, (Opaque, str, dict)):
        return {Opaque: "function handle", str: "string", dict: "scalar struct"}[type(value)]
    if is_cells(value):
        return "struct" if fields_of(value) else "cell"
    kind = {"complex128": "complex ", "float64": ""}.get(value.dtype.name, f"{value.dtype.name} ")
    return "sparse " * scipy.sparse.issparse(value) + kind + "matrix"


def octave_lines(name, value):
    def number(x):
        return f"({x.real:.17g},{x.imag:.17g})" if np.iscomplexobj(x) else f"{x + 0:.17g}"

    kind = octave_type(value)
    yield from (f"# name: {name}", f"# type: {kind}")
    if kind == "function handle":
        yield from ("@<anonymous>", "@(x) x * H", "# length: 1", *octave_lines("H", np.full((2, 2), 9j)))
    elif kind == "string":
        yield from ("# elements: 1", f"# length: {len(value)}", value)
    elif kind.endswith("struct"):
        fields, (rows, columns) = fields_of(value) or value, getattr(value, "shape", (1, 1))
        yield from ("# ndims: 2", f" {rows} {columns}", f"# length: {len(fields)}")
        for key, field in fields.items():
            yield from octave_lines(key, field)
    elif kind.startswith("sparse"):
        entries = zip(*scipy.sparse.find(value), strict=True)
        yield from (f"# nnz: {value.nnz}", f"# rows: {value.shape[0]}", f"# columns: {value.shape[1]}")
        yield from (f"{i + 1} {j + 1} {number(x)}" for i, j, x in entries)
    else:
        by_rows = value.ndim == 2 and "int" not in kind
        sizes = [f"# rows: {value.shape[0]}", f"# columns: {value.shape[1]}"]
        yield from sizes if by_rows else [f"# ndims: {value.ndim}", "".join(f" {size}" for size in value.shape)]
        if kind == "cell":
            for item in value.T.flat:
                yield from octave_lines("<cell-element>", item)
        else:
            yield from ("".join(f" {number(x)}" for x in row) for row in (value if by_rows else value.T.reshape(-1, 1)))
    yield from ("", "")


def octave_text(path, variables):
    lines = [line for name, value in variables.items() for line in octave_lines(name, value)]
    path.write_bytes("\n".join(["# Created by Octave 7.3.0", *lines, ""]).encode())


def octave_hdf5(path, variables):
    def put(parent, name, value):
        group, kind = parent.create_group(name), octave_type(value)
        group.attrs["OCTAVE_NEW_FORMAT"], group["type"] = 1, np.bytes_(kind)
        if kind == "string":
            group["value"] = np.frombuffer(value.encode(), "i1")[:, None]
        elif kind == "function handle":
            put(group.create_group("value/symbol table"), "H", np.full((2, 2), 9j))
        elif kind.endswith("struct"):
            for key, field in (fields_of(value) or value).items():
                put(group.require_group("value"), key, field)
        elif kind == "cell":
            group["value/dims"] = value.shape[::-1]
            for index, item in enumerate(value.T.flat):
                put(group["value"], f"_{index:0{len(str(value.size))}}", item)
        elif kind.startswith("sparse"):
            parts = {"nr": value.shape[0], "nc": value.shape[1], "cidx": value.indptr, "ridx": value.indices}
            group.create_group("value").update(parts | {"data": reversed_axes(value.data)})
        else:
            group["value"] = reversed_axes(value)

    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            put(file, name, value)


WRITERS = [mat, mat7, mat73, octave_text, octave_hdf5]
