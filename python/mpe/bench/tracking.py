"""How well a moving channel is predicted, and at what cost."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from .._arrays import ComplexArray, RealArray
from ..channels.prediction import Predictor, predict_channels
from ..channels.tracking import Report
from ..precoding import precode
from ..selection import select_users
from . import planning_loss
from .measuring import Result, rayleigh, seconds

_INTERVAL = 5e-3
_HORIZON = 22.5e-3
_NOISE = 0.01  # of the link at 20 dB
_REPORT_ERROR = 10**-3.5  # of the same link
_TARGETS_DB = {2: math.inf, 5: -20, 10: -12, 20: math.inf}  # by Doppler


def _room(times: RealArray, doppler: float, K: int, M: int) -> tuple[ComplexArray, ComplexArray]:
    """Return (times, K, M) samples of a Gaussian process with Clarke's spectrum, and the reports of them."""
    values, vectors = np.linalg.eigh(special.j0(2 * np.pi * doppler * (times[:, None] - times)))
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    H = np.tensordot(root, rayleigh(len(times), K, M), 1)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(times), K, 1)))
    return H, phases * (H + math.sqrt(_REPORT_ERROR) * rayleigh(len(times), K, M, seed=1))


def _error_db(H: ComplexArray, truth: ComplexArray) -> float:
    turn = np.exp(1j * np.angle(np.sum(H.conj() * truth, axis=1, keepdims=True)))
    return 10 * math.log10(np.mean(np.abs(turn * H - truth) ** 2))


def _errors(effort: float) -> Iterator[Result]:
    times = _INTERVAL * np.arange(24)
    at = times[-1] + _HORIZON
    for doppler, target in _TARGETS_DB.items():
        H, reports = _room(np.append(times, at), doppler, math.ceil(500 * effort), 2)
        predicted, stated = predict_channels(reports[:-1], times, at, estimate_error=_REPORT_ERROR)
        error = _error_db(predicted, H[-1])
        stated_db = 10 * math.log10(stated.mean())
        detail = f"the newest report has {_error_db(reports[-2], H[-1]):.1f} dB"
        yield Result(f"prediction's error at {doppler} Hz, dB", error, detail, at_most=target)
        yield Result(
            f"stated error's miss at {doppler} Hz, dB", abs(stated_db - error), f"states {stated_db:.1f} dB", at_most=3
        )


def _cost(effort: float) -> Result:
    K = 16
    settling = 64
    times = _INTERVAL * np.arange(settling + math.ceil(512 * effort))
    predictors = [Predictor() for _ in range(K)]
    H = np.empty((K, 4), complex)
    errors = np.empty(K)

    def track(time: float, reports: ComplexArray) -> None:
        for user, predictor in enumerate(predictors):
            predictor.add(Report(time, reports[user], _NOISE, _REPORT_ERROR))
            H[user], errors[user] = predictor.at(time + _HORIZON, _INTERVAL)

    def plan() -> None:
        users = select_users(H, "phase-aware", _NOISE, estimate_error=errors)
        precode(H[users], _NOISE, estimate_error=errors[users])

    frames = zip(times.tolist(), _room(times, 10, K, 4)[1])
    spent = [(seconds(functools.partial(track, *frame)), seconds(plan)) for frame in frames]
    tracking, planning = np.mean(spent[settling:], axis=0)
    detail = f"{1e3 * tracking:.2f} ms and {1e3 * planning:.2f} ms a frame, 16 users on 4 antennas"
    return Result("time to track over time to plan", tracking / planning, detail, at_most=1)


def measure(effort: float) -> Iterator[Result]:
    """Measure the prediction's error against Doppler, the cost of tracking, and what planning in real time loses."""
    yield from _errors(effort)
    yield _cost(effort)
    yield from planning_loss.measure(effort)
