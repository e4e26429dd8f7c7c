"""The closed-form baselines, for one problem or a stack. Each scales its precoder as a whole to meet the limits."""

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..problem import CannotServe, Problem, Solution, complex_form, ml_taps, real_form


def _adjoint(A: np.ndarray) -> np.ndarray:
    return A.conj().swapaxes(-2, -1)


def _norms(A: np.ndarray, axis: int) -> RealArray:
    """NumPy's own norm multiplies complex numbers, whose last bit then depends on where the arrays lie in memory."""
    return np.sqrt((np.square(A.real) + np.square(A.imag)).sum(axis=axis))


def _svd(A: np.ndarray) -> tuple[np.ndarray, RealArray, np.ndarray]:
    """Return L, s and R with A = L diag(s) R^H. The values s come as a row, with 0 for those that are only rounding."""
    left, values, right = np.linalg.svd(A, full_matrices=False)
    values[values < 1e-14 * values[..., :1]] = 0
    return left, values[..., None, :], _adjoint(right)


def _regularised_inverse(A: np.ndarray, loading: RealArray) -> np.ndarray:
    """Return A^H inverse(A A^H + diag(loading)), through an SVD so that any rank and scale are safe."""
    scale = 1 / np.sqrt(loading)
    left, values, right = _svd(A * scale[..., None])
    return (right * (values / (values**2 + 1))) @ _adjoint(left) * scale[..., None, :]


def _exact_inverse(A: np.ndarray, name: str, cure: str) -> np.ndarray:
    """Return the right inverse of A, or explain why there is none."""
    users = A.shape[-2]
    norms = _norms(A, -1)
    left, values, right = _svd(A / np.where(norms > 0, norms, 1)[..., None])
    rank = (values > 1e-10).sum(axis=-1).min()
    if rank < users:
        raise CannotServe(
            f"{name} needs independent channels, but these {users} users span only {rank} dimension(s): "
            f'a channel is zero, repeated or a mix of others. Drop that user, or use "{cure}" or "mpe".'
        )
    return (right / values) @ _adjoint(left) / norms[..., None, :]


def _loading(problem: Problem, factor: float) -> RealArray:
    return factor * problem.H.shape[-2] * problem.mean_noise() / problem.power


def _with_ml_taps(problem: Problem, U: ComplexArray) -> Solution:
    U = problem.fill_limits(U)
    return U, ml_taps(problem.H, U), 0


def _on_real_axis(problem: Problem, V: RealArray) -> Solution:
    return problem.fill_limits(complex_form(V)), np.ones(problem.H.shape[:-1], complex), 0


def mrt(problem: Problem) -> Solution:
    """Maximum ratio transmission: U = H^H."""
    return _with_ml_taps(problem, _adjoint(problem.H))


def zf(problem: Problem) -> Solution:
    """Zero forcing: H U = I."""
    return _with_ml_taps(problem, _exact_inverse(problem.H, "zf", "mmse"))


def mmse(problem: Problem, loading: float = 1.0) -> Solution:
    """U = H^H inverse(H H^H + loading K noise / power)."""
    return _with_ml_taps(problem, _regularised_inverse(problem.H, _loading(problem, loading)))


def mslnr(problem: Problem, loading: float = 1.0) -> Solution:
    """Give each user equal power, on the beam with the best ratio of signal to leakage plus noise."""
    left, values, right = _svd(problem.H)
    U = right @ _adjoint(left * values / (values**2 + _loading(problem, loading)[..., None]))
    U = np.where(problem.H.any(axis=-1)[..., None, :], U, 0)
    norms = _norms(U, -2)[..., None, :]
    return _with_ml_taps(problem, U / np.where(norms > 0, norms, 1))


def wl_zf(problem: Problem) -> Solution:
    """Widely linear zero forcing: Re(H U) = I, with taps of 1."""
    return _on_real_axis(problem, _exact_inverse(real_form(problem.H), "wl-zf", "wl-mmse"))


def wl_mmse(problem: Problem, loading: float = 1.0) -> Solution:
    """MMSE on the real axis, which holds half of the noise, with taps of 1."""
    return _on_real_axis(problem, _regularised_inverse(real_form(problem.H), _loading(problem, loading) / 2))
