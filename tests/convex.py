"""An independent bound on the convex step, from cvxpy."""

import cvxpy as cp
import numpy as np
from scipy.stats import norm
from support import all_symbols


def lower_bound(H, taps, noise):
    """Bound the least error probability with no floor, for fixed taps. There Q is convex, and above its tangents."""
    K, M = H.shape
    s, U = all_symbols(K), cp.Variable((M, K), complex=True)
    margins = cp.multiply(s, cp.real(taps[:, None] * H @ U) @ s) * np.sqrt(2 / noise)
    errors = cp.Variable(s.shape, nonneg=True)
    cuts = [errors >= norm.sf(x) - norm.pdf(x) * (margins - x) for x in np.arange(0, 6, 0.04)]
    problem = cp.Problem(cp.Minimize(cp.sum(errors)), [margins >= 0, cp.norm(U, "fro") <= 1, *cuts])
    return problem.solve(solver=cp.CLARABEL) / s.size
