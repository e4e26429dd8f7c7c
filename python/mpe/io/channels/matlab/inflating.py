"""The bytes of a MAT file's variables, inflated a piece at a time where they are compressed."""

import zlib
from typing import BinaryIO, NamedTuple

_PIECE = 1 << 16


class Extent(NamedTuple):
    """Where a variable lies in its file."""

    start: int
    end: int
    is_compressed: bool


class MatlabStream:
    """Reads any part of any variable. Going forward is quick, and going back inflates the variable again."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._length = 0
        self._rewind(Extent(0, 0, False))

    def _rewind(self, extent: Extent) -> None:
        self._extent = extent
        self._next_in_file = extent.start
        self._inflater = zlib.decompressobj()
        self._buffer = b""
        self._buffer_start = 0

    def _inflate(self) -> bytes:
        """Return the next piece, which is empty only at the end."""
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail
            if not packed:
                self._file.seek(self._next_in_file)
                packed = self._file.read(min(_PIECE, self._extent.end - self._next_in_file))
                self._next_in_file += len(packed)
            piece = self._inflater.decompress(packed, _PIECE)
            if piece or not packed:
                return piece
        return b""

    def read(self, extent: Extent, position: int, count: int, length: int = 0) -> bytes:
        """Return bytes of a variable. Given its whole `length`, `finish` tests that and its checksum."""
        if not extent.is_compressed:
            self._file.seek(extent.start + position)
            data = self._file.read(count)
        else:
            if extent != self._extent or position < self._buffer_start:
                self.finish()
                self._rewind(extent)
            self._length = length or self._length
            while self._buffer_start + len(self._buffer) < position + count and (piece := self._inflate()):
                passed = min(position - self._buffer_start, len(self._buffer))
                self._buffer = self._buffer[passed:] + piece
                self._buffer_start += passed
            data = self._buffer[position - self._buffer_start : position - self._buffer_start + count]
        if len(data) < count:
            raise EOFError("a variable ends early")
        return data

    def finish(self) -> None:
        """Inflate the rest of the last variable, if its length was given."""
        inflated = self._buffer_start + len(self._buffer)
        while self._length and inflated <= self._length and (piece := self._inflate()):
            inflated += len(piece)
        if 0 < self._length < inflated:
            raise EOFError("a variable runs on past its end")
        self._length = 0
