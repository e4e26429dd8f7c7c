"""When recent frames went on air. Frames can be put off, so counting them does not tell the time."""

from collections import deque


class AirTimes:
    """Maps frame numbers to seconds on the radio's clock. It keeps only the frames that broke the rhythm."""

    def __init__(self) -> None:
        self._anchors: deque[tuple[int, float, float]] = deque(maxlen=1024)  # frame, time, period

    def note(self, sequence: int, time: float, period: float) -> None:
        """Take a frame's time, and the seconds from one frame to the next."""
        if self._anchors and sequence < self._anchors[-1][0]:
            self._anchors.clear()
        if not self._anchors or abs(self.of(sequence) - time) > 1e-3 * period:
            self._anchors.append((sequence, time, period))

    def of(self, sequence: int) -> float:
        """Return a frame's time, counted from the last frame at or before it that was noted."""
        first, time, period = next((item for item in reversed(self._anchors) if item[0] <= sequence), self._anchors[0])
        return time + (sequence - first) * period
