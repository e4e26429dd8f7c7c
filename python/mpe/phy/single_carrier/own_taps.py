"""The taps that a receiver finds for itself, where the header forwards none.

The pilots give every stream's gain along the payload. With the own gain p and the others' b_j, the rest of a symbol has
the variance c = noise + sum |b_j|^2 and the pseudo-variance u = sum b_j^2. The MMSE tap is then w = c p - u conj(p), as
in  Re(conj(w) y).
"""

import cmath
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ..._jit import compiled
from ..chernoff import safer_tap
from ..decisions import denoise, soft_decide
from .frame import GROUP, GROUP_DATA, PILOT
from .gains import at_pilots

_F = np.float32
_ROUNDS = 2
_OUTLIER = 9.0  # times the expected power, past which an error is taken for a burst's
_LARGEST = 1e4  # times the own gain
_LARGEST_STEP = 0.3  # radians


class _Taps(NamedTuple):
    taps: ComplexArray  # w, at unit gain
    variances: RealArray  # of the real axis after it
    across: RealArray  # the variance at right angles to p, over |p|^2


def _taps(gains: ComplexArray, slot: int, noise: float, ml: bool) -> _Taps:
    """Return the taps for each column of the (streams, times) gains."""
    own = gains[slot] + 1e-30
    others = np.delete(gains, slot, axis=0) / own  # from here on p is 1
    circular = noise / (own.real**2 + own.imag**2) + (others.real**2 + others.imag**2).sum(axis=0)
    circular = np.minimum(circular * (1 + 1e-6) + 1e-6, _LARGEST**2)
    improper = (others * others).sum(axis=0)
    across = np.maximum(circular - improper.real, 1e-6) / 2
    lean = np.zeros(len(own)) if ml else -improper.imag / (2 * across)
    variances = (circular + improper.real + lean * improper.imag) / 2
    return _Taps((1 + 1j * lean) / own.conj(), np.maximum(variances, 1e-6), across)


def bpsk_tap(gains: ComplexArray, slot: int, noise: float, are_bpsk: bool) -> complex:
    """Return what the header would forward: one unit factor that follows the ML tap, for (streams, blocks) gains.

    If all streams `are_bpsk`, it may leave the MMSE tap to keep the eye open.
    """
    upright = (gains * np.exp(-1j * np.angle(gains[slot]))).mean(axis=1)
    found = _taps(upright[:, None], slot, noise, ml=False)
    tap = complex(found.taps[0])
    if are_bpsk:
        tap, _ = safer_tap(tap, float(found.variances[0]), complex(upright[slot]), np.delete(upright, slot), noise / 2)
    return cmath.exp(-1j * cmath.phase(tap))


def _pilot_noise(errors: ComplexArray, noise: float) -> float:
    """Return the sounding's noise, or the pilots' if that is more: it includes echoes and distortion."""
    powers = errors.real**2 + errors.imag**2
    usual = max(float(np.minimum(powers, _OUTLIER * powers.mean()).mean()), noise)
    for _ in range(2):
        usual = max(float(powers[powers <= _OUTLIER * usual].mean()), noise)
    return usual


@compiled
def _turn_groups(
    received: ComplexArray, factors: ComplexArray, offsets: ComplexArray, symbols: RealArray, others: RealArray
) -> None:
    """Fill `symbols` and `others` with the two axes of each group's data, times its factor and less its offset."""
    for g in range(len(factors)):
        factor = np.complex64(factors[g])
        offset = np.complex64(offsets[g])
        for i in range(GROUP_DATA):
            value = received[np.uint64(GROUP * g + i + (i >= PILOT))] * factor - offset
            symbols[np.uint64(GROUP_DATA * g + i)] = min(max(value.real, _F(-_LARGEST)), _F(_LARGEST))
            others[np.uint64(GROUP_DATA * g + i)] = min(max(value.imag, _F(-_LARGEST)), _F(_LARGEST))


@compiled
def _phase_scores(
    symbols: RealArray, others: RealArray, means: RealArray, doubts: RealArray, model: RealArray
) -> tuple[RealArray, float, float]:
    """Return each group's log-likelihood's derivative by a turn, its variance, and the errors' power over that stated.

    `model` has three rows with an entry for each group: the variance, the own gain's part on the other axis, and the
    variance of what is left of that axis without the level.
    """
    groups = model.shape[1]
    scores = np.empty(groups)
    information = 1e-9
    excess = 0.0
    for g in range(groups):
        precision = _F(1 / model[0, g])
        lean = _F(model[1, g])
        other_precision = _F(1 / model[2, g])
        total = squares = errors = _F(0)
        for i in range(GROUP_DATA):
            n = np.uint64(GROUP_DATA * g + i)
            error = symbols[n] - means[n]
            across = others[n] - lean * symbols[n]
            score = error * precision * others[n] - across * (symbols[n] + lean * others[n]) * other_precision
            total += score
            squares += score * score
            errors += min((error * error + doubts[n]) * precision, _F(2 * _OUTLIER))
        scores[g] = total
        information += float(squares) / groups
        excess += float(errors) / len(symbols)
    return scores, information, excess


def equalise_pam(
    received: ComplexArray,
    undo: ComplexArray,
    pilots: ComplexArray,
    signs: RealArray,
    leakage: ComplexArray,
    gains: ComplexArray,
    slot: int,
    bits: int,
    noise: float,
    ml: bool,
) -> tuple[RealArray, RealArray, ComplexArray]:
    """Return the data as real symbols of unit gain, their variances, and the same symbols with both axes.

    `undo`, `pilots` and `leakage` have an entry for each group, and `gains` is (streams, blocks). Soft decisions then
    show the phase between the pilots, and the true size of the errors.
    """
    gains = at_pilots(gains)
    noise = _pilot_noise(pilots - leakage - (signs * gains).sum(axis=0), noise)
    found = _taps(gains, slot, noise, ml)
    factors = found.taps.conj()
    lean = (factors * gains[slot]).imag
    model = np.array([found.variances, lean, found.across * (1 + lean**2) ** 2])
    symbols, others, means, doubts = np.empty((4, GROUP_DATA * len(undo)), _F)
    phases = np.zeros(len(undo))
    turns = factors
    for _ in range(_ROUNDS):
        _turn_groups(received, turns * undo, turns * leakage, symbols, others)
        soft_decide(symbols, np.repeat(model[0].astype(_F), GROUP_DATA), bits, means, doubts)
        scores, information, excess = _phase_scores(symbols, others, means, doubts, model)
        model[0] *= max(excess, 0.5)
        phases = denoise(phases + np.clip(scores / information, -_LARGEST_STEP, _LARGEST_STEP), 1 / information)
        turns = factors * np.exp(1j * phases)
    _turn_groups(received, turns * undo, turns * leakage, symbols, others)
    turned = np.empty(len(symbols), np.complex64)
    turned.real = symbols
    turned.imag = others
    return symbols, np.repeat(model[0].astype(_F), GROUP_DATA), turned
