"""L-BFGS on the solver's cost, with the Hessian model as its starting matrix."""

import math

import numpy as np

from ..._arrays import RealArray
from ..._jit import compiled
from ..dense import add_scaled, assign_scaled, dot
from .curvature import apply_inverse, empty_model, fit
from .objective import BEAMS, Goal, cost, shape_beams, workspace

_MEMORY = 8
_MAX_STEPS = 400
# A step that promises less than half of _TOLERANCE, relative to the error probability, is the last.
# Past four users, rival minima lie 0.1% apart and more, so a short step under _COARSE_TOLERANCE is too.
_TOLERANCE = 1e-5
_COARSE_TOLERANCE = 1e-3
_SHORT_MOVE = 0.05
_UNDERFLOW = -750.0  # the log of an error probability that a float rounds to 0
_LONGEST_MOVE = 0.5  # of a tap in radians, and of the beams as a fraction of their norm


@compiled
def descend(goal: Goal, x: RealArray) -> tuple[float, int]:
    """Move x down to a local minimum. Return the cost there and the number of steps.

    The beams in x come back scaled onto the limits.
    """
    K, M = goal.channel.shape
    N = 2 * M
    size = len(x)
    vectors, squares, logs = workspace(K, M)
    model = empty_model(K, N)
    moves = np.empty((_MEMORY, size))
    changes = np.empty((_MEMORY, size))
    scalars = np.empty((2, _MEMORY))
    gradient = np.empty(size)
    trial_gradient = np.empty(size)
    trial = np.empty(size)
    direction = np.empty(size)

    value = cost(goal, x, gradient, vectors, squares, logs)
    steps = 0
    stored = 0
    drift = math.inf
    while steps < _MAX_STEPS and value > _UNDERFLOW:
        if drift > _SHORT_MOVE:  # otherwise the last model is still good
            if not fit(model, goal, value, vectors, squares, logs):
                break
            drift = 0.0
        assign_scaled(direction, -1.0, gradient)
        oldest = max(stored - _MEMORY, 0)
        for pair in range(stored - 1, oldest - 1, -1):
            i = pair % _MEMORY
            scalars[1, i] = scalars[0, i] * dot(moves[i], direction)
            add_scaled(direction, -scalars[1, i], changes[i])
        apply_inverse(model, vectors, direction)
        for pair in range(oldest, stored):
            i = pair % _MEMORY
            add_scaled(direction, scalars[1, i] - scalars[0, i] * dot(changes[i], direction), moves[i])
        slope = dot(gradient, direction)
        reach = math.sqrt(dot(direction[: K * N], direction[: K * N]))
        for j in range(K):
            reach = max(reach, abs(direction[K * N + j]))
        if reach < _SHORT_MOVE and 0 < -slope < (_COARSE_TOLERANCE if K > 4 and not goal.peak else _TOLERANCE):
            add_scaled(x, 1.0, direction)  # too small to need checking
            steps += 1
            break
        if not -slope > _TOLERANCE:
            break

        length = min(1.0, _LONGEST_MOVE / reach)
        trial_value = math.inf
        for _ in range(30):
            assign_scaled(trial, 1.0, x)
            add_scaled(trial, length, direction)
            trial_value = cost(goal, trial, trial_gradient, vectors, squares, logs)
            excess = trial_value - value - length * slope
            if excess <= -0.999 * length * slope:
                break
            shorter = -0.5 * length * slope / excess  # the minimum of a parabola
            length *= min(shorter, 0.5) if shorter > 0.1 else 0.1
        if not trial_value < value:
            break

        i = stored % _MEMORY
        bend = length * (dot(trial_gradient, direction) - slope)
        if bend > -1e-3 * length * slope:
            assign_scaled(moves[i], length, direction)
            assign_scaled(changes[i], 1.0, trial_gradient)
            add_scaled(changes[i], -1.0, gradient)
            scalars[0, i] = 1 / bend
            stored += 1
        else:
            stored = 0
        assign_scaled(x, 1.0, trial)
        assign_scaled(gradient, 1.0, trial_gradient)
        value = trial_value
        drift = drift + length * reach
        steps += 1

    shape_beams(goal, x, vectors)
    for k in range(K):
        for i in range(N):
            x[k * N + i] = vectors[BEAMS, k, i]
    return value, steps
