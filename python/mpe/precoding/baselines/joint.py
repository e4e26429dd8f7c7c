"""`wl-mmse-joint`: widely linear MMSE, with the unit taps that minimise its sum MSE.

Each row is first scaled to unit noise, so that a receiver's own gain changes nothing. Where all users have the same
noise, the result is `wl-mmse` on the channel that the taps have turned.
"""

import numpy as np

from ..._arrays import ComplexArray, IntArray
from ..._jit import compiled
from ..problem import Problem, Solution
from ..solver.tap_search import INVERSE, loaded_gram, mse_trace, search_taps, usual_attempts, workspace


@compiled
def _design_each(
    channels: ComplexArray, attempts: int, starts: ComplexArray
) -> tuple[ComplexArray, ComplexArray, IntArray]:
    """Return the taps w for each whitened H, with U = (diag(w) H)^H inverse(A) and the steps taken."""
    count, K, M = channels.shape
    U = np.zeros((count, M, K), np.complex128)
    taps = np.empty((count, K), np.complex128)
    steps = np.empty(count, np.int64)
    tables = workspace(K)
    for n in range(count):
        steps[n] = search_taps(channels[n], attempts, starts[n], taps[n])[1]
        mse_trace(loaded_gram(channels[n]), taps[n], tables)
        for j in range(K):
            for m in range(M):
                matched = (taps[n, j] * channels[n, j, m]).conjugate()
                for k in range(K):
                    U[n, m, k] += matched * tables[INVERSE, j, k]
    return U, taps, steps


def wl_mmse_joint(problem: Problem) -> Solution:
    """Choose the taps and the precoder of one problem or a stack. An estimate's error counts as its mean noise."""
    K, M = problem.H.shape[-2:]
    scale = np.sqrt(problem.power / (1 + problem.errors * problem.power))
    channels = (problem.channel * scale[..., None]).reshape(-1, K, M)
    starts = problem.start[1].reshape(-1, K) if problem.start else np.empty((len(channels), 0), complex)
    U, taps, steps = _design_each(channels, usual_attempts(K, M), starts)
    if problem.H.ndim == 2:
        return problem.fill_limits(U[0]), taps[0], steps[0]
    return problem.fill_limits(U), taps, steps
