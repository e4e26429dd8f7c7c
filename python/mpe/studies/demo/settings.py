"""The settings that only the demo has."""

from __future__ import annotations

from dataclasses import dataclass

from ..._fields import Settings, real, setting, whole
from ..._limits import MAX_ANTENNAS, MAX_STREAMS


@dataclass(frozen=True)
class DemoSettings(Settings):
    """The demo's size and length."""

    antennas: int = setting(2, whole(1, MAX_ANTENNAS), "M")
    users: int = setting(50, whole(1, MAX_STREAMS), "users offered")
    frames: int = setting(60, whole(1), "channel draws for each case and SNR")
    symbols: int = setting(2000, whole(1), "symbols sent on each draw")
    estimate_error: float = setting(0.0, real(0, 0.99), "the variance of the transmitter's channel error")
    seed: int = setting(0, whole(), "the same seed gives the same results")
