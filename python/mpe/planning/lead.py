"""How long before a frame's assembly its planning must begin."""

import math

from .messages import Clock

_FIRST, _LEAST, _MOST = 0.6, 0.25, 8.0  # frames
_GROWTH, _SHRINKAGE = 1.15, 0.997  # for a late plan, and for a frame: in balance, 2% of plans are late


class PlanningLead:
    """Planning later lets newer reports in, but a plan that misses its frame was predicted for the wrong time.

    It applies when the transmitter keeps to its radio's clock. Otherwise planning begins at each status.
    """

    def __init__(self) -> None:
        self._frames, self._late = _FIRST, 0

    def next_plan(self, clock: Clock) -> tuple[int, float]:
        """Take a status. Return how many frames ahead of it to plan for, and the seconds to wait before beginning."""
        if clock.plans_late is None:
            return 1, 0.0
        self._frames *= _GROWTH if clock.plans_late > self._late else _SHRINKAGE
        self._frames, self._late = min(max(self._frames, _LEAST), _MOST), clock.plans_late
        ahead = math.ceil(self._frames)
        return ahead, min((ahead - self._frames) * clock.frame_seconds, 1.0)
