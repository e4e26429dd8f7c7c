"""Argument checks. Each returns the value in its working form or raises a ValueError that names it."""

import math
import operator
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import ComplexArray, RealArray
from ._limits import MAX_ANTENNAS, MAX_BATCH_ENTRIES, MAX_SNR_DB, MAX_SUBCARRIERS, memory


def shown(value: Any) -> str:
    """Return a value as one short line for a message."""
    text = " ".join(repr(value.item() if isinstance(value, np.generic) else value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Check that a value is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {shown(value)}. Choose from: {', '.join(options)}.")
    return value


def integer(name: str, value: Any, low: int = 0, high: int = 2**63 - 1) -> int:
    """Check a whole number from `low` to `high`."""
    try:
        whole = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
        if low <= whole <= high:
            return whole
    except TypeError:
        pass
    span = f"of at least {low}" if high == 2**63 - 1 else f"from {low} to {high:,}"
    raise ValueError(f"{name} must be a whole number {span}, but got {shown(value)}.")


def _real(value: Any) -> float:
    try:
        return math.nan if isinstance(value, (str, bytes, complex)) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Check a finite real number from `low` to `high`."""
    real = _real(value)
    if low <= real <= high and math.isfinite(real):
        return real
    span = ""
    if high < math.inf:
        span = f" from {low:g} to {high:g}"
    elif low > -math.inf:
        span = f" of at least {low:g}"
    raise ValueError(f"{name} must be a finite number{span}, but got {shown(value)}.")


def positive(name: str, value: Any) -> float:
    """Check a finite number above 0."""
    real = _real(value)
    if 0 < real < math.inf:
        return real
    raise ValueError(f"{name} must be a finite number above 0, but got {shown(value)}.")


def noise_at(snr_db: Any) -> float:
    """Check an SNR in dB and return the noise variance that gives it at unit power."""
    return 10 ** (-number("the SNR in dB", snr_db, -MAX_SNR_DB / 2, MAX_SNR_DB / 2) / 10)


def per_user(name: str, value: ArrayLike, users: int, *, zero_ok: bool = False) -> RealArray:
    """Check one number, or one for each user, and return a new (users,) array."""
    result = np.empty(users)
    if isinstance(value, float) and (0 < value < math.inf or (zero_ok and value == 0)):
        result.fill(value)
        return result
    is_short = isinstance(value, np.ndarray) and value.shape == (users,) and value.dtype == float and users <= 64
    if is_short and all(0 < item < math.inf or (zero_ok and item == 0) for item in value.tolist()):  # type: ignore[union-attr]
        result[:] = value  # for so few, NumPy's reductions cost more than a loop
        return result
    try:
        values = np.asarray(value)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be real numbers, but got {shown(value)}.")
    if values.shape not in ((), (1,), (users,)):
        raise ValueError(f"{name} must be one number or one for each of {users} users, but has shape {values.shape}.")
    bad = ~(np.isfinite(values) & ((values >= 0) if zero_ok else (values > 0)))
    if bad.any():
        rule = "at least 0" if zero_ok else "above 0"
        raise ValueError(f"{name} must be finite and {rule}, but got {shown(values[bad].flat[0])}.")
    result[:] = values
    return result


def numeric(name: str, value: ArrayLike, *, bools: bool = False) -> np.ndarray:
    """Check an array of numbers, of any shape."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array of numbers, but its rows differ in length.") from None
    if array.dtype.kind not in ("biufc" if bools else "iufc"):
        raise ValueError(f"{name} must be an array of numbers, but got {shown(value)}.")
    return array


def shaped(name: str, value: ArrayLike, shape: tuple[int, ...]) -> ComplexArray:
    """Check an array of numbers of the given shape, and return a complex copy."""
    array = numeric(name, value)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has shape {array.shape}.")
    return array.astype(np.complex128, order="C")


def finite(name: str, array: np.ndarray) -> None:
    """Check that an array of numbers holds no NaN or infinity."""
    if not np.isfinite(array).all():
        where = [int(index) for index in np.argwhere(~np.isfinite(array))[0]]
        raise ValueError(f"{name} must be finite, but {name}{where} is {array[tuple(where)]}.")


def complex_array(name: str, value: ArrayLike, shape: tuple[int, ...]) -> ComplexArray:
    """Check a finite array of the given shape, and return a complex copy."""
    array = shaped(name, value, shape)
    if not math.isfinite(np.vdot(array, array).real):
        finite(name, np.asarray(value))
    return array


def within_memory(H: np.ndarray, per_entry: int, per_row: int) -> None:
    """Refuse channels whose work takes so many bytes for each entry and each row that it cannot fit."""
    need = H.size * per_entry + H.size // (H.shape[-1] or 1) * per_row
    if need > 1 << 28 and need > 0.8 * memory():
        raise ValueError(
            f"H of shape {H.shape} needs about {need / 2**30:.1f} GiB, past the limit of four fifths of the "
            f"{memory() / 2**30:.1f} GiB here. Pass it in parts."
        )


def channel_matrix(H: ArrayLike, max_users: int) -> ComplexArray:
    """Check a (users, antennas) channel matrix, and return a complex copy."""
    array = numeric("H", H)
    if array.ndim != 2 or array.size == 0:
        hint = " Pick one snapshot, such as H[0]." if array.ndim == 3 else ""
        raise ValueError(f"H must have a row per user and a column per antenna, but has shape {array.shape}.{hint}")
    users, antennas = array.shape
    if antennas > MAX_ANTENNAS:
        raise ValueError(f"H has {antennas:,} antennas (columns), past the limit of {MAX_ANTENNAS}. Is it transposed?")
    if users > max_users:
        raise ValueError(f"H has {users:,} users (rows), past the limit of {max_users:,}. Pass fewer users.")
    return complex_array("H", array, array.shape)


def band_or_matrix(H: ArrayLike, max_users: int) -> ComplexArray:
    """Check a channel matrix that may have an axis of subcarriers in front, and return a complex copy."""
    array = numeric("H", H)
    if array.ndim < 3:
        return channel_matrix(array, max_users)
    if array.ndim > 3 or not 0 < len(array) <= MAX_SUBCARRIERS or array.size > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"a band must be (subcarriers, users, antennas), with 1 to {MAX_SUBCARRIERS:,} subcarriers and at most "
            f"{MAX_BATCH_ENTRIES:,} entries, but H has shape {array.shape}. Pick one snapshot, such as H[0]."
        )
    within_memory(array, 80, 40)
    channel_matrix(np.broadcast_to(0.0, array.shape[1:]), max_users)
    return complex_array("H", array, array.shape)
