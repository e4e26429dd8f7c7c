"""The block that steps the demo through its channel draws."""

import pmt

from ...blocks._messages.plans import decode_plan
from ...blocks._pmt import Pmt
from ...blocks._runtime.block import Block

_GROUP = 15  # plans that go to the precoder together, so that every user's blocks wake once for all of them
_MOST_AHEAD = 2 * _GROUP


class draw_stepper(Block):
    """Asks for the next channel draw after each plan, a fixed number of times, and passes the plans on."""

    def __init__(self, frames: int) -> None:
        super().__init__(publishes=("next", "plan"))
        self._frames = frames
        self._drawn = 1  # the source makes the first unasked
        self.sent = 0
        self._group: list[Pmt] = []
        self.plans = 0
        self.served = 0
        self.streams = 0
        self._listen("plan", self._on_plan)
        self._listen("done", self._on_done)

    def _on_plan(self, message: Pmt) -> None:
        users = decode_plan(message).users.tolist()
        self.served += len(set(users))
        self.streams += len(users)
        self.plans += 1
        self._group.append(message)
        if len(self._group) == _GROUP or self.plans == self._frames:
            for plan in self._group:
                self._publish("plan", plan)
            self._group.clear()

    def _on_done(self, message: Pmt) -> None:
        self.sent += 1

    def _settle(self) -> None:
        is_planned = self.plans == self._drawn  # the selector would skip a draw that the next overtook
        if is_planned and self._drawn < min(self._frames, self.sent + _MOST_AHEAD):
            self._drawn += 1
            self._publish("next", pmt.PMT_T)
