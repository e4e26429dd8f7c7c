"""From an array in a file's own order to (snapshots, users, antennas), or a band's four axes."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from ..._arrays import ComplexArray
from ..._checks import shown
from ..._limits import MAX_ANTENNAS, MAX_ANTENNAS_ON_AIR, MAX_SUBCARRIERS, MAX_USERS_OFFERED
from .variables import from_parts

_LETTERS = "s for snapshot, f for subcarrier, u for user, a for antenna, c for real and imaginary part"


def _reshaped(array: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Cut an array into blocks of `shape`, along a new first axis unless the shape has a -1."""
    block = abs(math.prod(shape))
    if array.size % block:
        raise ValueError(
            f"its {array.size:,} numbers do not divide into blocks of shape {tuple(shape)}. Check `shape`."
        )
    return array.reshape(shape if -1 in shape else (-1, *shape))


def _default_axes(array: np.ndarray) -> str:
    if array.ndim < 2:
        raise ValueError(f"its array has shape {array.shape}. Give the users and antennas in `shape`.")
    plain = "s" * (array.ndim - 2) + "ua"
    if array.ndim > 2 and not np.iscomplexobj(array) and 2 in array.shape:
        places = (place for place, size in enumerate(array.shape) if size == 2)
        ways = ", ".join(f'`axes="{plain[1:][:at]}c{plain[1:][at:]}"` if it is axis {at}' for at in places)
        doubt = (
            f"array of shape {array.shape} is real, and an axis of length 2 may hold real and imaginary parts. "
            f'Give {ways} (from 0), or `axes="{plain}"` if the channels are real.'
        )
        if 2 in (array.shape[0], array.shape[-1]):
            raise ValueError(f"its {doubt}")
        warnings.warn(f"The {doubt}", stacklevel=5)
    return plain


def _is_doubtful(shape: tuple[int, ...], is_matlab: bool) -> bool:
    """Whether the last two axes look unlike users and antennas."""
    *leading, users, antennas = shape
    if max(leading, default=1) == 1 and not (is_matlab and leading):
        return False
    many = antennas > MAX_ANTENNAS_ON_AIR
    deep = len(leading) > 1
    return (
        users == 1  # a receiver's one antenna, with the users further in front
        or (antennas > max(*leading, users) and (many or deep))
        or (is_matlab and antennas > min(users, math.prod(leading)))
        or (deep and leading[1] == 1)  # the same, in DeepMIMO's place for it
        or (deep and many and antennas > users)
        or (deep and 1 < min(leading[:2]) <= max(leading[:2]) < min(users, antennas))
    )


def warn_of_order(shape: tuple[int, ...], is_matlab: bool) -> None:
    """Warn if an array that was read in the default order may well be in another."""
    if _is_doubtful(shape, is_matlab):
        rest = "s" * (len(shape) - 2)
        deepmimo = {3: "usa", 4: "usaf"}.get(len(shape))
        hint = f" In DeepMIMO's order, with each user's own antennas second, it is \"{deepmimo}\"." if deepmimo else ""
        warnings.warn(
            f"Read the array of shape {shape} as {math.prod(shape[:-2]):,} snapshot(s) of {shape[-2]:,} user(s) and "
            f'{shape[-1]} antenna(s). If that is right, `axes="{rest}ua"` says so. If users and antennas come '
            f'first, as is common in MATLAB, give `axes="ua{rest}"`.{hint}',
            stacklevel=4,
        )


def arrange(array: np.ndarray, axes: str | None, shape: Sequence[int] | None) -> ComplexArray:
    """Return the array as (snapshots, users, antennas), with subcarriers second if `axes` has an f.

    Several snapshot axes merge, the last running fastest.
    """
    if not array.size:
        raise ValueError(f"its array of shape {array.shape} is empty.")
    if shape is not None:
        array = _reshaped(array, shape)
        axes = (axes or "ua").rjust(array.ndim, "s")
    axes = axes or _default_axes(array)
    has_parts = "c" in axes
    named = "".join(sorted(axes.replace("s", "")))
    if len(axes) != array.ndim or named not in ("au", "acu", "afu", "acfu"):
        raise ValueError(
            f"`axes={shown(axes)}` does not fit an array of shape {array.shape}. "
            f"Give a letter for each axis, with one u, one a and at most one f: {_LETTERS}."
        )
    if has_parts and (array.shape[axes.index("c")] != 2 or np.iscomplexobj(array)):
        raise ValueError(
            f"the axis c needs a real array and a length of 2, but the array is {array.dtype} {array.shape}."
        )
    users = array.shape[axes.index("u")]
    antennas = array.shape[axes.index("a")]
    if antennas > MAX_ANTENNAS or users > MAX_USERS_OFFERED:
        raise ValueError(
            f'its array of shape {array.shape}, read as `axes="{axes}"`, has {users:,} users and '
            f"{antennas:,} antennas. The limits are {MAX_USERS_OFFERED:,} and {MAX_ANTENNAS}. "
            f"Name the axes with `axes`: {_LETTERS}."
        )
    band = [array.shape[axes.index("f")]] if "f" in axes else []
    if band and band[0] > MAX_SUBCARRIERS:
        raise ValueError(
            f'read as `axes="{axes}"`, it has {band[0]:,} subcarriers, past the limit of {MAX_SUBCARRIERS:,}. '
            "Check which axis is f."
        )
    array = array.transpose(sorted(range(array.ndim), key=lambda axis: "csfua".index(axes[axis])))
    if has_parts:
        array = from_parts(*array)
    return np.require(array, complex, ["C", "W", "E"]).reshape(-1, *band, users, antennas)
