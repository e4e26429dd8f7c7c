"""The block that steps the demo through its channel draws."""

from ...blocks._messages.plans import decode_plan
from ...blocks._pmt import Pmt
from ...blocks._runtime.block import Block


class draw_stepper(Block):
    """Asks for the next channel draw after each plan, a fixed number of times, and counts users and streams."""

    def __init__(self, frames: int) -> None:
        super().__init__(publishes=("next",))
        self._frames = frames
        self.plans = self.served = self.streams = 0
        self._listen("plan", self._on_plan)
        self._listen("done", self._on_done)
        self._done = 0

    def _on_plan(self, message: Pmt) -> None:
        users = decode_plan(message).users.tolist()
        self.served += len(set(users))
        self.streams += len(users)
        self.plans += 1

    def _on_done(self, message: Pmt) -> None:
        self._done += 1
        if self._done < self._frames:
            self._publish("next", message)
