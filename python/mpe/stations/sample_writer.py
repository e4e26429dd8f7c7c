"""A stream as a capture's dataset."""

import contextlib
import math
import time
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import ComplexArray
from .._writing import Output
from ..blocks._messages.radio import decode_time, marks_a_break
from ..blocks._runtime.block import Block
from ..io.captures import add_gaps

_MARKING_SECONDS = 1.0  # between two writes of the metadata, lest they cause more overflows


class sample_writer(Block):
    """Writes samples to a new file as cf32_le, and marks each overflow in the metadata beside it.

    A stock File Sink would not tell of a full disk. After a failed write this block discards the rest,
    so the file has no hole and the flowgraph goes on.
    """

    def __init__(self, path: Path, sample_rate: float) -> None:
        super().__init__([np.complex64])
        self._path = path.absolute()
        self._rate = sample_rate
        self._file = Output(path, "x")
        weakref.finalize(self, self._file.close)
        self._written = 0
        self._clock_lead: int | None = None  # the radio's time in samples, less the samples written
        self._unmarked: list[tuple[int, int]] = []
        self._marked_at = -math.inf
        self._marking_error: OSError | None = None

    @property
    def write_error(self) -> OSError | None:
        return self._file.error or self._marking_error

    def _on_break(self, tags: list[Any]) -> None:
        """Note a gap. One whose length the radio's time does not give counts as one sample."""
        before = self._clock_lead
        self._clock_lead = None
        for tag in tags:
            if str(tag.key) == "rx_time":
                with contextlib.suppress(ValueError):
                    self._clock_lead = decode_time(tag.value, self._rate) - self._written
        lost = 1 if before is None or self._clock_lead is None else max(self._clock_lead - before, 1)
        if self._written:
            self._unmarked.append((self._written, lost))

    def _mark_gaps(self) -> None:
        gaps = self._unmarked
        self._unmarked = []
        try:
            add_gaps(self._path, gaps)
        except OSError as error:
            self._marking_error = OSError(error.errno, error.strerror, error.filename)
        except (ValueError, LookupError, TypeError):
            self._marking_error = OSError(None, "something else has changed its metadata", str(self._path))
        self._marked_at = time.monotonic()

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        tags, count = self._next_tags(len(input_items[0]))
        if not self.write_error:
            if marks_a_break(tags):
                self._on_break(tags)
            samples = input_items[0][:count].astype("<c8", copy=False)
            self._guarded("all further samples", self._file.write_all, samples.view(np.uint8).data)
            self._written += count
            if self._unmarked and time.monotonic() > self._marked_at + _MARKING_SECONDS:
                self._mark_gaps()
        self.consume(0, count)
        return 0

    def stop(self) -> bool:
        if self._unmarked:
            self._mark_gaps()
        return super().stop()
