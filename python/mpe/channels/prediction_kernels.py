"""The predictor's arithmetic. docs/reference/prediction.md derives it.

A channel is a real vector of 2M numbers here, with real and imaginary parts in turn. `Y` holds N reports as columns.
"""

import math

import numpy as np

from .._arrays import RealArray
from .._jit import brief, in_place

TABLE_STEP = 1 / 16  # radians between the rows of a correlation table


@in_place
def correlation(table: RealArray, angle: float) -> float:
    """Interpolate a table of values and slopes with cubics. Past its end the correlation is 0."""
    position = abs(angle) / TABLE_STEP
    if not position < len(table) - 1:
        return 0.0
    row = int(position)
    x = position - row
    rise = table[row + 1, 0] - table[row, 0]
    bend = (1 - x) * (table[row, 1] - rise) - x * (table[row + 1, 1] - rise)
    return float(table[row, 0] + x * (rise + (1 - x) * bend))


@in_place
def _dot(A: RealArray, i: int, B: RealArray, j: int) -> float:
    total = 0.0
    for k in range(A.shape[1]):
        total += A[i, k] * B[j, k]
    return total


@brief
def _times(X: RealArray, S: RealArray) -> RealArray:
    """Return X S, for a symmetric S and an even number of rows. At these sizes BLAS is slower."""
    product = np.empty_like(X)
    for row in range(0, len(X), 2):
        for i in range(len(S)):
            first = 0.0
            second = 0.0
            for k in range(len(S)):
                first += X[row, k] * S[i, k]
                second += X[row + 1, k] * S[i, k]
            product[row, i] = first
            product[row + 1, i] = second
    return product


@in_place
def _partial_dot(A: RealArray, i: int, B: RealArray, j: int, start: int, stop: int) -> float:
    total = 0.0
    for k in range(np.uint64(start), np.uint64(stop)):  # unsigned, so that the loop vectorises
        total += A[i, k] * B[j, k]
    return total


@in_place
def _factor(A: RealArray) -> float:
    """Overwrite the lower triangle with its Cholesky factor, diagonal inverted. Return the log-determinant."""
    log_determinant = 0.0
    for j in range(len(A)):
        pivot = max(A[j, j] - _partial_dot(A, j, A, j, 0, j), 1e-12 * A[j, j], 1e-100)
        log_determinant += math.log(pivot)
        inverse = 1 / math.sqrt(pivot)
        A[j, j] = inverse
        for i in range(j + 1, len(A)):
            A[i, j] = (A[i, j] - _partial_dot(A, i, A, j, 0, j)) * inverse
    return log_determinant


@in_place
def _forward(L: RealArray, X: RealArray) -> None:
    """Overwrite each row x with L^-1 x."""
    for i in range(len(L)):
        for row in range(len(X)):
            X[row, i] = (X[row, i] - _partial_dot(L, i, X, row, 0, i)) * L[i, i]


@in_place
def _backward(L: RealArray, x: RealArray) -> None:
    """Overwrite x with L^-T x."""
    for i in range(len(L) - 1, -1, -1):
        solved = x[i] * L[i, i]
        x[i] = solved
        for k in range(np.uint64(i)):
            x[k] -= solved * L[i, k]


@brief
def precision(
    times: RealArray, noise: RealArray, table: RealArray, doppler: float, direct: float, noise_scale: float
) -> tuple[RealArray, float]:
    """Return the inverse of the reports' covariance, and the covariance's log-determinant."""
    N = len(times)
    L = np.empty((N, N))
    W = np.zeros((N, N))
    for i in range(N):
        for j in range(i):
            L[i, j] = direct + (1 - direct) * correlation(table, doppler * (times[i] - times[j]))
        L[i, i] = 1 + min(max(noise_scale * noise[i], 1e-6), 1e3)  # the floor covers the table's own error
    log_determinant = _factor(L)
    for i in range(N):
        W[i, i] = L[i, i]
        for j in range(i):
            W[j, i] = -_partial_dot(L, i, W, j, j, i) * L[i, i]
    for i in range(N):
        for j in range(i + 1):
            L[i, j] = L[j, i] = _dot(W, i, W, j)
    return L, log_determinant


@in_place
def alike(times: RealArray, noise: RealArray, old_times: RealArray, old_noise: RealArray, noisier: float) -> bool:
    """Say whether two windows have the same spacing and much the same noise, so that one precision serves both."""
    if len(times) != len(old_times):
        return False
    slack = 1e-7 * (times[-1] - times[0])
    for i in range(len(times)):
        if abs((times[i] - times[0]) - (old_times[i] - old_times[0])) > slack:
            return False
        if not old_noise[i] / 2 <= noisier * noise[i] <= 2 * old_noise[i]:
            return False
    return True


@in_place
def _turn(Y: RealArray, angles: RealArray, share: float, turned: RealArray) -> None:
    for i in range(Y.shape[1]):
        cos = math.cos(share * angles[i])
        sin = math.sin(share * angles[i])
        for m in range(0, len(Y), 2):
            turned[m, i] = cos * Y[m, i] - sin * Y[m + 1, i]
            turned[m + 1, i] = sin * Y[m, i] + cos * Y[m + 1, i]


@in_place
def _energy(Y: RealArray, YQ: RealArray) -> float:
    total = 0.0
    for m in range(len(Y)):
        total += _dot(Y, m, YQ, m)
    return total


@brief
def _curvature(Y: RealArray, Q: RealArray) -> RealArray:
    """Return half the Gauss-Newton curvature of the energy in the reports' phases."""
    N = len(Q)
    B = np.zeros((N, N))
    for i in range(N):
        for m in range(0, len(Y), 2):
            real = Y[m, i]
            imag = Y[m + 1, i]
            for j in range(N):
                B[i, j] += real * Y[m, j] + imag * Y[m + 1, j]
        for j in range(N):
            B[i, j] *= Q[i, j]
        B[i, i] += 1e-3  # a report of nothing has no phase
    return B


@brief
def align(Y: RealArray, Q: RealArray, steps: int) -> tuple[RealArray, RealArray, float, float]:
    """Turn each report so as to lower the energy tr(Y Q Y'), by Gauss-Newton steps.

    Returns:
        The turned reports, the curvature's factor, its log-determinant, and the energy.
    """
    N = len(Q)
    YQ = _times(Y, Q)
    energy = _energy(Y, YQ)
    L = _curvature(Y, Q)
    log_determinant = _factor(L)
    step = np.empty((1, N))
    for count in range(steps):
        if count and count % 2 == 0:
            L = _curvature(Y, Q)
            log_determinant = _factor(L)
        for i in range(N):
            step[0, i] = 0
            for m in range(0, len(Y), 2):
                step[0, i] += Y[m + 1, i] * YQ[m, i] - Y[m, i] * YQ[m + 1, i]
        _forward(L, step)
        if _dot(step, 0, step, 0) * N * len(Y) < 0.1 * energy:  # next to no likelihood is left to gain
            break
        _backward(L, step[0])
        turned = np.empty_like(Y)
        for shortening in range(4):
            _turn(Y, step[0], 0.4**shortening, turned)
            product = _times(turned, Q)
            lowered = _energy(turned, product)
            if lowered < energy:
                Y = turned
                YQ = product
                energy = lowered
                break
    return Y, L, log_determinant, energy


@in_place
def _overlap(a: RealArray, b: RealArray) -> complex:
    total = 0j
    for m in range(0, len(a), 2):
        total += complex(a[m], -a[m + 1]) * complex(b[m], b[m + 1])
    return total


@in_place
def _turn_onto(a: RealArray, b: RealArray) -> complex:
    overlap = _overlap(a, b)
    return overlap / abs(overlap) if abs(overlap) > 0 else 1 + 0j


@brief
def norm(a: RealArray) -> float:
    """Return a channel's length, which is infinite if its square is."""
    return math.sqrt(_overlap(a, a).real)


@in_place
def distance(a: RealArray, b: RealArray) -> float:
    """Return the mean squared difference of two channels' entries, at the best common phase."""
    return 2 * max(_overlap(a, a).real + _overlap(b, b).real - 2 * abs(_overlap(a, b)), 0.0) / len(a)


@brief
def blend(a: RealArray, b: RealArray, share: float) -> RealArray:
    """Return the channel that lies a share of the way from a to b, at the best common phase."""
    turn = _turn_onto(b, a)
    mixed = np.empty(len(a))
    for m in range(0, len(a), 2):
        entry = (1 - share) * complex(a[m], a[m + 1]) + share * turn * complex(b[m], b[m + 1])
        mixed[m] = entry.real
        mixed[m + 1] = entry.imag
    return mixed


@brief
def chained(Y: RealArray, memory: float) -> RealArray:
    """Turn each report to match a fading sum of those before it."""
    turned = np.empty_like(Y)
    reference = np.zeros(len(Y))
    for i in range(Y.shape[1]):
        turn = _turn_onto(Y[:, i].copy(), reference)
        for m in range(0, len(Y), 2):
            entry = turn * complex(Y[m, i], Y[m + 1, i])
            turned[m, i] = entry.real
            turned[m + 1, i] = entry.imag
        for m in range(len(Y)):
            reference[m] = memory * reference[m] + turned[m, i]
    return turned


@brief
def appended(
    times: RealArray,
    noise: RealArray,
    Y: RealArray,
    keep: int,
    time: float,
    error: float,
    y: RealArray,
    like: RealArray,
) -> tuple[RealArray, RealArray, RealArray]:
    """Return the last `keep` reports and one more, which is turned to match `like`."""
    keep = min(keep, len(times))
    first = len(times) - keep
    new_times = np.empty(keep + 1)
    new_noise = np.empty(keep + 1)
    new_Y = np.empty((len(y), keep + 1))
    for i in range(keep):
        new_times[i] = times[first + i]
        new_noise[i] = noise[first + i]
    for m in range(len(y)):
        for i in range(np.uint64(keep)):
            new_Y[m, i] = Y[m, np.uint64(first) + i]
    new_times[keep] = time
    new_noise[keep] = error
    turn = _turn_onto(y, like)
    for m in range(0, len(y), 2):
        entry = turn * complex(y[m], y[m + 1])
        new_Y[m, keep] = entry.real
        new_Y[m + 1, keep] = entry.imag
    return new_times, new_noise, new_Y


@brief
def forecast(
    times: RealArray,
    Y: RealArray,
    Q: RealArray,
    L: RealArray,
    table: RealArray,
    doppler: float,
    direct: float,
    power: float,
    time: float,
    with_phases: bool,
) -> tuple[RealArray, float]:
    """Return the channel at a time, and each entry's error with the common phase taken out.

    With `with_phases` the error includes what the doubt in the reports' phases adds.
    """
    D, N = Y.shape
    c = np.empty((1, N))
    w = np.empty((1, N))
    mean = np.empty(D)
    for i in range(N):
        c[0, i] = direct + (1 - direct) * correlation(table, doppler * (time - times[i]))
    for i in range(N):
        w[0, i] = _dot(Q, i, c, 0)
    variance = power * max(1 - _dot(w, 0, c, 0), 1e-9)
    for m in range(D):
        mean[m] = _dot(Y, m, w, 0) + 1e-9 * Y[m, N - 1]  # the newest report is the direction of last resort
    size = max(_overlap(mean, mean).real, 1e-200)
    if with_phases:
        V = np.empty((D, N))
        for i in range(N):
            along = 0.0
            for m in range(D):
                along += mean[m] * Y[m, i]
            for m in range(D):
                V[m, i] = w[0, i] * (Y[m, i] - mean[m] * along / size)
        _forward(L, V)
        variance = min(variance + power * _energy(V, V) / (D - 1), max(power, variance))
    # With the phase free, the best length is the mean of a Rice distribution, which this meets at both ends.
    gained = variance * (0.5 + (math.pi / 4 - 0.5) * variance / (variance + size))
    for m in range(D):
        mean[m] *= math.sqrt(size + gained) / math.sqrt(size)
    return mean, variance - 2 * gained / D


@brief
def held_forecast(
    times: RealArray,
    Y: RealArray,
    Q: RealArray,
    L: RealArray,
    table: RealArray,
    doppler: float,
    direct: float,
    power: float,
    time: float,
    span: float,
    with_phases: bool,
) -> tuple[RealArray, float, float]:
    """Return the channel at a time, the mean error over a span around it, and the mean squared motion in that span."""
    channel, error = forecast(times, Y, Q, L, table, doppler, direct, power, time, with_phases and span <= 0)
    if span <= 0:
        return channel, error, 0.0
    error = 0.0
    motion = 0.0
    for node in (-span / math.sqrt(12), span / math.sqrt(12)):  # two-point Gauss quadrature
        moved, moved_error = forecast(times, Y, Q, L, table, doppler, direct, power, time + node, with_phases)
        error += moved_error / 2
        motion += distance(channel, moved) / 2
    return channel, error, motion
