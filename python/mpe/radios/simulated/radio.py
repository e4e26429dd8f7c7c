"""The simulated radio, in one process or with its air and its receivers in others."""

import os
from typing import Any

from numpy.typing import ArrayLike

from ..._arrays import ComplexArray
from ...settings import queue_samples
from .. import sockets
from ..radio import Abilities, Radio, Sink, Source
from .handover import SharedTimeline
from .process import AirProcess
from .program import Job
from .simulated_radio import air_of, simulated_radio
from .sink import reporting_sink


class Simulated(Radio):
    """A `simulated_radio` block, or the same room in a program of its own.

    Args:
        air: The ZeroMQ address at which that program gives samples to other processes, in real time. With None
            the block runs as fast as it can, for receivers in the sink's own flowgraph.
        options: The block's arguments, which a receiving process does without.

    Attributes:
        block: The `simulated_radio`, once the sink is open. With `air` it is in no flowgraph, and only knows the room.
    """

    abilities = Abilities(transmits=True, live=True)

    def __init__(self, air: str | None = None, users: int = 1, **options: Any) -> None:
        self._air = air
        self._users = users
        self._options = options
        self._timeline: SharedTimeline | None = None
        self._process: AirProcess | None = None

    def open_sink(self, graph: Any, antennas: int, sample_rate: float, burst: bool) -> Sink:
        self.block = simulated_radio(antennas, self._users, sample_rate, burst=burst, **self._options)
        block: Any = self.block
        if self._air:
            depth = queue_samples("queue_depth", self._options.get("queue_depth", 0))
            self._timeline = SharedTimeline(antennas, sample_rate, depth)
            job = Job(os.getpid(), self._air, sample_rate, *air_of(self.block), self._timeline.handover)
            try:
                self._process = AirProcess(job)
            except BaseException:
                self.close()
                raise
            block = reporting_sink(antennas, self._timeline, burst)
        return Sink([(block, antenna) for antenna in range(antennas)], block, sample_rate)

    def time(self) -> float:
        return self._timeline.seconds() if self._timeline else self.block.time()

    def channel_at(self, seconds: float, frequencies: ArrayLike = 0.0) -> ComplexArray:
        """Return the true channel at a time on the open sink's clock, as `simulated_radio.channel_at` does."""
        return self.block.channel_at(seconds, frequencies)

    def open_source(self, user: int, sample_rate: float) -> Source:
        return Source(sockets.air_in(self._air, user) if self._air else (self.block, user), sample_rate)

    @property
    def failure(self) -> str:
        """Why the air's program ended before its time, or an empty string."""
        return self._process.failure if self._process else ""

    def close(self) -> None:
        """End the air's program, if there is one."""
        if self._process:
            self._process.close()
        if self._timeline:
            self._timeline.hang_up()
