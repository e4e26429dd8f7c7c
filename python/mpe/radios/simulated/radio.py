"""The simulated radio, in one process or with its receivers in others."""

from typing import Any

from .. import sockets
from ..radio import Abilities, Radio, Sink, Source
from .simulated_radio import simulated_radio


class Simulated(Radio):
    """A `simulated_radio` block.

    Args:
        air: The ZeroMQ address over which samples go to other processes, in real time. With None
            the block runs as fast as it can, for receivers in the sink's own flowgraph.
        options: The block's arguments, which a receiving process does without.

    Attributes:
        block: The `simulated_radio`, once the sink is open.
    """

    abilities = Abilities(transmits=True, live=True)

    def __init__(self, air: str | None = None, users: int = 1, **options: Any) -> None:
        self._air = air
        self._users = users
        self._options = options

    def open_sink(self, graph: Any, antennas: int, sample_rate: float, burst: bool) -> Sink:
        real_time = self._air is not None
        block = simulated_radio(antennas, self._users, sample_rate, burst=burst, real_time=real_time, **self._options)
        self.block = block
        if self._air:
            for user in range(self._users):
                graph.connect((block, user), sockets.air_out(self._air, user))
        return Sink([(block, antenna) for antenna in range(antennas)], block, sample_rate)

    def time(self) -> float:
        return self.block.time()

    def open_source(self, user: int, sample_rate: float) -> Source:
        return Source(sockets.air_in(self._air, user) if self._air else (self.block, user), sample_rate)
