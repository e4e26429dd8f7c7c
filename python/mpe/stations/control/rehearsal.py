"""A few plans for made-up users, so that the first real report meets no compiler."""

import contextlib
import dataclasses

import numpy as np

from ...channels.band import subcarriers_of
from ...channels.fading import complex_normal
from ...mac.tx.plans import PlanOnAir
from ...phy.waveform import Assembler, Waveform
from ...planning.csi import Csi
from ...planning.planner import MOST_SHORTCUTS, Planner
from ...settings import PlanningSettings
from .messages import Setup


def rehearse(setup: Setup, waveform: Waveform, assembler: Assembler) -> None:
    """Plan with the set-up's own methods, but never call a user's: those may count their calls, or be slow."""
    own = {
        name: getattr(PlanningSettings, name)
        for name in ("selector", "precoder")
        if not isinstance(getattr(setup.planning, name), str)
    }
    planner = Planner(dataclasses.replace(setup.planning, **own), real_time=True)
    M = waveform.antennas
    band = (len(subcarriers_of(waveform.fft_size).data),) if waveform.fft_size else ()
    H = np.broadcast_to(complex_normal(np.random.default_rng(0), min(2 * M, 4), M), (*band, min(2 * M, 4), M))
    for shortcuts in (0, MOST_SHORTCUTS):
        planner.shortcuts = shortcuts
        for air_time in (None, 0.0):
            with contextlib.suppress(ValueError):  # a real plan will say what is wrong
                plan = planner.plan(Csi.of(H.copy(), 0.01, 1e-3)._replace(air_time=air_time))
                PlanOnAir(plan._replace(U=2 * plan.U), waveform, assembler)
