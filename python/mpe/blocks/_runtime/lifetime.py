"""Keeping a block alive for as long as a flowgraph may call it.

The scheduler holds no reference to a Python block, and crashes if one is collected (GNU Radio bug
8137). Keeping every block for ever is no cure: each holds its buffers, and the system has shared
memory for only about a thousand.
"""

import inspect
from typing import Any

from gnuradio import gr

_CALLERS = 3  # `connect` and `msg_connect` reach to_basic_block through at most this many frames
_unowned: set[Any] = set()


def _connecting_graph() -> Any:
    """Return the top block, or our own hierarchical block, whose `connect` is under way."""
    frame = inspect.currentframe()
    for _ in range(_CALLERS + 1):
        frame = frame and frame.f_back
        if frame and frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            graph = frame.f_locals.get("self")
            if isinstance(graph, (gr.top_block, KeptAlive)):
                return graph
    return None


class KeptAlive:
    """A block that lives as long as the flowgraph that it is connected in, or for ever if that is unknown."""

    def _keep_alive(self) -> None:
        graph = _connecting_graph()
        if graph is not self:
            (_unowned if graph is None else vars(graph).setdefault("_mpe_blocks", set())).add(self)
