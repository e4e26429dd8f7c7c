"""The checks of a stack of channel matrices, (..., K, M), and of the arguments that go with it."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray, RealArray
from .._limits import MAX_ANTENNAS, MAX_BATCH_ENTRIES, MAX_USERS_SERVED
from .._plugins import PluginError
from .problem import Precoding, whiten


class Stack(NamedTuple):
    """A batch's leading axes, which are flattened into one for the work, and the size of its matrices."""

    axes: tuple[int, ...]
    K: int
    M: int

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
            kind = PluginError if isinstance(error, PluginError) else ValueError
            raise kind(f"at {self.where(item)}: {error}") from error

    def spread(self, name: str, value: ArrayLike, shape: tuple[int, ...], dtype: type = complex) -> np.ndarray:
        """Broadcast an argument over the batch, and return a (size, *shape) copy. Its values are not checked."""
        array = _checks.numeric(name, value)
        if dtype is float and array.dtype.kind == "c":
            raise ValueError(f"{name} must be real numbers, but got {_checks.shown(value)}.")
        with contextlib.suppress(ValueError):
            if dtype is float or array.shape[-len(shape) :] == shape:
                result: np.ndarray = np.empty((*self.axes, *shape), dtype)
                result[...] = np.broadcast_to(array, result.shape)
                return result.reshape(self.size, *shape)
        hint = f" For one number to a matrix, pass {name}[..., None]." if array.shape == self.axes else ""
        raise ValueError(
            f"{name} must have shape {(*self.axes, *shape)}, or one that broadcasts to it along "
            f"{'any axis' if dtype is float else 'the leading axes'}, but has shape {array.shape}.{hint}"
        )

    def per_user(self, name: str, value: ArrayLike) -> RealArray:
        """Broadcast real numbers against (..., K), and return them as (size, K)."""
        return self.spread(name, value, (self.K,), float)

    def starts(self, start: Precoding | ArrayLike, streams: int) -> tuple[ComplexArray, ComplexArray | None]:
        """Return a start's U for every matrix, and its taps if it has any."""
        if isinstance(start, Precoding):
            return self.spread("start", start.U, (self.M, streams)), self.spread("start.taps", start.taps, (streams,))
        return self.spread("start", start, (self.M, streams)), None


def flattened(H: np.ndarray) -> tuple[Stack, ComplexArray]:
    """Check a batch's shape, and return it with a complex (size, K, M) copy."""
    stack = Stack(H.shape[:-2], *H.shape[-2:])
    if not (0 < stack.K <= MAX_USERS_SERVED and 0 < stack.M <= MAX_ANTENNAS):
        raise ValueError(
            f"H must end in an axis of 1 to {MAX_USERS_SERVED} users and one of 1 to {MAX_ANTENNAS} antennas, "
            f"but has shape {H.shape}. Put the batch's axes first."
        )
    if H.size > MAX_BATCH_ENTRIES:
        raise ValueError(f"H has {H.size:,} entries, past the limit of {MAX_BATCH_ENTRIES:,}. Pass it in parts.")
    _checks.within_memory(H, 80, 120)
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
