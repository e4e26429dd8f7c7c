"""Counting the drops that no tag marks, from frames that come too soon after one another."""

from collections import deque

from ..header import Header

_CLOCK_OFFSET = 250e-6  # more than a receiver takes
_MOST_FRAMES = 1000  # between two headers, past which the transmitter may have started again


class DropCounter:
    """Frames never overlap. So one that starts before its forerunners have ended shows that samples are missing.

    A drop that is shorter than the gaps between frames shows as one short gap among equal ones.

    Args:
        frame_samples: The samples in a frame.
        tolerance: The samples by which a frame's measured start may be off.
    """

    def __init__(self, frame_samples: int, tolerance: float) -> None:
        self.count = 0
        self._frame_samples = frame_samples
        self._tolerance = tolerance
        self._last: tuple[Header, float] | None = None
        self._gaps: deque[float] = deque(maxlen=4)

    def restart(self) -> None:
        """Forget where the last frame was."""
        self._last = None
        self._gaps.clear()

    def note(self, fields: Header, start: float) -> None:
        """Note a frame that starts at a sample of the stream."""
        last = self._last
        self._last = fields, start
        if last is None:
            return
        frames = (fields.sequence - last[0].sequence) % 2**32
        if fields.epoch != last[0].epoch or not 0 < frames < _MOST_FRAMES:
            self._gaps.clear()
            return
        elapsed = start - last[1]
        tolerance = (self._tolerance + _CLOCK_OFFSET * elapsed) / frames
        self._gaps.append(elapsed / frames - self._frame_samples)
        if self._gaps[-1] < -tolerance or self._is_one_gap_short(tolerance):
            self.count += 1
            self._gaps.clear()

    def _is_one_gap_short(self, tolerance: float) -> bool:
        if len(self._gaps) < 4:
            return False
        first, second, short, newest = self._gaps
        return max(abs(first - newest), abs(second - newest)) < tolerance < (newest - short) / 2
