"""Linear algebra for matrices so small that a call into LAPACK costs more than the work."""

import math

from .._arrays import ComplexArray, RealArray
from .._jit import in_place


@in_place
def dot(a: RealArray, b: RealArray) -> float:
    """Return a . b."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@in_place
def energy(array: ComplexArray) -> float:
    """Return sum |x|^2."""
    total = 0.0
    for x in array.flat:
        total += float(x.real**2 + x.imag**2)
    return total


@in_place
def add_scaled(target: RealArray, scale: float, source: RealArray) -> None:
    """Add scale * source to `target`."""
    for i in range(len(target)):
        target[i] += scale * source[i]


@in_place
def assign_scaled(target: RealArray, scale: float, source: RealArray) -> None:
    """Set `target` to scale * source."""
    for i in range(len(target)):
        target[i] = scale * source[i]


@in_place
def cholesky(matrix: RealArray, shift: float, factor: RealArray) -> bool:
    """Factor matrix + shift I from its lower triangle. Return False unless it is safely positive definite.

    `factor` receives the lower factor, with its diagonal inverted. It may be `matrix` itself.
    """
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = value * factor[j, j]
            elif value + shift > 0.5 * shift:
                factor[i, i] = 1 / math.sqrt(value + shift)
            else:
                return False
    return True


@in_place
def solve_lower(factor: RealArray, rows: RealArray) -> None:
    """Replace each row r by inverse(L) r, given a `cholesky` factor L."""
    for i in range(len(factor)):
        for r in range(len(rows)):
            value = rows[r, i]
            for k in range(i):
                value -= factor[i, k] * rows[r, k]
            rows[r, i] = value * factor[i, i]


@in_place
def solve_upper(factor: RealArray, rows: RealArray) -> None:
    """Replace each row r by inverse(L^T) r, given a `cholesky` factor L."""
    size = len(factor)
    for i in range(size - 1, -1, -1):
        for r in range(len(rows)):
            value = rows[r, i]
            for k in range(i + 1, size):
                value -= factor[k, i] * rows[r, k]
            rows[r, i] = value * factor[i, i]
