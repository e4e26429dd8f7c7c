"""Telling a radio that stays late from one that recovers."""

from collections.abc import Mapping
from typing import Any

_JUDGED_SECONDS = 5.0  # of frames
_LATE_SHARE = 0.9


class Lateness:
    """Judges a transmitter's frames, some seconds at a time.

    Attributes:
        failure: Why the run cannot go on, or an empty string.
    """

    def __init__(self) -> None:
        self._sequence = 0
        self._late = 0
        self.failure = ""

    def note(self, status: Mapping[str, Any]) -> None:
        """Take the transmitter's latest status."""
        frames = status.get("sequence", 0) - self._sequence
        if not frames or frames * status["frame_seconds"] < _JUDGED_SECONDS:
            return
        late = status["late"] - self._late
        if late >= _LATE_SHARE * frames:
            self.failure = (
                f"the radio stays late: it dropped {min(late, frames)} of the last {frames} frames. "
                "Lower the `sample_rate`, and see whether `dry_run` keeps up."
            )
        self._sequence = status["sequence"]
        self._late = status["late"]
