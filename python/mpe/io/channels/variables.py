"""The arrays in a binary file, and which of them holds the channels."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..._checks import shown
from ..._limits import largest_array
from .text.names import POLAR, words

_REAL_NAMES = ("real", "re", "r")
_IMAGINARY_NAMES = ("imaginary", "imag", "im", "i")


class Variable(NamedTuple):
    """An array that has not been read yet. One that cannot hold channels raises a ValueError when read."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], np.ndarray]
    kind: str = "dense"  # or "sparse", "logical" or "object", which are less likely to be the channels
    pieces: int = 1  # how many cells it is gathered from


Variables = dict[str, Variable]


def check_size(shape: Sequence[int]) -> None:
    """Refuse an array that would pass the size limit as complex128."""
    limit = largest_array()
    if 16 * math.prod(shape) > limit:
        raise ValueError(
            f"an array of shape {tuple(shape)} takes {16 * math.prod(shape) / 2**30:,.1f} GiB, "
            f"past the limit of {limit / 2**30:.2g} GiB. Save fewer snapshots to a file."
        )


def _part_names(dtype: np.dtype) -> tuple[str, str] | None:
    """Return the real and the imaginary field of a compound type."""
    fields = {name.lower(): name for name in dtype.names or ()}
    real = [fields[name] for name in _REAL_NAMES if name in fields]
    imaginary = [fields[name] for name in _IMAGINARY_NAMES if name in fields]
    return (real[0], imaginary[0]) if real and imaginary else None


def from_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Return real + i imaginary, without the NaN that the arithmetic would make of an infinity."""
    result = real.astype(complex)
    result.imag = imaginary
    return result


def numeric(shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]) -> Variable | None:
    """Describe an array of numbers, joining a compound of real and imaginary fields. Return None for other types."""
    parts = _part_names(dtype)
    if parts is None and dtype.kind not in "iufc":
        return None

    def read_numbers() -> np.ndarray:
        if dtype.itemsize > 16:  # as stored, it is larger than the result
            check_size((*shape, math.ceil(dtype.itemsize / 16)))
        array = read()
        return from_parts(array[parts[0]], array[parts[1]]) if parts else array

    return Variable(shape, bool(parts) or dtype.kind == "c", read_numbers)


def unusable(reason: str) -> Variable:
    """Describe something that may have been meant as the channels, and says why it cannot be."""

    def refuse() -> np.ndarray:
        raise ValueError(reason)

    return Variable((0, 0), True, refuse)


def _pair(variables: Variables, real_name: str, imaginary_name: str) -> Variable:
    real = variables[real_name]
    imaginary = variables[imaginary_name]
    if real.shape != imaginary.shape or real.is_complex or imaginary.is_complex:
        return unusable(
            f"{real_name} {real.shape} and {imaginary_name} {imaginary.shape} are not two real arrays of one shape, "
            "so they cannot be real and imaginary parts."
        )

    if all(POLAR & (set(words(one)) - set(words(other))) for one, other in permutations((real_name, imaginary_name))):
        return unusable(f"{real_name} and {imaginary_name} are polar. Save magnitude * exp(1j * phase) instead.")

    def read() -> np.ndarray:
        result = real.read().astype(complex)
        result.imag = imaginary.read()
        return result

    return Variable(real.shape, True, read)


def _named_pairs(variables: Variables) -> Variables:
    """Find names that differ only in a word for real and for imaginary, such as H_re and H_im."""
    by_lower = {name.lower(): name for name, v in variables.items() if not v.is_complex and v.kind != "object"}
    pairs = {}
    for lower, name in by_lower.items():
        for real, imaginary in (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")):
            for found in re.finditer(real, lower):
                partner = by_lower.get(lower[: found.start()] + imaginary + lower[found.end() :])
                if partner:
                    pairs[f"{name},{partner}"] = _pair(variables, name, partner)
    return pairs


def _listing(variables: Variables) -> str:
    names = [f"{shown(name)} {'(unreadable)' if v.kind == 'object' else v.shape}" for name, v in variables.items()]
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def _rank(variable: Variable) -> tuple[int, ...]:
    """Order the candidates: arrays before scalars, complex before real, and matrices before vectors."""
    long_axes = sum(size != 1 for size in variable.shape)
    return (
        min(len(variable.shape), 2) if long_axes else 0,
        variable.is_complex,
        variable.kind != "logical",
        long_axes >= 2,
        variable.kind == "dense",
    )


def needed(names: Collection[str], wanted: str | None) -> Collection[str]:
    """Return those of a MATLAB file's variables that must be looked into to find the array `wanted`."""
    roots = {name.strip().lstrip("/").partition(".")[0] for name in (wanted or "").split(",")}
    return sorted(roots) if roots <= set(names) else names


def choose(variables: Variables, wanted: str | None) -> np.ndarray:
    """Read the variable asked for, or else the only one that can be a channel matrix."""
    if not variables:
        raise ValueError("it holds no array of numbers.")
    if wanted is None:
        candidates = variables | _named_pairs(variables)
        ranks = {name: _rank(variable) for name, variable in candidates.items()}
        top = max(ranks.values())
        best = {name: candidates[name] for name, rank in ranks.items() if rank == top}
        if len(best) > 1 and any(variable.kind != "object" for variable in best.values()):
            raise ValueError(
                f"several arrays could be the channels: {_listing(best)}. Choose with `variable`; "
                'name real and imaginary parts as "RE,IM".'
            )
        variable = next(iter(best.values()))
    else:
        names = [wanted] if wanted in variables else [name.strip().lstrip("/") for name in wanted.split(",")]
        if len(names) > 2 or not all(name in variables for name in names):
            raise ValueError(f"it has no array {shown(wanted)}. It has: {_listing(variables)}.")
        variable = variables[names[0]] if len(names) == 1 else _pair(variables, *names)
    check_size(variable.shape)
    return variable.read()
