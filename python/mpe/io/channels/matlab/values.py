"""MATLAB's and Octave's structs, cells, sparse matrices and objects, as arrays with names.

Every form of file goes through these, so all give the same names and values. A value is described by its arrays
under the ends of their names: "" for the value itself, and ".H" for its field H.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ...._limits import largest_array
from ..variables import Variable, Variables, unusable

_BYTES_PER_CELL = 1024  # a bound on what describing one takes
_FEW_CELLS = 10_000
_NEVER_NUMBERS = {"string", "datetime", "duration", "categorical", "function handle", "function_handle"}

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows and columns from 0, and values


def named(values: Iterable[tuple[str, Variables]]) -> Variables:
    """Put each value's name in front of its arrays."""
    return {name + end: variable for name, value in values for end, variable in value.items()}


def struct(fields: Iterable[tuple[str, Variables]]) -> Variables:
    """Describe one struct."""
    return named((f".{name}", value) for name, value in fields)


def _unreadable(reason: str, may_hold_channels: bool) -> Variable:
    """Describe something that gives way to any matrix, but not to a scalar or a real vector if it may be meant."""
    return unusable(reason)._replace(shape=(0, 0) if may_hold_channels else (), is_complex=False, kind="object")


def opaque(name: str, class_name: str) -> Variables:
    """Describe an object, whose contents only its own program can read."""
    way = f"table2array({name})" if class_name.endswith("table") else "a plain numeric array"
    reason = f"{name} is a {class_name} object, which is not read. Save {way}, or choose an array with `variable`."
    return {"": _unreadable(reason, class_name not in _NEVER_NUMBERS)}


def sparse(shape: tuple[int, ...], is_complex: bool, entries: Callable[[], Entries], kind: str = "sparse") -> Variables:
    """Describe a matrix that is stored as a list of entries."""

    def read() -> np.ndarray:
        *places, values = entries()
        if not all(((place >= 0) & (place < size)).all() for place, size in zip(places, shape, strict=True)):
            raise ValueError(f"it is damaged: an entry lies outside its matrix of shape {shape}.")
        matrix = np.zeros(shape, complex if is_complex else float)
        matrix[tuple(place.astype(np.intp, copy=False) for place in places)] = values
        return matrix

    return {"": Variable(shape, is_complex, read, kind)} if all(shape) else {}


def by_columns(rows: np.ndarray, column_starts: np.ndarray, values: np.ndarray) -> Entries:
    """Return the entries of a matrix in compressed sparse column form."""
    starts = column_starts.ravel().astype(np.intp)
    counts = np.diff(starts)
    if starts[0] or (counts < 0).any() or starts[-1] > min(rows.size, values.size):
        raise ValueError("it is damaged: a sparse matrix's columns do not match its entries.")
    return rows.ravel()[: starts[-1]], np.repeat(np.arange(len(counts)), counts), values.ravel()[: starts[-1]]


def _stacked(name: str, shape: tuple[int, ...], cells: list[Variable]) -> Variable:
    """Describe arrays, given in column-major order, as one: the cell array's own axes first, then those of a cell.

    Axes of length 1 mean nothing in MATLAB, so a cell array of vectors is one matrix with a user in each cell.
    """
    objects = [cell for cell in cells if cell.kind == "object"]
    if objects:
        return objects[0]
    if len(cells) < math.prod(shape):
        reason = f"some cells of {name} are empty or hold no numbers. Save cells that all hold an array of one shape."
        return _unreadable(reason, any(math.prod(cell.shape) != 1 for cell in cells))
    if len(cells) == 1:
        return cells[0]
    shapes = sorted({cell.shape for cell in cells})
    is_complex = any(cell.is_complex for cell in cells)
    if len(shapes) > 1:
        reason = f"the cells of {name} differ in shape, {shapes[0]} and {shapes[-1]}. Save cells of one shape."
        return unusable(reason)._replace(is_complex=is_complex)
    outer = tuple(size for size in shape if size != 1)
    inner = shapes[0]
    if sum(size > 1 for size in inner) < 2:
        inner = tuple(size for size in inner if size != 1)

    def read() -> np.ndarray:
        result = np.empty(outer + inner, complex if is_complex else float)
        for backwards, cell in zip(np.ndindex(outer[::-1]), cells, strict=True):  # as stored: a stream never rewinds
            result[backwards[::-1]] = cell.read().reshape(inner)
        return result

    return Variable(outer + inner, is_complex, read, cells[0].kind, sum(cell.pieces for cell in cells))


def cell_array(name: str, shape: tuple[int, ...], cells: Iterable[Variables]) -> Variables:
    """Describe a cell array or a struct array, given its elements in column-major order."""
    columns: dict[str, list[Variable]] = {}
    pieces = 0
    most = _FEW_CELLS
    for cell in cells:
        pieces += sum(variable.pieces for variable in cell.values()) or 1
        if pieces > most:  # asking the system for its memory costs more than a cell
            most = largest_array() // _BYTES_PER_CELL
        if pieces > most:
            raise ValueError(
                f"{name} is past the limit of {most:,} cells and fields. Join them into one array with cat, "
                "or choose another with `variable`."
            )
        for end, variable in cell.items():
            columns.setdefault(end, []).append(variable)
    return {end: _stacked(name + end, shape, column) for end, column in columns.items()}
