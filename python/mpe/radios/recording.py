"""A SigMF capture in the place of a radio."""

from pathlib import Path

from ..blocks._playback import playback
from ..files.captures import Capture
from .radio import Abilities, Radio, Source


class Recording(Radio):
    """Plays a capture once.

    Attributes:
        settings: Those of the receiver's arguments that the capture holds.
    """

    abilities = Abilities(transmits=False, live=False)

    def __init__(self, path: Path) -> None:
        capture = Capture(path)
        self.settings, self._block = capture.settings, playback(capture)

    def open_source(self, user: int, sample_rate: float) -> Source:
        return Source(self._block, sample_rate)

    def finished(self, samples: int) -> bool:
        return self._block.total == samples
