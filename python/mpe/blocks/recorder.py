"""The Recorder block."""

from __future__ import annotations

import functools
import os
import weakref
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import ComplexArray
from ..io.records import RecordWriter, compact
from ..phy.header import MAX_USER
from ._messages.channels import channel_fields
from ._messages.delivery import is_progress
from ._messages.plans import decode_plan, plan_fields
from ._messages.status import decode_dictionary
from ._pmt import Pmt, split_pdu
from ._runtime.block import Block

_DECODERS: dict[str, Callable[[Pmt], dict[str, Any]]] = {
    "estimate": channel_fields,
    "channels": channel_fields,
    "plan": lambda message: plan_fields(decode_plan(message, band=True)),
    "stats": decode_dictionary,
}
_SYMBOLS_KEPT = 64  # of a message
_MOST_MESSAGES = 2**24  # of a user's symbols, after which none is kept


def _is_sampled(number: int) -> bool:
    """Whether to keep a user's message of symbols: the first 8, then 4 for each doubling, and 92 at most."""
    return number < _MOST_MESSAGES and number % 2 ** max(number.bit_length() - 3, 0) == 0


class recorder(Block):
    """Logs an experiment to a file that survives a kill, and whose channels `load_channels` replays.

    Ports: `estimate`, `channels`, `plan`, `stats` (any flat dictionary) and `symbols` (of which it keeps a
    small sample) in. A message that cannot be written, as on a full disk, is counted in `dropped`, and the
    flowgraph goes on.

    Args:
        path: The record. If it exists, this run is added to it.
        settings: A dictionary of whatever describes the experiment, for the run's first line.

    Attributes:
        written: The number of messages logged.
    """

    def __init__(
        self, path: str | os.PathLike[str] = "record.jsonl", settings: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__()
        if not isinstance(settings or {}, Mapping):
            raise ValueError(f"settings must be a dictionary, but got {_checks.shown(settings)}.")
        self._writer = RecordWriter(path)
        weakref.finalize(self, self._writer.close)
        self.written = 0
        self._channel_at: Callable[[float], ComplexArray] | None = None
        self.describe(settings or {})
        for kind in _DECODERS:
            self._listen(kind, functools.partial(self._log, kind))
        self._symbol_messages: Counter[int] = Counter()
        self._listen("symbols", self._log_symbols)

    @property
    def write_error(self) -> OSError | None:
        """That of the first write that failed, or None."""
        return self._writer.error

    def describe(self, settings: Mapping[str, Any], channel_at: Callable[[float], ComplexArray] | None = None) -> None:
        """Add to the settings, before the flowgraph starts.

        Given a simulated radio's `channel_at`, the true channel is logged with each of a transmitter's statuses.
        """
        self._writer.settings.update(settings)
        self._channel_at = channel_at or self._channel_at

    def _log(self, kind: str, message: Pmt) -> None:
        if kind == "estimate" and is_progress(message):  # it shares the feedback path
            return
        fields = _DECODERS[kind](message)
        self._writer.write(kind, compact(kind, fields))
        self.written += 1
        if self._channel_at and kind == "stats" and "air_time" in fields:
            H = self._channel_at(fields["air_time"])
            frame = ("epoch", "sequence", "air_time")
            self._writer.write("truth", {"users": np.arange(H.shape[-2]), "H": H, **{k: fields.get(k) for k in frame}})

    def _log_symbols(self, message: Pmt) -> None:
        fields, symbols = split_pdu(message)
        user = _checks.integer("user", fields.get("user", 0), 0, MAX_USER)
        if not (np.iscomplexobj(symbols) and symbols.size):
            raise ValueError("symbols must be a PDU of complex numbers.")
        number = self._symbol_messages[user]
        self._symbol_messages[user] += 1
        if _is_sampled(number):
            kept = np.round(symbols[:_SYMBOLS_KEPT].astype(complex), 3)
            self._writer.write("symbols", {"user": user, "symbols": kept})
            self.written += 1

    def stop(self) -> bool:
        self._read_ports()  # the scheduler leaves the last messages unread
        return super().stop()


def record_failure(block: recorder, cause: str, end: str = "tx") -> None:
    """Add to a stopped recorder's run a line that says why it failed, and which end says so."""
    block._guarded("the cause of the failure", block._writer.write, "failure", {"cause": cause, "end": end})
