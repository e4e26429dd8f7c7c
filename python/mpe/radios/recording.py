"""A SigMF capture in the place of a radio."""

from pathlib import Path

from .. import _checks
from .._limits import MAX_SAMPLE_RATE
from ..io.captures import Capture
from .playback import playback
from .radio import Abilities, Radio, Source


class Recording(Radio):
    """Plays a capture once.

    Attributes:
        settings: Those of the receiver's arguments that the capture holds.
        gaps: The number of places at which the capture's samples do not follow on.
        files: Those that it is read from.
    """

    abilities = Abilities(transmits=False, live=False)

    def __init__(self, path: Path) -> None:
        self._capture = Capture(path)
        self.settings = self._capture.settings
        self.gaps = len(self._capture.gaps)
        self.files = self._capture.files

    @property
    def failure(self) -> str:
        return self._block.last_error

    def open_source(self, user: int, sample_rate: float) -> Source:
        self._block = playback(self._capture, _checks.number("sample_rate", sample_rate, 1, MAX_SAMPLE_RATE))
        return Source(self._block, sample_rate)

    def finished(self, samples: int) -> bool:
        return self._block.total == samples
