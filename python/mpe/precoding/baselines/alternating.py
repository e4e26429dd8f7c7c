"""The paper's two alternating algorithms as printed: Table I (ML taps) and Table II (joint taps).

Both start at random, keep every argument of Q at or above 0 (the no-floor constraints), and
stop when a round gains less than 1e-8. SciPy's SLSQP does each minimisation. Each algorithm is a
generator that yields after every round, so that its descent can be watched.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from ..._arrays import ComplexArray, RealArray
from ..problem import Problem, Solution, complex_form, ml_taps, real_form, sign_patterns

THRESHOLD = 1e-8
_MAX_ROUNDS = 500
_SLACK = 1e-6  # how far SLSQP may leave a constraint violated

# Maps the variables to the arguments of Q, and to their Jacobian.
Margins = Callable[[RealArray], tuple[RealArray, RealArray]]


class Round(NamedTuple):
    """The state after both minimisations."""

    objective: float
    U: ComplexArray
    taps: ComplexArray


def _log_mean_q(margins: RealArray, weights: RealArray) -> float:
    logs = special.log_ndtr(-margins)
    return float(logs.max() + math.log(weights @ np.exp(logs - logs.max())))


def _minimise(
    margins: Margins, weights: RealArray, x: RealArray, limit: dict[str, Any], onto: Callable[[RealArray], RealArray]
) -> RealArray:
    """Minimise weights . Q(margins(x)) under margins(x) >= 0 and `limit`, which `onto` enforces exactly.

    The log of the objective has the same minimiser and keeps SLSQP's tolerance meaningful. A
    result no better than x is discarded, unless it is the first to meet the constraints.
    """

    def objective(point: RealArray) -> tuple[float, RealArray]:
        values, jacobian = margins(point)
        total = _log_mean_q(values, weights)
        slopes = -weights * np.exp(np.minimum(-0.5 * values**2 - total, 50)) / math.sqrt(2 * math.pi)
        return total, slopes @ jacobian

    def rank(point: RealArray) -> tuple[bool, float]:
        values = margins(point)[0]
        return bool(values.min() < -_SLACK * max(1.0, values.max())), _log_mean_q(values, weights)

    no_floor = {"type": "ineq", "fun": lambda point: margins(point)[0], "jac": lambda point: margins(point)[1]}
    options = {"ftol": 1e-9, "maxiter": 200}
    found = optimize.minimize(objective, x, jac=True, method="SLSQP", constraints=[no_floor, limit], options=options).x
    return min(x, onto(found), key=rank) if np.isfinite(found).all() else x


def _minimise_in_ball(matrix: RealArray, weights: RealArray, x: RealArray) -> RealArray:
    """Solve a convex step: the margins are matrix @ x, and |x| <= 1."""
    ball = {"type": "ineq", "fun": lambda point: 1 - point @ point, "jac": lambda point: -2 * point}
    return _minimise(
        lambda point: (matrix @ point, matrix), weights, x, ball, lambda point: point / max(1, math.hypot(*point))
    )


class _Terms:
    """The K 2^(K-1) terms of the error probability, at unit power."""

    def __init__(self, problem: Problem) -> None:
        self.channel = problem.H * np.sqrt(2 * problem.power / problem.mean_noise())[:, None]
        self.K, self.M = self.channel.shape
        patterns = sign_patterns(self.K)
        self.signs = patterns.T[:, :, None] * patterns  # [j, b, l] is s_j s_l
        self.weights = np.repeat(problem.weights / problem.weights.sum() / len(patterns), len(patterns))

    def mean_q(self, margins: RealArray) -> float:
        return math.exp(_log_mean_q(margins, self.weights))


def _random_matrix(rng: np.random.Generator, *shape: int) -> ComplexArray:
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def _flat(U: ComplexArray) -> RealArray:
    return np.concatenate([U.real, U.imag]).ravel()


def best_precoder(problem: Problem, taps: ComplexArray, U: ComplexArray) -> ComplexArray:
    """Table II, Minimization 1: the best unit-power precoder for fixed taps, starting from U."""
    terms = _Terms(problem)
    matrix = np.einsum("ji,jbl->jbil", real_form(taps[:, None] * terms.channel), terms.signs)
    found = _minimise_in_ball(matrix.reshape(len(terms.weights), -1), terms.weights, _flat(U))
    return complex_form(found.reshape(-1, terms.K))


def table_ii(problem: Problem) -> Iterator[Round]:
    """Alternate between the precoder and each user's tap. Both steps are convex."""
    terms = _Terms(problem)
    rng = np.random.default_rng(problem.seed)
    U, taps = problem.start or (_random_matrix(rng, terms.M, terms.K), np.repeat(_random_matrix(rng, 1), terms.K))
    U = U / np.linalg.norm(U)
    taps = np.exp(1j * np.angle(taps))
    evenly = np.full(terms.signs.shape[1], 1 / terms.signs.shape[1])
    while True:
        U = best_precoder(problem, taps, U)
        received = np.einsum("jl,jbl->jb", terms.channel @ U, terms.signs)
        parts = [
            _minimise_in_ball(real_form(points[:, None]), evenly, np.array([tap.real, tap.imag]))
            for points, tap in zip(received, taps)
        ]
        taps = np.exp(1j * np.array([math.atan2(imaginary, real) for real, imaginary in parts]))
        yield Round(terms.mean_q((taps[:, None] * received).real.ravel()), U, taps)


def table_i(problem: Problem) -> Iterator[Round]:
    """Alternate between the beams' directions and their amplitudes, on the Cauchy-Schwarz upper bound."""
    terms = _Terms(problem)
    rng = np.random.default_rng(problem.seed)
    K = terms.K
    M = terms.M
    channel = terms.channel
    norms = np.maximum(np.linalg.norm(channel, axis=1), 1e-100)

    def unit_columns(x: RealArray) -> RealArray:
        columns = x.reshape(2 * M, K) + 1e-100
        return (columns / np.linalg.norm(columns, axis=0)).ravel()

    def along_amplitudes(x: RealArray) -> RealArray:
        gains = channel @ complex_form(x.reshape(2 * M, K))
        products = (np.diagonal(gains).conj()[:, None] * gains).real / norms[:, None]
        return (terms.signs * products[:, None, :]).reshape(-1, K)

    def along_directions(x: RealArray) -> tuple[RealArray, RealArray]:
        gains = channel @ complex_form(x.reshape(2 * M, K))
        own = np.diagonal(gains).conj() / norms
        scaled = terms.signs * amplitudes
        received = np.einsum("jl,jbl->jb", gains, scaled)
        slopes = np.einsum("jm,jbl->jbml", own[:, None] * channel, scaled)
        slopes[np.arange(K), :, :, np.arange(K)] += received.conj()[:, :, None] * (channel / norms[:, None])[:, None]
        jacobian = np.concatenate([slopes.real, -slopes.imag], axis=2)
        return (own[:, None] * received).real.ravel(), jacobian.reshape(len(terms.weights), -1)

    spheres = {
        "type": "eq",
        "fun": lambda x: (x.reshape(2 * M, K) ** 2).sum(axis=0) - 1,
        "jac": lambda x: 2 * np.tile(np.eye(K), 2 * M) * x,
    }
    U = problem.start[0] if problem.start else _random_matrix(rng, M, K)
    directions = unit_columns(_flat(U))
    amplitudes = np.linalg.norm(U, axis=0) / np.linalg.norm(U)
    while True:
        directions = _minimise(along_directions, terms.weights, directions, spheres, unit_columns)
        matrix = along_amplitudes(directions)
        amplitudes = _minimise_in_ball(matrix, terms.weights, amplitudes)
        U = complex_form(directions.reshape(2 * M, K)) * amplitudes
        yield Round(terms.mean_q(matrix @ amplitudes), U, ml_taps(channel, U))


def _converge(problem: Problem, rounds: Iterator[Round]) -> Solution:
    before = 1.0
    for count, state in enumerate(rounds, 1):
        if before - state.objective <= THRESHOLD or count == _MAX_ROUNDS:
            break
        before = state.objective
    return problem.fill_limits(state.U), state.taps, count


def mpe_alternating(problem: Problem) -> Solution:
    """Run Table II until it converges."""
    return _converge(problem, table_ii(problem))


def mpe_ml_alternating(problem: Problem) -> Solution:
    """Run Table I until it converges."""
    return _converge(problem, table_i(problem))
