"""The block that writes received packets to a file."""

from typing import BinaryIO

from ._messages import decode_packet
from ._pmt import Pmt
from ._runtime.block import Block


class packet_writer(Block):
    """Writes packets' bytes to a file as they come."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__()
        self._file = file
        self._listen("packets", self._on_packet)

    def _on_packet(self, message: Pmt) -> None:
        self._file.write(decode_packet(message, 1 << 16)[1])
        self._file.flush()

    def stop(self) -> bool:
        self._read_ports()
        return super().stop()
