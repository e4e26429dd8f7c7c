"""Epochs: the stretches of time over which channel estimates can be compared."""

import random

_COUNT = 2**16  # the header has two bytes for one


class Epochs:
    """Numbers them at random, so that a restarted transmitter is not taken for its former self.

    Attributes:
        current: The present epoch.
    """

    def __init__(self, seed: int | None = None) -> None:
        self._random = random.Random(seed)
        self.current = self._random.randrange(_COUNT)

    def renew(self) -> None:
        """Begin another epoch."""
        self.current = (self.current + self._random.randrange(1, _COUNT)) % _COUNT
