"""The arrays in a binary file, and which of them holds the channels."""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._checks import shown
from .._limits import largest_array

_REAL_NAMES, _IMAGINARY_NAMES = ("real", "re", "r"), ("imaginary", "imag", "im", "i")


class Variable(NamedTuple):
    """An array that has not been read yet. One that cannot hold channels raises a ValueError when read."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], np.ndarray]


def check_size(shape: Sequence[int]) -> None:
    """Refuse an array that would pass the size limit as complex128."""
    if 16 * math.prod(shape) > (limit := largest_array()):
        raise ValueError(
            f"an array of shape {tuple(shape)} takes {16 * math.prod(shape) / 2**30:,.1f} GiB, "
            f"past the limit of {limit / 2**30:.2g} GiB. Save fewer snapshots to a file."
        )


def _part_names(dtype: np.dtype) -> tuple[str, str] | None:
    """Return the real and the imaginary field of a compound type."""
    fields = {name.lower(): name for name in dtype.names or ()}
    real, imaginary = ([fields[name] for name in names if name in fields] for names in (_REAL_NAMES, _IMAGINARY_NAMES))
    return (real[0], imaginary[0]) if real and imaginary else None


def from_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Return real + i imaginary, without the NaN that the arithmetic would make of an infinity."""
    result = real.astype(complex)
    result.imag = imaginary
    return result


def numeric(shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]) -> Variable | None:
    """Describe an array of numbers, joining a compound of real and imaginary fields. Return None for other types."""
    parts = _part_names(dtype)
    if parts is None:
        return Variable(shape, dtype.kind == "c", read) if dtype.kind in "iufc" else None

    def read_compound() -> np.ndarray:
        array = read()
        return from_parts(array[parts[0]], array[parts[1]])

    return Variable(shape, True, read_compound)


def unusable(reason: str) -> Variable:
    """Describe something that may have been meant as the channels, and says why it cannot be."""

    def refuse() -> np.ndarray:
        raise ValueError(reason)

    return Variable((0, 0), True, refuse)


def stacked(name: str, shape: tuple[int, ...], cells: Sequence[Variable | None]) -> Variable | None:
    """Describe a cell array, given in row-major order: its own axes first, then those of a cell.

    Axes of length 1 mean nothing in MATLAB, so a cell array of vectors is one matrix with a user in each cell.
    """
    members = [cell for cell in cells if cell is not None]
    if not members or len(members) < len(cells):
        return None
    shapes = sorted({cell.shape for cell in members})
    if len(shapes) > 1:
        return unusable(f"the cells of {name} differ in shape, {shapes[0]} and {shapes[-1]}. Save cells of one shape.")
    outer, inner = tuple(size for size in shape if size != 1), shapes[0]
    if outer and sum(size > 1 for size in inner) < 2:
        inner = tuple(size for size in inner if size != 1)
    return Variable(
        outer + inner,
        any(cell.is_complex for cell in members),
        lambda: np.array([cell.read() for cell in members]).reshape(outer + inner),
    )


def _pair(variables: dict[str, Variable], real_name: str, imaginary_name: str) -> Variable:
    real, imaginary = variables[real_name], variables[imaginary_name]
    if real.shape != imaginary.shape or real.is_complex or imaginary.is_complex:
        return unusable(
            f"{real_name} {real.shape} and {imaginary_name} {imaginary.shape} are not two real arrays of one shape, "
            "so they cannot be real and imaginary parts."
        )
    return Variable(real.shape, True, lambda: from_parts(real.read(), imaginary.read()))


def _named_pairs(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Find names that differ only in a word for real and for imaginary, such as H_re and H_im."""
    by_lower = {name.lower(): name for name, variable in variables.items() if not variable.is_complex}
    pairs = {}
    for lower, name in by_lower.items():
        for real, imaginary in (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")):
            for found in re.finditer(real, lower):
                partner = by_lower.get(lower[: found.start()] + imaginary + lower[found.end() :])
                if partner:
                    pairs[f"{name},{partner}"] = _pair(variables, name, partner)
    return pairs


def _listing(variables: dict[str, Variable]) -> str:
    names = [f"{shown(name)} {variable.shape}" for name, variable in variables.items()]
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def choose(variables: dict[str, Variable], wanted: str | None) -> np.ndarray:
    """Read the variable asked for, or else the only one that can be a channel matrix."""
    if not variables:
        raise ValueError("it holds no array of numbers.")
    if wanted is None:
        candidates = variables | _named_pairs(variables)
        ranks = {
            name: (min(len(v.shape), 2) if v.shape.count(1) < len(v.shape) else 0, v.is_complex,
                   sum(size != 1 for size in v.shape) >= 2)
            for name, v in candidates.items()
        }  # fmt: skip
        top = max(ranks.values())
        best = {name: candidates[name] for name, rank in ranks.items() if rank == top}
        if len(best) > 1:
            raise ValueError(
                f"several arrays could be the channels: {_listing(best)}. Choose with variable= (--variable); "
                'name real and imaginary parts as "RE,IM".'
            )
        (variable,) = best.values()
    else:
        names = [wanted] if wanted in variables else [name.strip().lstrip("/") for name in wanted.split(",")]
        if len(names) > 2 or not all(name in variables for name in names):
            raise ValueError(f"it has no array {shown(wanted)}. It has: {_listing(variables)}.")
        variable = variables[names[0]] if len(names) == 1 else _pair(variables, *names)
    check_size(variable.shape)
    return variable.read()
