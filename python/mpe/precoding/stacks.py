"""The checks of a stack of channel matrices, (..., K, M), and of the arguments that go with it."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray, RealArray
from .._limits import MAX_ANTENNAS, MAX_BATCH_ENTRIES, MAX_USERS_SERVED
from .._plugins import PluginError
from .problem import CannotServe, Precoding, ml_taps, whiten

Checked = TypeVar("Checked")


def check_size(H: np.ndarray) -> None:
    """Refuse a batch that is too large to work on."""
    if H.size > MAX_BATCH_ENTRIES:
        raise ValueError(f"H has {H.size:,} entries, past the limit of {MAX_BATCH_ENTRIES:,}. Pass it in parts.")
    _checks.within_memory(H, 80, 120)


class Stack(NamedTuple):
    """A batch's leading axes, which are flattened into one for the work, and the size of its matrices."""

    axes: tuple[int, ...]
    K: int
    M: int

    @classmethod
    def of(cls, H: np.ndarray) -> "Stack":
        """Check a batch's shape."""
        K, M = H.shape[-2:]
        if not (0 < K <= MAX_USERS_SERVED and 0 < M <= MAX_ANTENNAS):
            raise ValueError(
                f"H must end in an axis of 1 to {MAX_USERS_SERVED} users and one of 1 to {MAX_ANTENNAS} antennas, "
                f"but has shape {H.shape}. Put the batch's axes first."
            )
        check_size(H)
        return cls(H.shape[:-2], K, M)

    @property
    def size(self) -> int:
        """The number of matrices."""
        return math.prod(self.axes)

    def where(self, item: int) -> str:
        """Return how the caller would write one of the matrices."""
        return f"H{[int(index) for index in np.unravel_index(item, self.axes)]}"

    @contextlib.contextmanager
    def naming(self, item: int) -> Iterator[None]:
        """Put a matrix's index before the message of a ValueError."""
        try:
            yield
        except ValueError as error:
            kind = type(error) if isinstance(error, (CannotServe, PluginError)) else ValueError
            raise kind(f"at {self.where(item)}: {error}") from error

    def spread(self, name: str, value: ArrayLike, shape: tuple[int, ...], dtype: type = complex) -> np.ndarray:
        """Broadcast an argument over the batch, and return a (size, *shape) copy. Its values are not checked."""
        array = _checks.numeric(name, value)
        if dtype is float and array.dtype.kind == "c":
            raise ValueError(f"{name} must be real numbers, but got {_checks.shown(value)}.")
        with contextlib.suppress(ValueError):
            if dtype is float or array.shape[-len(shape) :] == shape:
                result: np.ndarray = np.empty((*self.axes, *shape), dtype)
                result[...] = np.broadcast_to(array, result.shape) if array.ndim else array
                return result.reshape(self.size, *shape)
        hint = f" For one number to a matrix, pass {name}[..., None]." if array.shape == self.axes else ""
        raise ValueError(
            f"{name} must have shape {(*self.axes, *shape)}, or one that broadcasts to it along "
            f"{'any axis' if dtype is float else 'the leading axes'}, but has shape {array.shape}.{hint}"
        )

    def per_user(self, name: str, value: ArrayLike) -> RealArray:
        """Broadcast real numbers against (..., K), and return them as (size, K)."""
        return self.spread(name, value, (self.K,), float)

    def starts(self, start: Precoding | ArrayLike | None) -> tuple[ComplexArray, ComplexArray | None]:
        """Return a start's U for every matrix, which is empty for no start, and its taps if it has any."""
        if start is None:
            return np.empty((self.size, 0, 0), complex), None
        if isinstance(start, Precoding):
            return self.spread("start", start.U, (self.M, self.K)), self.spread("start.taps", start.taps, (self.K,))
        return self.spread("start", start, (self.M, self.K)), None


def flattened(H: np.ndarray) -> tuple[Stack, ComplexArray]:
    """Check a batch's shape, and return it with a complex (size, K, M) copy."""
    stack = Stack.of(H)
    return stack, H.astype(np.complex128, order="C").reshape(stack.size, stack.K, stack.M)


def energies(values: np.ndarray) -> RealArray:
    """Return each item's sum of squared magnitudes."""
    flat = values.reshape(len(values), -1).view(float)
    return np.einsum("ni,ni->n", flat, flat)


def whitened(
    H: ComplexArray, noise: RealArray, estimate_error: RealArray, power: float | RealArray
) -> tuple[ComplexArray, RealArray]:
    """Return a flat batch in whitened units, and its relative errors. Raise a ValueError if any item is bad."""
    K, M = H.shape[1:]
    with np.errstate(all="ignore"):
        errors = estimate_error / noise
    finite = np.isfinite(H).all() and np.isfinite(noise).all() and np.isfinite(errors).all()
    if not (finite and noise.min() > 0 and estimate_error.min() >= 0):
        raise ValueError("H, noise and estimate_error must be finite, with noise above 0 and no error below 0.")
    if isinstance(power, float):
        whiten(np.sqrt(errors.max(keepdims=True) + 0j), np.ones(1), power)
        return whiten(H.reshape(-1, M), noise.ravel(), power).reshape(H.shape), errors
    with np.errstate(all="ignore"):
        whitened(H * np.sqrt(power)[:, None, None], noise, estimate_error * power[:, None], 1.0)
    return whiten(H.reshape(-1, M), noise.ravel(), 0.0).reshape(-1, K, M), errors


def priorities(weights: RealArray) -> RealArray:
    """Scale each item's weights to a largest of 1. Raise a ValueError if any item's are bad."""
    largest = weights.max(axis=1, keepdims=True)
    if not (weights.min() >= 0 and 0 < largest.min() <= largest.max() < math.inf):
        raise ValueError("weights must be finite and at least 0, with an entry above 0 for every matrix.")
    return weights / largest


def checked_starts(H: ComplexArray, U: ComplexArray, taps: ComplexArray | None) -> tuple[ComplexArray, ComplexArray]:
    """Check a flat batch of starts, and give ML taps to one that has none. An empty U is no start."""
    if not U.size:
        return U, np.empty((len(U), 0), complex)
    power = energies(U)
    if not (0 < power.min() <= power.max() < math.inf and (taps is None or energies(taps).max() < math.inf)):
        raise ValueError("start must have finite taps and a finite power above 0. Leave it out for a cold start.")
    return U, ml_taps(H, U) if taps is None else taps


def checked(stack: Stack, check: Callable[[slice], Checked], explain: Callable[[int], Any] | None = None) -> Checked:
    """Return `check` of the whole batch. If that fails, find the first bad matrix by halving, and name it.

    `explain` may raise a more exact error for that matrix.
    """
    try:
        return check(slice(None))
    except ValueError as error:
        failure = error
    first = 0
    stop = stack.size
    while stop - first > 1:
        middle = (first + stop) // 2
        try:
            check(slice(first, middle))
            first = middle
        except ValueError:
            stop = middle
    with stack.naming(first):
        if explain:
            explain(first)
        check(slice(first, stop))
    raise failure
