"""`max-margin`: the largest worst-case distance to a decision boundary, as a cone program.

For fixed taps the problem is convex. The taps are not, so they come from the `mpe` solver, at
the given noise and at a far lower one, where the error probability follows the margin alone.
"""

import functools
import threading
import warnings

import cvxpy as cp
import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..problem import CannotServe, Problem, Solution, complex_form, real_form, sign_patterns
from ..solver.search import mpe

MAX_USERS_UNDER_PEAK = 10  # the peak limit is one cone for each antenna and symbol vector
_QUIET_MARGIN = 20.0


class _Program:
    """The cone program of one shape, at unit power. cvxpy compiles it on its first solve."""

    def __init__(self, K: int, M: int, peak_limited: bool) -> None:
        self._lock = threading.Lock()
        self._rows = cp.Parameter((K, 2 * M))
        self._peak = cp.Parameter(nonneg=True)
        self._V = cp.Variable((2 * M, K))
        margin = cp.Variable()
        gains = self._rows @ self._V
        own = cp.sum(cp.multiply(np.eye(K), gains), axis=1)
        interference = cp.sum(cp.abs(cp.multiply(1 - np.eye(K), gains)), axis=1)
        constraints = [own - interference >= margin, cp.norm(self._V, "fro") <= 1]
        if peak_limited:
            sent = self._V @ sign_patterns(K).T
            pairs = cp.vstack([cp.vec(sent[:M], order="F"), cp.vec(sent[M:], order="F")])
            constraints.append(cp.norm(pairs, axis=0) <= self._peak)
        self._problem = cp.Problem(cp.Maximize(margin), constraints)

    def solve(self, rows: RealArray, peak: float) -> ComplexArray | None:
        """Return the precoder, or None where no positive margin exists."""
        with self._lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the caller measures the result's margin itself
            self._rows.value = rows / (np.abs(rows).max() or 1.0)
            self._peak.value = peak
            try:
                margin = self._problem.solve(solver=cp.CLARABEL)
            except cp.SolverError:
                return None
            return complex_form(self._V.value) if self._V.value is not None and margin > 1e-7 else None


_program = functools.lru_cache(maxsize=32)(_Program)


def max_margin(problem: Problem) -> Solution:
    """Maximise the least margin, in noise deviations. Where none is positive, fall back on `mpe`."""
    K, M = problem.H.shape
    if problem.peak and K > MAX_USERS_UNDER_PEAK:
        raise CannotServe(f'max-margin with peak= takes at most {MAX_USERS_UNDER_PEAK} users, but got {K}. Use "mpe".')
    channel = problem.H * np.sqrt(2 / problem.mean_noise())[:, None]

    def margin(solution: Solution) -> float:
        gains = (solution[1][:, None] * channel @ solution[0]).real
        return float(np.min(2 * np.diagonal(gains) - np.abs(gains).sum(axis=1)))

    def for_taps(taps: ComplexArray) -> list[Solution]:
        U = _program(K, M, bool(problem.peak)).solve(
            real_form(taps[:, None] * channel), problem.peak / problem.power**0.5
        )
        return [] if U is None else [(problem.fill_limits(U), taps, 1)]

    fallback = mpe(problem)
    found = for_taps(fallback[1]) + for_taps(np.ones(K, complex))
    if not found:
        return fallback
    quieter = channel * _QUIET_MARGIN / max(*map(margin, found), 1e-6 * np.abs(channel).max() * problem.power**0.5)
    return max(found + for_taps(mpe(problem._replace(channel=quieter, errors=np.zeros(K)))[1]), key=margin)
