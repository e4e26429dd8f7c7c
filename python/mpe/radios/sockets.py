"""ZeroMQ between the ends of a link: feedback, and the simulated air.

Feedback is PUB/SUB with the transmitter bound, so either end may start first or restart, and
nobody blocks on a peer that has died.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from gnuradio import gr, zeromq

_POLL_MS = 20
_AIR_QUEUE = 8  # buffers in flight: more would only add to the feedback delay


@contextlib.contextmanager
def _explained(address: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise ValueError(
            f"cannot use the ZeroMQ address {address}: {error}. Give a free one like tcp://127.0.0.1:5555."
        ) from None


def feedback_in(address: str) -> Any:
    """Return the transmitter's source of estimates."""
    with _explained(address):
        return zeromq.sub_msg_source(address, _POLL_MS, True)


def feedback_out(address: str) -> Any:
    """Return a receiver's sink for estimates."""
    with _explained(address):
        return zeromq.pub_msg_sink(address, _POLL_MS, False)


def _air_address(base: str, user: int) -> str:
    head, _, port = base.rpartition(":")
    return f"{head}:{int(port) + user}" if base.startswith("tcp:") and port.isdecimal() else f"{base}-{user}"


def air_out(base: str, user: int) -> Any:
    """Return a sink for one user's simulated samples. It waits for a slow receiver, but not for an absent one."""
    with _explained(base):
        return zeromq.pub_sink(gr.sizeof_gr_complex, 1, _air_address(base, user), _POLL_MS, True, _AIR_QUEUE, "", False)


def air_in(base: str, user: int) -> Any:
    """Return the source of one user's simulated samples."""
    with _explained(base):
        return zeromq.sub_source(gr.sizeof_gr_complex, 1, _air_address(base, user), _POLL_MS, True, _AIR_QUEUE)
