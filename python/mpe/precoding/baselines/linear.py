"""The closed-form baselines. Each scales its precoder as a whole to meet the limits."""

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..problem import Problem, Solution, complex_form, ml_taps, real_form


def _regularised_inverse(A: np.ndarray, loading: RealArray) -> np.ndarray:
    """Return A^H inverse(A A^H + diag(loading)), through an SVD so that any rank and scale are safe."""
    scale = 1 / np.sqrt(loading)
    left, values, right = np.linalg.svd(A * scale[:, None], full_matrices=False)
    values[values < 1e-14 * values[0]] = 0
    return (right.conj().T * (values / (values**2 + 1))) @ left.conj().T * scale


def _exact_inverse(A: np.ndarray, name: str, cure: str) -> np.ndarray:
    """Return the right inverse of A, or explain why there is none."""
    norms = np.linalg.norm(A, axis=1)
    rows = A / np.where(norms > 0, norms, 1)[:, None]
    rank = np.linalg.matrix_rank(rows, tol=1e-10)
    if rank < len(A):
        raise ValueError(
            f"{name} needs independent channels, but these {len(A)} users span only {rank} dimension(s): "
            f'a channel is zero, repeated or a mix of others. Drop that user, or use "{cure}" or "mpe".'
        )
    return np.linalg.pinv(rows) / norms


def _loading(problem: Problem) -> RealArray:
    return len(problem.H) * problem.mean_noise() / problem.power


def _with_ml_taps(problem: Problem, U: ComplexArray) -> Solution:
    U = problem.fill_limits(U)
    return U, ml_taps(problem.H, U), 0


def _on_real_axis(problem: Problem, V: RealArray) -> Solution:
    return problem.fill_limits(complex_form(V)), np.ones(len(problem.H), complex), 0


def mrt(problem: Problem) -> Solution:
    """Maximum ratio transmission: U = H^H."""
    return _with_ml_taps(problem, problem.H.conj().T)


def zf(problem: Problem) -> Solution:
    """Zero forcing: H U = I."""
    return _with_ml_taps(problem, _exact_inverse(problem.H, "zf", "mmse"))


def mmse(problem: Problem) -> Solution:
    """U = H^H inverse(H H^H + K noise / power)."""
    return _with_ml_taps(problem, _regularised_inverse(problem.H, _loading(problem)))


def mslnr(problem: Problem) -> Solution:
    """Give each user equal power, on the beam with the best ratio of signal to leakage plus noise."""
    left, values, right = np.linalg.svd(problem.H, full_matrices=False)
    values[values < 1e-14 * values[0]] = 0
    U = right.conj().T @ (left.conj() * values / (values**2 + _loading(problem)[:, None])).T
    U[:, ~problem.H.any(axis=1)] = 0
    norms = np.linalg.norm(U, axis=0)
    return _with_ml_taps(problem, U / np.where(norms > 0, norms, 1))


def wl_zf(problem: Problem) -> Solution:
    """Widely linear zero forcing: Re(H U) = I, with taps of 1."""
    return _on_real_axis(problem, _exact_inverse(real_form(problem.H), "wl-zf", "wl-mmse"))


def wl_mmse(problem: Problem) -> Solution:
    """MMSE on the real axis, which holds half of the noise, with taps of 1."""
    return _on_real_axis(problem, _regularised_inverse(real_form(problem.H), _loading(problem) / 2))
