"""The path from the receivers back to the transmitter.

It is ZeroMQ PUB/SUB with the transmitter bound, so either end may start first or restart, and
nobody blocks on a peer that has died.
"""

from typing import Any

from gnuradio import zeromq

from ..blocks._addresses import explained
from ..radios.sockets import POLL_MS


def feedback_out(address: str) -> Any:
    """Return a receiver's sink for reports."""
    with explained(address):
        return zeromq.pub_msg_sink(address, POLL_MS, False)
