"""How long before a frame's assembly its planning must begin."""

import math

from .status import FrameStatus

_FIRST = 0.6  # frames
_LEAST = 0.25
_MOST = 8.0
_GROWTH = 1.15  # for a late plan
_SHRINKAGE = 0.997  # for a frame. In balance, 2% of plans are late.


class PlanningLead:
    """Planning later lets newer reports in, but a plan that misses its frame was predicted for the wrong time.

    It applies when the transmitter keeps to its radio's clock. Otherwise planning begins at each status.
    """

    def __init__(self) -> None:
        self._frames = _FIRST
        self._late = 0

    def next_plan(self, status: FrameStatus) -> tuple[int, float]:
        """Take a status. Return how many frames ahead of it to plan for, and the seconds to wait before beginning."""
        if status.plans_late is None:
            return 1, 0.0
        self._frames *= _GROWTH if status.plans_late > self._late else _SHRINKAGE
        self._frames = min(max(self._frames, _LEAST), _MOST)
        self._late = status.plans_late
        ahead = math.ceil(self._frames)
        return ahead, min((ahead - self._frames) * status.frame_seconds, 1.0)
