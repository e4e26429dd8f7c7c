"""When a transmitter's work is over."""

from ..transfer.protocol import closes
from .sender import Sender

_FAREWELL_FRAMES = 100  # for the last packets to be acknowledged


class Ending:
    """A transmitter goes on sounding when a source of packets ends, unless all of its byte streams have ended."""

    def __init__(self) -> None:
        self._open: dict[int, bool] = {}  # by user
        self.reset()

    def reset(self) -> None:
        """Note that the flowgraph starts."""
        self._sender_gone = False
        self._last_frame: int | None = None

    def on_record(self, user: int, record: bytes) -> None:
        """Note a record of a user's stream."""
        self._open[user] = not closes(record)

    def on_sender_gone(self) -> None:
        """Note that a block that sent messages has ended."""
        self._sender_gone = True

    def is_due(self, sender: Sender, awaiting_plan: bool) -> bool:
        """Whether to end now."""
        if not self._sender_gone or any(self._open.values()):
            return False
        if not self._open:
            return awaiting_plan  # in lockstep, and the plan may never come
        if self._last_frame is None:
            self._last_frame = sender.sequence + _FAREWELL_FRAMES
        return sender.sequence >= self._last_frame or not any(n["queued"] for n in sender.queues.counts().values())
