"""Carrier phase tracking through the header and the payload.

With more users than antennas, a user's imaginary axis carries the others at full strength. A
decision-directed loop would take that for phase error, so the payload is tracked on pilots
alone. Every slot's pilots are known, which turns that interference into pilot power.
"""

import math

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled, in_place
from .frame import GROUP, PILOT

_HEADER_LOOP_GAIN = 0.06
_SMOOTHING = (0.5, 0.75, 0.87, 0.93, 0.97, 0.99)  # poles to choose from


@in_place
def _unit(value: complex) -> complex:
    size = math.sqrt(value.real**2 + value.imag**2)
    return complex(value.real / size, value.imag / size) if size else 1 + 0j


@compiled
def combine_header(symbols: ComplexArray, chips: ComplexArray, beam_gains: ComplexArray, repeats: int) -> ComplexArray:
    """Return the header's QPSK symbols, each combined over its beams. No other user's signal is in them."""
    result = np.empty(len(symbols) // repeats, np.complex128)
    rotation = 1 + 0j
    for n in range(len(result)):
        total = 0j
        for r in range(repeats):
            total += symbols[n * repeats + r] * (chips[n * repeats + r] * beam_gains[r % len(beam_gains)]).conjugate()
        result[n] = total * rotation
        error = _unit(result[n] * complex(math.copysign(1, result[n].real), -math.copysign(1, result[n].imag))).imag
        rotation = _unit(rotation * complex(1, -_HEADER_LOOP_GAIN * error))
    return result


@compiled
def _stream_gains(pilots: ComplexArray, signs: RealArray, block: int) -> ComplexArray:
    """Return each stream's gain at this user, up to one common phase that may drift from block to block."""
    K = len(signs)
    covariance = np.zeros((K, K), np.complex128)
    snapshot = np.empty(K, np.complex128)
    for first in range(0, len(pilots), block):
        for k in range(K):
            snapshot[k] = 0
            for n in range(first, first + block):
                snapshot[k] += signs[k, n] * pilots[n]
        for k in range(K):
            for i in range(K):
                covariance[k, i] += snapshot[k] * snapshot[i].conjugate()
    strongest = 0
    for k in range(K):
        if covariance[k, k].real > covariance[strongest, strongest].real:
            strongest = k
    gains = np.zeros(K, np.complex128)
    gains[strongest] = 1
    scale = 1 / covariance[strongest, strongest].real if covariance[strongest, strongest].real else 0.0
    for _ in range(4):  # the power method
        for k in range(K):
            snapshot[k] = 0
            for i in range(K):
                snapshot[k] += scale * covariance[k, i] * gains[i]
        gains, snapshot = snapshot, gains
    return gains


@in_place
def _drift(products: ComplexArray) -> float:
    """Return the mean turn from one pilot to the next, refined over ever longer lags."""
    drift = 0.0
    lag = 2
    while 2 * lag <= min(len(products), 256):
        total = 0j
        for n in range(lag, len(products)):
            total += products[n] * products[n - lag].conjugate()
        total *= complex(math.cos(drift * lag), -math.sin(drift * lag))
        drift += math.atan2(total.imag, total.real) / lag
        lag *= 4
    return drift


@in_place
def _neighbours(values: ComplexArray, pole: float, result: ComplexArray) -> float:
    """Sum each value's neighbours under a two-sided exponential. Return how well their phase predicts it."""
    total = 0j
    for n in range(len(values)):
        result[n] = total
        total = complex(pole * (total.real + values[n].real), pole * (total.imag + values[n].imag))
    total = 0j
    score = 0.0
    for n in range(len(values) - 1, -1, -1):
        result[n] += total
        total = complex(pole * (total.real + values[n].real), pole * (total.imag + values[n].imag))
    for n in range(len(values)):  # apart from the recursion, so that it vectorises
        size = math.sqrt(result[n].real ** 2 + result[n].imag ** 2)
        score += (values[n].real * result[n].real + values[n].imag * result[n].imag) / (size + 1e-300)
    return score


@compiled
def track_carrier(symbols: ComplexArray, signs: RealArray, block: int) -> tuple[ComplexArray, ComplexArray, float]:
    """Return the factor that removes the carrier's phase from each group, the pilots after it, and the drift.

    `signs` is (users, pilots). The drift is in cycles per symbol. A two-sided exponential is the
    best smoother for a random walk in phase; its width is chosen for each frame by leaving one
    pilot out, so no oscillator has to be specified.
    """
    count = signs.shape[1]
    pilots = np.empty(count, np.complex128)
    products = np.empty(count, np.complex128)
    phases = np.empty(count, np.complex128)
    for n in range(count):
        pilots[n] = symbols[GROUP * n + PILOT]
    gains = _stream_gains(pilots, signs, block)
    for n in range(count):
        expected = 0j
        for k in range(len(gains)):
            expected += signs[k, n] * gains[k]
        products[n] = pilots[n] * expected.conjugate()
    drift = _drift(products)
    advance = complex(math.cos(drift), math.sin(drift))
    ramp = 1 + 0j
    for n in range(count):
        products[n] *= ramp.conjugate()
        ramp *= advance

    best_pole = 0.0
    best_score = -math.inf
    for pole in _SMOOTHING:
        score = _neighbours(products, pole, phases)
        if score > best_score:
            best_pole = pole
            best_score = score
    _neighbours(products, best_pole, phases)

    ramp = 1 + 0j
    for n in range(count):
        phases[n] = (_unit(phases[n] + products[n]) * ramp).conjugate()
        pilots[n] *= phases[n]
        ramp *= advance
    return phases, pilots, drift / (2 * math.pi * GROUP)
