"""A stream as a capture's dataset."""

import weakref
from pathlib import Path

import numpy as np

from .._arrays import ComplexArray
from .._writing import Output
from ..blocks._runtime.block import Block


class sample_writer(Block):
    """Writes samples to a new file as cf32_le. A stock File Sink would not tell of a full disk.

    After a failed write it discards the rest, so the file has no hole and the flowgraph goes on.
    """

    def __init__(self, path: Path) -> None:
        super().__init__([np.complex64])
        self._file = Output(path, "x")
        weakref.finalize(self, self._file.close)

    @property
    def write_error(self) -> OSError | None:
        return self._file.error

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        samples = input_items[0]
        if not self.write_error:
            self._guarded(
                "all further samples", self._file.write_all, samples.astype("<c8", copy=False).view(np.uint8).data
            )
        self.consume(0, len(samples))
        return 0
