"""ZeroMQ sockets, and the simulated air over them."""

import contextlib
from collections.abc import Iterator
from typing import Any

from gnuradio import gr, zeromq

POLL_MS = 20
_AIR_QUEUE = 1024  # buffers that wait for a slow receiver. Past them it loses samples, as on a real radio.


@contextlib.contextmanager
def explained(address: str) -> Iterator[None]:
    """Turn a socket's refusal of an address into a clear error."""
    try:
        yield
    except RuntimeError as error:
        raise ValueError(
            f"cannot use the ZeroMQ address {address}: {error}. Give a free one like tcp://127.0.0.1:5555."
        ) from None


def _air_address(base: str, user: int) -> str:
    head, _, port = base.rpartition(":")
    return f"{head}:{int(port) + user}" if base.startswith("tcp:") and port.isdecimal() else f"{base}-{user}"


def air_out(base: str, user: int) -> Any:
    """Return a sink for one user's simulated samples. It waits for nobody."""
    with explained(base):
        return zeromq.pub_sink(gr.sizeof_gr_complex, 1, _air_address(base, user), POLL_MS, True, _AIR_QUEUE)


def air_in(base: str, user: int) -> Any:
    """Return the source of one user's simulated samples."""
    with explained(base):
        return zeromq.sub_source(gr.sizeof_gr_complex, 1, _air_address(base, user), POLL_MS, True, _AIR_QUEUE)
