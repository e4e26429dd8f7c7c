"""Models of how a channel moves, their fit to a window of reports, and the search for the likeliest."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import RealArray
from . import prediction_kernels as kernels
from .fading import BELL

_CUT_BELL = 3
_WHOLE_BELL = 4
_SHAPES = 5
_BELL_WIDTH = 0.18  # TGn's fd over a model's Doppler, at which a bell is a neighbour of the dome
_SHARES = (0.0, 0.5, 0.8, 0.95, 0.99)  # the shares of the power that a direct path may have
_STILL = 1e-4  # the least Doppler, in radians over a window
_FASTEST = 6.0  # the most, in radians between reports
_BELL_TURNS = (0.03, 0.1, 0.3, 1.0)  # radians between reports, at which a survey tries the whole bell
_BELL_WIDER = (1.1, 1.4)  # factors on the likeliest Doppler, at which it tries the cut one
_MARGIN = 2.0  # the log-likelihood by which a rival must lead
_TIE = 0.5  # that by which the cut bell may trail: it is the more cautious, so it costs less when it is wrong


@functools.cache
def _table(shape: int) -> RealArray:
    """Tabulate the correlation for a spectrum.

    The first three are (1 - f^2)^((shape - 1) / 2): Clarke's, a flat one and a dome. TGn's bell follows, with its
    tails cut and then whole.
    """

    def untapered(angle: RealArray) -> RealArray:
        if shape == _WHOLE_BELL:
            return np.exp(-_BELL_WIDTH * angle / 3)
        if shape == _CUT_BELL:
            shifts = _BELL_WIDTH * BELL.edge * BELL.shifts
            return np.einsum("an,n", np.cos(np.outer(angle, shifts)), BELL.powers) / len(shifts)
        return np.asarray(special.hyp0f1(1 + shape / 2, -(angle**2) / 4))

    def correlation(angle: RealArray) -> RealArray:
        return untapered(angle) * np.exp(-((angle / 64) ** 2) / 2)

    angle = np.arange(0, 400, kernels.TABLE_STEP)
    slope = (correlation(angle + 1e-4) - correlation(angle - 1e-4)) / 2e-4
    return np.stack([correlation(angle), slope * kernels.TABLE_STEP], axis=1)


class Model(NamedTuple):
    """A Doppler spectrum, and how noisy the reports are."""

    doppler: float  # the spectrum's edge, in radians a second
    shape: int = 0
    direct: int = 0  # an index of _SHARES
    noise_scale: float = 1.0  # true over stated noise


class Window(NamedTuple):
    """The latest reports."""

    times: RealArray
    noise: RealArray
    Y: RealArray
    power: float  # the mean of an entry, over a longer time
    noise_is_known: bool
    interval: float  # the mean time between reports
    has_sure_phases: bool = False  # whether a report has so many entries that its phase is in no doubt


class Fit:
    """A window under one model, with its reports turned to their likeliest phases."""

    __slots__ = ("Y", "_alignment", "_doubts_phases", "_precision", "_state", "likelihood", "model", "noise")

    def __init__(self, window: Window, model: Model, Y: RealArray, steps: int, earlier: "Fit | None" = None) -> None:
        """Fit from the phases of `Y`. An earlier fit under the same model lends its precision, if that still holds.

        With no `steps`, the phases stay as they are, and an earlier fit of as many reports lends its energy too.
        """
        times = window.times
        table = _table(model.shape)
        direct = _SHARES[model.direct]
        scale = model.noise_scale / window.power
        kept = earlier._precision if earlier else None
        if not (
            kept and kernels.alike(times, window.noise, kept[0].times, kept[0].noise, kept[0].power / window.power)
        ):
            kept = window, *kernels.precision(times, window.noise, table, model.doppler, direct, scale)
        self._precision: tuple[Window, RealArray, float] = kept
        _, Q, volume = kept
        if earlier and not steps:
            self.Y = Y
            L, phase_volume, energy = earlier._alignment
        else:
            self.Y, L, phase_volume, energy = kernels.align(Y, Q, steps)
        self._alignment: tuple[RealArray, float, float] = L, phase_volume, energy
        self._doubts_phases = not window.has_sure_phases
        M = len(Y) // 2
        freedom = len(times) * (M - 0.5) + 3  # the long-term power counts as three more samples
        power = (abs(energy) + 3 * window.power) / freedom
        doubt = 0.5 * math.log(model.noise_scale) ** 2 if window.noise_is_known else 0.0
        likelihood = -M * volume - phase_volume / 2 - freedom * math.log(power) - doubt
        self.model = model
        self.likelihood = likelihood if math.isfinite(likelihood) else -math.inf
        self.noise = power * max(scale * window.noise.item(-1), 1e-6)  # of the newest report
        self._state = times, self.Y, Q, L, table, model.doppler, direct, min(power, 2 * window.power)

    def forecast(self, time: float, with_phases: bool = True) -> tuple[RealArray, float]:
        """Return the channel at a time, and the error that the model expects in each entry."""
        return kernels.forecast(*self._state, time, with_phases and self._doubts_phases)

    def held_forecast(self, time: float, span: float) -> tuple[RealArray, float, float]:
        """Return the channel at a time, its expected error over a span, and what motion in the span adds."""
        return kernels.held_forecast(*self._state, time, span, self._doubts_phases)


# Factors on the Doppler, steps in shape and in direct path, and factors on the noise.
_MOVES = (
    (1.12, 0, 0, 1.0),
    (1 / 1.12, 0, 0, 1.0),
    (1.0, 0, 0, 2.5),
    (1.0, 0, 0, 0.4),
    (1.12, 1, 0, 1.0),
    (1 / 1.12, -1, 0, 1.0),
    (1.2, 0, 1, 1.0),
    (1 / 1.2, 0, -1, 1.0),
    (1.7, 0, 0, 1.0),
    (0.4, 0, 0, 1.0),
    (1.5, 0, 2, 1.0),
)


def _rival(window: Window, fit: Fit, move: int) -> Fit | None:
    """Fit a neighbour of a model, if there is one that way."""
    model = fit.model
    faster, shape, direct, noisier = _MOVES[move]
    doppler = min(max(model.doppler * faster, _STILL / window.interval / len(window.times)), _FASTEST / window.interval)
    other = Model(doppler, model.shape + shape, model.direct + direct, model.noise_scale * noisier)
    if not (0 <= other.shape < _SHAPES and 0 <= other.direct < len(_SHARES) and 1e-4 < other.noise_scale < 1e4):
        return None
    if other.direct and not model.direct:  # the direct path must first be brought to rest
        return Fit(window, other, kernels.chained(fit.Y, 0.9), 6)
    return Fit(window, other, fit.Y, 3)


def survey(window: Window, fit: Fit | None) -> Fit:
    """Return the likeliest fit over the whole range of Doppler, climbing from the best of a grid."""
    Y = kernels.chained(window.Y, 0.0)
    scale = fit.model.noise_scale if fit else 1.0
    turns = (_STILL, 0.01, 0.03, 0.08, 0.16, 0.3, 0.55, 1.0, 1.8, 4.0)
    fits = [Fit(window, Model(turn / window.interval, noise_scale=scale), Y, 6) for turn in turns]
    start = _likeliest([fit, *fits] if fit else fits)

    # No climb leads to a bell from a spectrum that has taken its tails for noise.
    wholes = [Model(turn / window.interval, _WHOLE_BELL, noise_scale=min(scale, 1.0)) for turn in _BELL_TURNS]
    whole = _likeliest([Fit(window, model, Y, 6) for model in wholes])
    best = _summit(window, whole if whole.likelihood > start.likelihood + _MARGIN else start)
    if best.model.shape >= _CUT_BELL:
        return best
    cuts = [best.model._replace(doppler=best.model.doppler * wider, shape=_CUT_BELL) for wider in _BELL_WIDER]
    cut = _likeliest([Fit(window, model, best.Y, 3) for model in cuts])
    return cut if cut.likelihood > best.likelihood - _TIE else best


def _likeliest(fits: list[Fit]) -> Fit:
    return max(fits, key=lambda fit: fit.likelihood)


def _summit(window: Window, best: Fit) -> Fit:
    """Move from a fit to likelier neighbours, for as long as there are any."""
    for _ in range(6):
        start = best
        for move in range(len(_MOVES)):
            rival = _rival(window, best, move)
            if rival and rival.likelihood > best.likelihood + (0.2 if move < 4 else _MARGIN):
                best = rival
        if best is start:
            break
    return best


class Climb:
    """Tries one neighbour of the model at a time, and moves when the evidence of several windows favours it."""

    def __init__(self) -> None:
        self._move = 0
        self._evidence = [0.0] * len(_MOVES)

    def step(self, window: Window, fit: Fit) -> Fit:
        """Return the fit to go on with."""
        move = self._move
        self._move = (self._move + 1) % len(_MOVES)
        rival = _rival(window, fit, move)
        if rival:
            self._evidence[move] = 0.7 * self._evidence[move] + max(rival.likelihood - fit.likelihood, -20.0)
            if self._evidence[move] > _MARGIN:
                self._move = move
                self._evidence = [0.0] * len(_MOVES)
                return rival
        return fit
