"""The base of the two blocks that each run half of the planner, and must never fall behind their channels."""

from collections.abc import Callable
from typing import Any

from ..planning.health import Health
from ..planning.planner import Planner, warm_up
from ..settings import PlanningSettings
from ._pmt import Pmt
from ._runtime.block import Block


class PlanningBlock(Block):
    """Runs `_compute` on the newest channels alone, and again on the same ones when a setting changes.

    Attributes:
        skipped: The number of channel messages that a newer one overtook.
    """

    def __init__(self, output: str, decode: Callable[[Pmt], Any]) -> None:
        super().__init__(publishes=(output,))
        self.skipped = 0
        self._planner = Planner(PlanningSettings())
        self._decode = decode
        self._newest: Any = None
        self._fresh = False
        self._changed = False
        self._health = Health()
        self._listen("channels", self._on_channels)
        warm_up()

    @property
    def failure(self) -> str:
        """Why the block has stopped serving users, or an empty string. A fault that has passed is not one."""
        return self._health.failure

    def _methods(self) -> str:
        """Name what `_compute` calls."""
        raise NotImplementedError

    def _compute(self, newest: Any) -> bool:
        """Publish the result for the newest message. Return whether it serves anyone."""
        raise NotImplementedError

    def _on_channels(self, message: Pmt) -> None:
        self._newest = self._decode(message)
        if self._fresh:
            self.skipped += 1
        self._fresh = True

    def _change(self, **changes: Any) -> None:
        self._planner.change(**changes)
        if self._newest is not None:
            self._changed = True
            self._wake()

    def _settle(self) -> None:
        if self._newest is not None and (self._fresh or self._changed):
            self._fresh = False
            self._changed = False
            self._attempt()

    def _attempt(self) -> None:
        with self._health.calling(self._methods()):
            if self._compute(self._newest):
                self._health.served()
