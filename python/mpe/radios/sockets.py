"""The simulated air over ZeroMQ."""

import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pmt
import zmq
from gnuradio import gr, zeromq

from .._arrays import ComplexArray
from ..blocks._addresses import binding, explained
from ..blocks._pmt import Pmt, symbol

POLL_MS = 20
_AIR_QUEUE = 1024  # buffers that wait for a slow receiver. Past them it loses samples, as on a real radio.
# gr-zeromq's form of a message with tags: a mark, a version, the first sample's offset, and the number of tags.
_HEADER = struct.Struct("=HBQQ")
_MARK = 0x5FF0
_VERSION = 1
_TAG_OFFSET = struct.Struct("=Q")


def _air_address(base: str, user: int) -> str:
    head, _, port = base.rpartition(":")
    return f"{head}:{int(port) + user}" if base.startswith("tcp:") and port.isdecimal() else f"{base}-{user}"


def air_out(base: str, user: int) -> Any:
    """Return a sink for one user's simulated samples. It waits for nobody."""
    with binding(_air_address(base, user)) as local:
        return zeromq.pub_sink(gr.sizeof_gr_complex, 1, local, POLL_MS, True, _AIR_QUEUE)


class AirOutlet:
    """Sends what `air_out` does, without a flowgraph."""

    def __init__(self, base: str, user: int) -> None:
        self._address = _air_address(base, user)
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PUB)
        self._socket.setsockopt(zmq.SNDHWM, _AIR_QUEUE)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._offset = 0
        with binding(self._address) as local:
            self._socket.bind(local)

    def send(self, samples: ComplexArray, tags: Mapping[str, Pmt]) -> None:
        """Send complex64 samples, with tags on the first."""
        parts = [_HEADER.pack(_MARK, _VERSION, self._offset, len(tags))]
        for key, value in tags.items():
            parts.append(_TAG_OFFSET.pack(self._offset))
            parts += [pmt.serialize_str(item) for item in (symbol(key), value, pmt.PMT_F)]
        self._socket.send(b"".join([*parts, samples.data]))
        self._offset += len(samples)

    def remove_file(self) -> None:
        """Delete an ipc address's socket file, which ZeroMQ leaves behind. Any thread may call it."""
        if self._address.startswith("ipc://") and not self._address.startswith("ipc://@"):
            Path(self._address.removeprefix("ipc://")).unlink(missing_ok=True)


def air_in(base: str, user: int) -> Any:
    """Return the source of one user's simulated samples."""
    with explained(base):
        return zeromq.sub_source(gr.sizeof_gr_complex, 1, _air_address(base, user), POLL_MS, True, _AIR_QUEUE)
