"""The settings that only a simulated link has."""

from __future__ import annotations

from dataclasses import dataclass

from ..._fields import Settings, real, setting, whole


@dataclass(frozen=True)
class RunSettings(Settings):
    """How long a link runs, for how many users, and how late their reports are."""

    users: int | None = setting(None, whole(1, 64), "users offered (default: four for each antenna)")
    frames: int = setting(100, whole(1), "data frames for each case")
    frames_per_draw: int = setting(10, whole(1), "frames before channels and offsets are drawn again")
    feedback_frames: int = setting(2, whole(2, 10_000), "frames from a sounding to its plan")
    feedback_delay: float | None = setting(None, real(0, 1), "the same in seconds, to the nearest frame from 2 up")
    report_period: float = setting(0.0, real(0, 1), "seconds on air between a user's reports; 0 for every frame")
    seed: int = setting(0, whole(), "the same seed gives the same results")
