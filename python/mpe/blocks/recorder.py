"""The Recorder block."""

from __future__ import annotations

import functools
import os
import weakref
from collections.abc import Callable
from typing import Any

from ..files.records import RecordWriter
from ._messages import decode_channels, decode_plan, decode_report
from ._pmt import Pmt
from ._runtime.block import Block

_DECODERS: dict[str, Callable[[Pmt], dict[str, Any]]] = {
    "estimate": lambda message: decode_channels(message)._asdict(),
    "channels": lambda message: decode_channels(message)._asdict(),
    "plan": lambda message: decode_plan(message)._asdict(),
    "stats": decode_report,
}


class recorder(Block):
    """Logs an experiment to a file that survives a kill, and whose channels `load_channels` replays.

    Ports: `estimate`, `channels`, `plan` and `stats` (any flat dictionary) in. A message that
    cannot be written, as on a full disk, is counted in `dropped`, and the flowgraph goes on.

    Args:
        path: The record. If it exists, this run is added to it.

    Attributes:
        written: The number of messages logged.
    """

    def __init__(self, path: str | os.PathLike[str] = "record.jsonl") -> None:
        super().__init__()
        self._writer = RecordWriter(path)
        weakref.finalize(self, self._writer.close)
        self.written = 0
        for kind in _DECODERS:
            self._listen(kind, functools.partial(self._log, kind))

    def _log(self, kind: str, message: Pmt) -> None:
        self._writer.write(kind, _DECODERS[kind](message))
        self.written += 1

    def stop(self) -> bool:
        self._read_ports()  # the scheduler leaves the last messages unread
        return super().stop()
