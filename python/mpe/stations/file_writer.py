"""The block that writes what one user receives to a file."""

from ..blocks._streams import StreamEnd
from ..io.transfers import FileSink


class file_writer(StreamEnd):
    """A byte stream continues the file, and is verified. Any other packets' bytes are appended as they come.

    Attributes:
        found: The number of bytes that the file had at the start.
        appended: The number of bytes from packets outside a stream.
    """

    def __init__(self, user: int, sink: FileSink) -> None:
        super().__init__(user, sink)
        self._sink, self.stream = sink, self._stream
        for data in sink.existing():
            self.stream.count_in(data)
        self.found, self.appended = self.stream.have, 0

    def _on_plain(self, data: bytes) -> None:
        if self.stream.state != "waiting":
            raise ValueError("a packet outside the file's transfer would spoil the file.")
        self._sink.write(data)
        self.stream.count_in(data)
        self.appended += len(data)

    def stop(self) -> bool:
        self._read_ports()
        return super().stop()
