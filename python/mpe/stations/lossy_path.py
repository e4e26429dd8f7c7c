"""The block that loses some of a simulation's feedback."""

import random

from ..blocks._pmt import Pmt
from ..blocks._runtime.block import Block


class lossy_path(Block):
    """Passes each message from `in` to `out`, or with some probability does not."""

    def __init__(self, loss: float, seed: int) -> None:
        super().__init__(publishes=("out",))
        self._loss = loss
        self._random = random.Random(seed)
        self._listen("in", self._on_message)

    def _on_message(self, message: Pmt) -> None:
        if self._random.random() >= self._loss:
            self._publish("out", message)
