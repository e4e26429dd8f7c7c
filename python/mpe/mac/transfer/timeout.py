"""How long a byte stream waits for news before it begins a new attempt."""

_LEAST_SECONDS = 1.0
_LEAST_FRAMES = 8
_ROUND_TRIPS = 3


class Timeout:
    """A retransmission timeout that follows the frame time, where that is known, and the measured round trip.

    Only a record that finds nothing unconfirmed before it is timed, so the window's own queue is left out.

    Attributes:
        seconds: The timeout.
        round_trip: The latest measurement in seconds, or 0.
    """

    def __init__(self, frame_seconds: float = 0.0) -> None:
        self._least = max(_LEAST_SECONDS, _LEAST_FRAMES * frame_seconds)
        self.seconds = self._least
        self.round_trip = 0.0
        self._sent_at: float | None = None

    def on_sent(self, now: float) -> None:
        """Start to time a record."""
        self._sent_at = now

    def on_answer(self, now: float) -> None:
        """Note news from the receiver. An outage counts as one timeout, so that it does not slow the recovery."""
        if self._sent_at is not None:
            self.round_trip = min(now - self._sent_at, self.seconds)
            self.seconds = max(self._least, _ROUND_TRIPS * self.round_trip)
            self._sent_at = None
