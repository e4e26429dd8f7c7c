"""The base of the two blocks that compute on channels, and must never fall behind them."""

from collections.abc import Mapping, Sequence

import numpy as np

from .. import _checks
from ..planning.messages import Csi
from ._messages import decode_channels
from ._pmt import Pmt
from ._runtime.block import Block

ByUser = Mapping[int, float] | Sequence[float] | None


class NewestCsi(Block):
    """Runs `_compute` on the newest channels alone, and again on the same ones when a setting changes.

    Attributes:
        skipped: The number of channel messages that a newer one overtook.
    """

    def __init__(self, output: str) -> None:
        super().__init__(publishes=(output,))
        self.skipped = 0
        self._channels: Csi | None = None
        self._fresh = self._changed = False
        self._listen("channels", self._on_channels)

    def _compute(self, channels: Csi) -> None:
        raise NotImplementedError

    def _on_channels(self, message: Pmt) -> None:
        self._channels = decode_channels(message)
        self.skipped += self._fresh
        self._fresh = True

    def _redo(self) -> None:
        if self._channels is not None:
            self._changed = True
            self._wake()

    def _settle(self) -> None:
        if self._channels is not None and (self._fresh or self._changed):
            self._fresh = self._changed = False
            self._compute(self._channels)


def checked_by_user(name: str, values: ByUser) -> dict[int, float]:
    """Check a dictionary from user id to a number, or a list that starts at user 0."""
    if values is None:
        return {}
    if isinstance(values, str) or not isinstance(values, (Mapping, Sequence, np.ndarray)):
        raise ValueError(f"{name} must be a list or a dictionary by user id, but got {_checks.shown(values)}.")
    pairs = values.items() if isinstance(values, Mapping) else enumerate(values)
    return {_checks.integer("a user id", user): _checks.number(name, value, 0) for user, value in pairs}
