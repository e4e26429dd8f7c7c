import numpy as np
import pytest
from gnuradio.mpe.bench.scipy_baseline import log_error_and_gradient
from gnuradio.mpe.precoding.problem import sign_patterns
from scipy.optimize import approx_fprime
from support import brute_force, gaussian, gr_mpe_json


def test_the_scipy_baseline_has_the_true_cost_and_gradient(rng):
    H, U, angles = gaussian(rng, 4, 2), gaussian(rng, 2, 4), rng.random(4)
    x, arguments = np.r_[U.real.ravel(), U.imag.ravel(), angles], (H * np.sqrt(2 / 0.3), sign_patterns(4))
    value, gradient = log_error_and_gradient(x, *arguments)
    assert np.exp(value) == pytest.approx(brute_force(H, U / np.linalg.norm(U), np.exp(1j * angles), 0.3).mean())
    np.testing.assert_allclose(
        gradient, approx_fprime(x, lambda y: log_error_and_gradient(y, *arguments)[0]), atol=1e-5
    )


def test_the_speed_benchmarks_run_to_the_end():
    rows = gr_mpe_json("bench", "--quick", "--only", "solver,streams")
    assert len(rows) == 14
    assert all(row["value"] > 0 for row in rows)
