"""The block that writes what one user receives to a file."""

from ..blocks._streams import StreamEnd
from ..io.transfers import FileSink, PipeSink

_RETRY_SECONDS = 0.02


class file_writer(StreamEnd):
    """A byte stream continues the file, and is verified. Any other packets' bytes are appended as they come.

    Attributes:
        found: The number of bytes that the file had at the start.
        appended: The number of bytes from packets outside a stream.
    """

    def __init__(self, user: int, sink: FileSink | PipeSink) -> None:
        super().__init__(user, sink)
        self.sink = sink
        self.stream = self._stream
        for data in sink.existing():
            self.stream.count_in(data)
        self.found = self.stream.have
        self.appended = 0

    def _on_plain(self, data: bytes) -> None:
        if self.stream.error:
            raise OSError(self.stream.error)
        if self.stream.state != "waiting":
            raise ValueError("a packet outside the file's transfer would spoil the file.")
        if len(data) > self.sink.room():
            raise ValueError("nothing reads the output, and plain packets cannot be held back.")
        self.sink.write(data)
        self.stream.count_in(data)
        self.appended += len(data)

    def _settle(self) -> None:
        super()._settle()
        if self.sink.unwritten:
            self._wake_in(_RETRY_SECONDS)

    def stop(self) -> bool:
        self._read_ports()
        return super().stop()
