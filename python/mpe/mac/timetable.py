"""When timed bursts go out, in samples of the radio's clock."""

import math

_PATIENCE = 8  # bursts already in the buffers, whose late reports say nothing about a new anchor


class Timetable:
    """Gives each burst its time, a fixed period apart, and moves ahead when the radio reports one late."""

    def __init__(self, period: int, grid: int, lead: int) -> None:
        self._period, self._grid, self._lead = period, grid, lead
        self._next = self._since_jump = 0

    def begin(self, time: float) -> None:
        """Send the next burst no earlier than `time`."""
        self._next, self._since_jump = self._grid * math.ceil(max(time, self._next) / self._grid), 0

    def next_burst(self) -> int:
        """Return the next burst's time."""
        self._next += self._period
        self._since_jump += 1
        return self._next - self._period

    def late(self, now: float | None) -> None:
        """Note a late burst. `now` is the radio's time, if its report gave one."""
        if now is not None and self._next < now + self._lead / 2:
            self.begin(now + self._lead)
        elif self._since_jump > _PATIENCE:
            self.begin(self._next + self._lead)
