"""What a real-time planner loses against the full one in a moving room with echoes, and the time that it saves."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray
from ..channels.band import data_frequencies, delay_responses
from ..channels.fading import DopplerFading, complex_normal
from ..channels.multipath import Multipath
from ..planning.csi import Csi, Selection
from ..planning.plan import Plan
from ..planning.planner import SHORTCUTS, Planner, warm_up
from ..settings import PlanningSettings
from .measuring import Result

_USERS = 8
_SPREAD = 1.0  # samples
_CYCLES = 3 * 0.01  # of the Doppler shift between plans: 3 Hz, and 10 ms
_ESTIMATE_ERROR = 10**-2.5
_PACKET_BITS = 8000
_PLANS = 8  # in each room
_PLANS_TO_A_SELECTION = 4  # in real time. The full planner selects for every plan.


class Run(NamedTuple):
    """A planner's means over some rooms."""

    goodput: float  # bits for each symbol, as predicted on the true channel
    streams: float
    select_seconds: float  # of this thread's CPU time, for a call
    design_seconds: float


def _room(antennas: int, snr: float, seed: int) -> Iterator[tuple[ComplexArray, Csi]]:
    """Yield the true band at each plan, and an estimate of it in which each user has a phase of its own."""
    rng = np.random.default_rng([seed, antennas])
    paths = Multipath(DopplerFading(complex_normal(rng, _USERS, antennas), 0.0, rng), _SPREAD, 1.0, rng)
    responses = delay_responses(data_frequencies(64), paths.delays)
    for plan in range(_PLANS):
        H = np.einsum("np,kmp->nkm", responses, paths.after(plan * _CYCLES))
        H *= np.exp(2j * np.pi * rng.random((_USERS, 1)))
        estimate = H + _ESTIMATE_ERROR**0.5 * complex_normal(rng, *H.shape)
        yield H, Csi.of(estimate, 10 ** (-snr / 10), _ESTIMATE_ERROR)._replace(air_time=0.0)


def _true_goodput(plan: Plan, H: ComplexArray) -> float:
    return float(plan._replace(H=H[:, plan.users], estimate_error=None).predicted().goodput().sum())


def run(antennas: int, snrs: list[float], code: str, shortcuts: int | None) -> Run:
    """Plan in a seeded room for each SNR in dB, at a level of shortcuts, or for None with the full planner."""
    real_time = shortcuts is not None
    warm_up(True, real_time)
    outcomes = []
    selecting = []
    designing = []
    for seed, snr in enumerate(snrs):
        planner = Planner(PlanningSettings(code=code, frame_bits=_PACKET_BITS), real_time=real_time)
        planner.shortcuts = shortcuts or 0
        for count, (H, csi) in enumerate(_room(antennas, snr, seed)):
            if not real_time or count % _PLANS_TO_A_SELECTION == 0:
                began = time.thread_time()
                users = planner.select(csi).csi.users
                selecting.append(time.thread_time() - began)
            selection = Selection.of(csi, users, code=code, frame_bits=_PACKET_BITS)
            began = time.thread_time()
            plan = planner.design(selection)
            designing.append(time.thread_time() - began)
            outcomes.append((_true_goodput(plan, H), len(plan.streams)))
    goodput, streams = np.mean(outcomes, axis=0).tolist()
    return Run(goodput, streams, float(np.mean(selecting)), float(np.mean(designing)))


def measure(effort: float) -> Iterator[Result]:
    """Measure each level of shortcuts against the full planner, from 15 to 30 dB."""
    snrs = [15.0, 20.0, 25.0, 30.0] * max(round(2 * effort), 1)
    for antennas in (2, 4):
        for code in ("3/4", "auto"):
            full = run(antennas, snrs, code, None)
            for level in range(len(SHORTCUTS)):
                quick = run(antennas, snrs, code, level)
                detail = (
                    f"selects in {1e3 * quick.select_seconds:.1f} ms, "
                    f"{full.select_seconds / quick.select_seconds:.0f} times as fast; "
                    f"designs in {1e3 * quick.design_seconds:.2f} ms, "
                    f"{full.design_seconds / quick.design_seconds:.1f} times as fast"
                )
                name = f"goodput lost in real time, M = {antennas}, code {code}, {level} shortcuts, %"
                lost = 100 * (1 - quick.goodput / full.goodput)
                yield Result(name, lost, detail) if level else Result(name, lost, detail, at_most=2)
