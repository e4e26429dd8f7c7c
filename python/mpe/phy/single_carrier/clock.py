"""A receiver's sample-clock offset, from the spacing of the frames that it sees."""

from .frame import GRID

_MEMORY = 0.98  # per frame
_LARGEST_OFFSET = 200e-6
_LARGEST_SURPRISE = 0.3  # symbols


class ClockTracker:
    """Frames leave the transmitter on a grid, so their drift off that grid is the clock's offset."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._drift = self._span = 0.0
        self._surprises = 0

    @property
    def offset(self) -> float:
        """The relative excess of this receiver's clock rate over the transmitter's."""
        return self._drift / self._span if self._span else 0.0

    def lose_count(self) -> None:
        """Note that samples have gone missing since the last frame."""
        self._last = None

    def observe(self, position: float) -> None:
        """Note a frame's position, in nominal symbols since the stream began."""
        last, self._last = self._last, position
        if last is None or position <= last:
            return
        span = position - last
        surprise = (span * (1 - self.offset) + GRID / 2) % GRID - GRID / 2
        if abs(surprise) < (_LARGEST_SURPRISE if self._span else min(_LARGEST_OFFSET * span, GRID / 4)):
            self._drift = _MEMORY * self._drift + self.offset * span + surprise
            self._span, self._surprises = _MEMORY * self._span + span, 0
        else:
            self._surprises += 1
            if self._surprises > 2:
                self._drift = self._span = 0.0
