"""The solver's rival: SciPy's L-BFGS-B on the same cost, vectorised in NumPy, with its analytic gradient."""

import math

import numpy as np
from scipy import optimize, special

from .._arrays import ComplexArray, RealArray
from ..precoding.problem import complex_form, sign_patterns

DEFAULT_TOLERANCE = 1e7 * math.ulp(1.0)  # SciPy's own `ftol`


def log_error_and_gradient(x: RealArray, channel: ComplexArray, patterns: RealArray) -> tuple[float, RealArray]:
    """Return the log of the mean error probability, and its gradient, for x = (Re U, Im U, tap angles)."""
    K = len(channel)
    norm = math.sqrt(x[:-K] @ x[:-K])
    U = complex_form(x[:-K].reshape(-1, K)) / norm
    rows = np.exp(1j * x[-K:])[:, None] * channel
    gains = rows @ U
    margins = (gains.real @ patterns.T) * patterns.T
    logs = special.log_ndtr(-margins)
    top = logs.max()
    total = top + math.log(np.exp(logs - top).sum())
    slopes = (np.exp(-0.5 * margins**2 - total) * patterns.T) @ patterns / -math.sqrt(2 * math.pi)
    along_U = (rows.conj().T @ slopes - (slopes * gains.real).sum() * U) / norm
    along_taps = -(slopes * gains.imag).sum(axis=1)
    return total - math.log(margins.size), np.concatenate([along_U.real.ravel(), along_U.imag.ravel(), along_taps])


def _pose(
    H: ComplexArray, noise: float, U: ComplexArray, taps: ComplexArray
) -> tuple[RealArray, ComplexArray, RealArray]:
    x = np.concatenate([U.real.ravel(), U.imag.ravel(), np.angle(taps)])
    return x, H * math.sqrt(2 / noise), sign_patterns(len(H))


def mean_error(H: ComplexArray, noise: float, U: ComplexArray, taps: ComplexArray) -> float:
    """Return a design's mean error probability at unit power, by the cost that SciPy minimises."""
    return math.exp(log_error_and_gradient(*_pose(H, noise, U, taps))[0])


def solve(
    H: ComplexArray, noise: float, U: ComplexArray, taps: ComplexArray, tolerance: float = DEFAULT_TOLERANCE
) -> float:
    """Descend from a start until a step gains less than `tolerance`, and return the mean error probability reached."""
    x, channel, patterns = _pose(H, noise, U, taps)
    found = optimize.minimize(
        log_error_and_gradient, x, (channel, patterns), method="L-BFGS-B", jac=True, options={"ftol": tolerance}
    )
    return math.exp(found.fun)
