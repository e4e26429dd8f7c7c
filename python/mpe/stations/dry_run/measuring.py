"""What the dry runs of both stations share: waiting, and the form of the result."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from ...phy.waveforms import frame_seconds
from ...settings import LinkSettings
from ..running import TOLD_TO_STOP, Callbacks, Result, pause
from .verdict import Measurement, failure

_USUAL_SECONDS = 8.0
_LEAST_FRAMES = 30  # with fewer, one frame more or less would decide the verdict
INTERRUPTED = f"nothing was measured: {TOLD_TO_STOP}."


def measuring_seconds(asked: float | None, link: LinkSettings) -> float:
    """Return how long to measure for."""
    return max(asked or _USUAL_SECONDS, _LEAST_FRAMES * frame_seconds(link))


def keep_calling(poll: Callable[[], Any], seconds: float, callbacks: Callbacks) -> None:
    """Call a function every few moments, for so long or until it returns a true value."""
    deadline = time.monotonic() + seconds
    while not poll() and time.monotonic() < deadline:
        pause(callbacks)


def judged(measured: Measurement, link: LinkSettings, summary: str, more: Mapping[str, Any]) -> Result:
    """Return a dry run's result, which has a failure if the computer did not keep up."""
    cause = failure(measured, link)
    loads = ", ".join(f"{stage} {load:.0%}" for stage, load in measured.loads.items())
    summary = f"{summary}\nOf a core: {loads}."
    stats = {**measured._asdict(), **more}
    return Result(stats, summary, [cause]) if cause else Result(stats, f"{summary}\nThis computer keeps up.", [])
