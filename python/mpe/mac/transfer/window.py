"""How many bytes a stream may leave unconfirmed."""

from collections import deque

from .records import RECORD_BYTES

MOST_RECORDS = 1024
LEAST_BYTES = 64 * RECORD_BYTES
MOST_BYTES = MOST_RECORDS * RECORD_BYTES
_LEAST_SECONDS = 0.25
_ROUND_TRIPS = 2


class Window:
    """The bytes that were confirmed in the last two round trips or quarter of a second, within bounds.

    While the window is what limits the rate, that is at least twice the window, so it grows. Once the link is the
    limit, no more waits at the transmitter than the link clears in that time.

    Attributes:
        size: In bytes.
    """

    def __init__(self) -> None:
        self.size = LEAST_BYTES
        self._confirmed = 0
        self._history: deque[tuple[float, int]] = deque()  # times, and the bytes confirmed by each
        self._before = 0  # the bytes confirmed before those

    def on_confirmed(self, count: int) -> None:
        """Note that more bytes have arrived."""
        self._confirmed += count

    def update(self, now: float, round_trip: float) -> None:
        """Set the size for a time, given the round trip in seconds."""
        history = self._history
        if self._confirmed > (history[-1][1] if history else self._before):
            history.append((now, self._confirmed))
        since = now - max(_LEAST_SECONDS, _ROUND_TRIPS * round_trip)
        while history and history[0][0] < since:
            self._before = history.popleft()[1]
        self.size = min(max(self._confirmed - self._before, LEAST_BYTES), MOST_BYTES)
