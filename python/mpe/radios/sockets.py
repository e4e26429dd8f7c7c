"""The simulated air over ZeroMQ."""

from typing import Any

from gnuradio import gr, zeromq

from ..blocks._addresses import binding, explained

POLL_MS = 20
_AIR_QUEUE = 1024  # buffers that wait for a slow receiver. Past them it loses samples, as on a real radio.


def _air_address(base: str, user: int) -> str:
    head, _, port = base.rpartition(":")
    return f"{head}:{int(port) + user}" if base.startswith("tcp:") and port.isdecimal() else f"{base}-{user}"


def air_out(base: str, user: int) -> Any:
    """Return a sink for one user's simulated samples. It waits for nobody."""
    with binding(_air_address(base, user)):
        return zeromq.pub_sink(gr.sizeof_gr_complex, 1, _air_address(base, user), POLL_MS, True, _AIR_QUEUE)


def air_in(base: str, user: int) -> Any:
    """Return the source of one user's simulated samples."""
    with explained(base):
        return zeromq.sub_source(gr.sizeof_gr_complex, 1, _air_address(base, user), POLL_MS, True, _AIR_QUEUE)
