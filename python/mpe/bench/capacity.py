"""The speed of `capacity` on a batch, against cvxpy on one channel at a time."""

import math
from collections.abc import Callable, Iterator

import cvxpy as cp
import numpy as np

from .._arrays import ComplexArray
from ..precoding.dirty_paper import capacity
from .measuring import Result, race, rayleigh

_NOISE = 0.1
_AGREEMENT = 1e-4  # bits


def by_cvxpy(K: int, M: int) -> Callable[[ComplexArray], float]:
    """Return a function from a (K, M) channel at unit noise and power to its capacity. cvxpy compiles it only once."""
    powers = cp.Variable(K, nonneg=True)
    outer_products = cp.Parameter((4 * M * M, K))  # in real form, whose determinant is the square of the complex one's
    covariance = np.eye(2 * M) + cp.reshape(outer_products @ powers, (2 * M, 2 * M), order="C")
    problem = cp.Problem(cp.Maximize(cp.log_det(covariance)), [cp.sum(powers) <= 1])

    def solve(H: ComplexArray) -> float:
        outer = H.conj()[:, :, None] * H[:, None, :]
        outer_products.value = np.block([[outer.real, -outer.imag], [outer.imag, outer.real]]).reshape(K, -1).T
        return float(problem.solve(solver=cp.CLARABEL)) / (2 * math.log(2))

    return solve


def measure(effort: float) -> Iterator[Result]:
    """Race 10,000 channels at 10 dB against cvxpy's time for the first hundred, once the two agree on those."""
    channels = rayleigh(10_000 * effort, 10, 4)
    sample = channels[: math.ceil(100 * effort)]
    solve = by_cvxpy(10, 4)

    def loop() -> list[float]:
        return [solve(H / math.sqrt(_NOISE)) for H in sample]

    difference = float(np.abs(capacity(sample, _NOISE) - loop()).max())
    if not difference <= _AGREEMENT:
        raise RuntimeError(f"capacity and cvxpy differ by {difference:.2g} bits, so they are not timed.")
    ours, theirs = race(lambda: capacity(channels, _NOISE), loop)
    ours /= len(channels)
    theirs /= len(sample)
    detail = (
        f"{1e6 * ours:.1f} us a matrix over {len(channels):,}, and {1e3 * theirs:.1f} ms over {len(sample)}; "
        f"they agree to {difference:.0e} bits"
    )
    yield Result("capacity's batch over cvxpy one by one, (4, 10)", theirs / ours, detail, at_least=100)
