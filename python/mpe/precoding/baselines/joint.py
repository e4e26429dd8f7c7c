"""`wl-mmse-joint`: widely linear MMSE, with the unit taps that minimise its sum MSE.

Each row is first scaled to unit noise, so that a receiver's own gain changes nothing. Where all users have the same
noise, the result is `wl-mmse` on the channel that the taps have turned.

Where the streams' bits differ, each one's error is measured against the spacing of its own levels. A plain sum would
give 16-PAM no more gain than BPSK.
"""

import numpy as np

from ..._arrays import ComplexArray, IntArray
from ..._jit import compiled
from ..levels import HALF_SPACINGS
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


def _weighing_bits(channels: ComplexArray, bits: IntArray) -> ComplexArray:
    """Return channels whose plain sum MSE is the weighted one of these, on their first M antennas.

    With the spacings in D, the weighted cost is the trace of inverse(D A D). So the rows are scaled by D, and each
    gets an antenna of its own that makes up the rest of its loading.
    """
    count, K, _ = channels.shape
    spacings = HALF_SPACINGS[bits] / HALF_SPACINGS[bits.max()]
    loadings = np.broadcast_to(np.diag(np.sqrt(K * (spacings**2 - 1))), (count, K, K))
    return np.concatenate([channels * spacings[:, None], loadings], axis=-1)


def wl_mmse_joint(problem: Problem) -> Solution:
    """Choose the taps and the precoder of one problem or a stack. An estimate's error counts as its mean noise."""
    K, M = problem.H.shape[-2:]
    scale = np.sqrt(problem.power / (1 + problem.errors * problem.power))
    channels = (problem.channel * scale[..., None]).reshape(-1, K, M)
    starts = problem.start[1].reshape(-1, K) if problem.start else np.empty((len(channels), 0), complex)
    if len(set(problem.bits.tolist())) > 1:
        channels = _weighing_bits(channels, problem.bits)
    U, taps, steps = _design_each(channels, usual_attempts(K, M), starts)
    U = U[:, :M]
    if problem.H.ndim == 2:
        return problem.fill_limits(U[0]), taps[0], steps[0]
    return problem.fill_limits(U), taps, steps
