"""Keeping a block alive for as long as a flowgraph may call it.

The scheduler holds no reference to a Python block, and crashes if one is collected (GNU Radio bug
8137). Keeping every block for ever is no cure: each holds its buffers, and the system has shared
memory for only about a thousand.
"""

import weakref
from collections.abc import Callable
from typing import Any

from gnuradio import gr

from .shortcuts import connecting_graph

_immortal: set[Any] = set()  # connected in a flowgraph that is not known
_unplaced: set[Any] = set()  # users' hierarchical blocks, until they are seen to join a flowgraph


def keep_alive(block: Any) -> None:
    """Tie a block to the graph that is connecting it. Call it from the block's `to_basic_block`."""
    graph = connecting_graph()
    if graph is None:
        _immortal.add(block)
    elif graph is not block:
        if not isinstance(graph, (gr.top_block, Hierarchy)) and "_mpe_blocks" not in vars(graph):
            _follow(graph)
        vars(graph).setdefault("_mpe_blocks", set()).add(block)
        _unplaced.discard(block)


def _follow(hierarchy: Any) -> None:
    """Have a user's hierarchical block, which now owns one of ours, tie itself to its own parent in turn."""
    stock = hierarchy.to_basic_block

    def to_basic_block() -> Any:
        keep_alive(hierarchy)
        return stock()

    hierarchy.to_basic_block = to_basic_block
    _unplaced.add(hierarchy)


class Hierarchy(gr.hier_block2):
    """A hierarchical block of our own, which lives as long as its flowgraph."""

    def to_basic_block(self) -> Any:
        keep_alive(self)
        return super().__getattr__("to_basic_block")()

    def _import(self, block: Any, port: str) -> None:
        """Make an inner block's message input our own."""
        self.message_port_register_hier_in(port)
        self.msg_connect(self, port, block, port)

    def _export(self, block: Any, port: str) -> None:
        """Make an inner block's message output our own."""
        self.message_port_register_hier_out(port)
        self.msg_connect(block, port, self, port)
        weakref.finalize(self, _free_buffers, self.disconnect_all, block.set_detail).atexit = False


def _free_buffers(disconnect_all: Callable[[], None], set_detail: Callable[[Any], None]) -> None:
    """A hierarchical block's message connection to itself is never freed, nor are the blocks that it holds."""
    disconnect_all()
    set_detail(None)
