import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.precoding.solver import curvature, objective
from support import gaussian


def near_minimum(rng, K, M, noise, offset):
    H = gaussian(rng, K, M)
    design = mpe.precode(H, noise)
    x = np.r_[np.hstack([design.U.T.real, design.U.T.imag]).ravel(), np.angle(design.taps)]
    goal = objective.Goal(H * np.sqrt(2 / noise), np.ones(K), np.zeros(K), np.ones(K, np.int64), 0.0, 0.0, False)
    return goal, x + offset * rng.normal(size=len(x))


def fitted(goal, x):
    K, M = goal.channel.shape
    space, model, gradient = objective.workspace(K, M), curvature.empty_model(K, 2 * M), np.empty_like(x)
    value = objective.cost(goal, x, gradient, *space)
    assert curvature.fit(model, goal, value, *space)
    return model, value, gradient, space


def dense_inverse(value, vectors, squares, logs):
    """The model as its docstring states it, written out in full and inverted."""
    (rows, turned, beams), (gains, quadratures, slopes) = vectors[:3], squares
    K, size = len(beams), beams.size
    owns = np.abs(np.sum(slopes * gains, axis=1))
    hessian = np.diag(np.r_[np.full(size, owns.sum()), owns + 0.02 * owns.sum() / K])
    hessian[size:, size:] += owns.sum() / K
    for j in range(K):
        means = slopes[j] / slopes[j, j]
        variances = np.insert(np.full(K - 1, max(np.mean(1 - np.delete(means, j) ** 2), 0.1)), j, 0)
        jacobian = np.hstack([np.kron(np.eye(K), rows[j]), np.outer(quadratures[j], np.eye(K)[j])])
        bend = slopes[j, j] ** 2 / np.exp(logs[j] - value)
        hessian += bend * jacobian.T @ (np.outer(means, means) + np.diag(variances)) @ jacobian
        hessian[size + j, :size] += np.kron(slopes[j], turned[j])
        hessian[:size, size + j] += np.kron(slopes[j], turned[j])
    radial = np.r_[beams.ravel(), np.zeros(K)]
    plane = np.eye(size + K) - np.outer(radial, radial)
    return plane @ np.linalg.inv(hessian) @ plane


@pytest.mark.parametrize(("K", "M"), [(2, 3), (3, 3), (4, 2), (8, 4), (12, 8)])
def test_the_factored_model_matches_its_dense_twin(K, M, rng):
    model, value, gradient, space = fitted(*near_minimum(rng, K, M, 0.05, 1e-4))
    vector = rng.normal(size=len(gradient))
    expected = dense_inverse(value, *space) @ vector
    curvature.apply_inverse(model, space[0], vector)
    np.testing.assert_allclose(vector, expected, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize(("K", "M"), [(3, 3), (4, 2), (8, 4)])
def test_one_step_on_the_model_typically_gains_what_it_promises(K, M, rng):
    """On a quadratic with the model's Hessian, the cost falls by half the slope along the step."""
    ratios = []
    for _ in range(30):
        goal, x = near_minimum(rng, K, M, 0.05, 3e-3)
        model, value, gradient, space = fitted(goal, x)
        step = -gradient
        curvature.apply_inverse(model, space[0], step)
        gain = value - objective.cost(goal, x + step, np.empty_like(x), *space)
        ratios.append(gain / (-0.5 * gradient @ step))
    assert np.median(np.abs(np.subtract(ratios, 1))) < 0.1
