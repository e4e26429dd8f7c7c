"""The block through which a run reads its flowgraph's messages."""

from collections.abc import Callable
from typing import Any

from ...blocks._pmt import Pmt
from ...blocks._runtime.block import Block
from ...stations.flowgraph import Flowgraph


class message_reader(Block):
    """Hands each message of some ports to a function, and keeps none. A stock Message Debug keeps all.

    Attributes:
        count: The number of messages that the function has taken.
    """

    def __init__(self, graph: Flowgraph, sources: list[Any], port: str, take: Callable[[Pmt], None]) -> None:
        super().__init__()
        self.count = 0
        self._take = take
        self._listen("in", self._on_message)
        for source in sources:
            graph.msg_connect(source, port, self, "in")

    def _on_message(self, message: Pmt) -> None:
        self._take(message)
        self.count += 1

    def has_read(self, count: int) -> bool:
        """Whether so many messages have been taken. Raise a ValueError if one was lost, which spoils the results."""
        if self.dropped:
            raise ValueError(f"a message of the link could not be counted: {self.last_error}")
        return self.count >= count
