"""The radio's time, without asking the radio for every frame."""

import math
import time
from collections.abc import Callable

_POLL_SECONDS = 0.5  # asking a USRP takes about a millisecond, and its crystal drifts by far less in this time
_STEP_SECONDS = 0.05  # a clock that is further off than this has been set


class RadioFault(Exception):
    """What a clock raises if its radio must not transmit. The transmitter then ends."""


class RadioClock:
    """Reads a radio's clock now and then, and runs on the computer's in between."""

    def __init__(self, read: Callable[[], float], host: Callable[[], float] = time.monotonic) -> None:
        self._read = read
        self._host = host
        self.forget()

    def forget(self) -> None:
        """Read it afresh next time, and count that as a step. Starting a radio may set its clock."""
        self._offset = math.nan
        self._read_at = -math.inf

    def now(self) -> tuple[float, bool]:
        """Return the radio's seconds, and whether its clock has stepped since the last call."""
        before = self._host()
        stepped = False
        if before > self._read_at + _POLL_SECONDS:
            try:
                reading = float(self._read())
            finally:
                self._read_at = after = self._host()
            if not 0 <= reading < 2**33:
                raise ValueError(f"the radio's clock must give seconds from 0, but gave {reading}.")
            # The reading is from some moment between the two, so only an offset outside that span is news.
            least = reading - after
            most = reading - before
            stepped = not least - _STEP_SECONDS < self._offset < most + _STEP_SECONDS
            self._offset = least if stepped else min(max(self._offset, least), most)
        return self._host() + self._offset, stepped
