"""Waiting for a message that a stream tag has overtaken."""

import time

_SECONDS = 2.0


class BoundedWait:
    """Lets a block wait a bounded time, and not again until a wait has been rewarded."""

    def __init__(self) -> None:
        self._deadline: float | None = None

    def lasts(self) -> bool:
        """Whether to go on waiting."""
        if self._deadline is None:
            self._deadline = time.monotonic() + _SECONDS
        return time.monotonic() < self._deadline

    def renew(self) -> None:
        """Note that the message has come."""
        self._deadline = None
