"""Handing one user's packets on, and counting those that never came."""

from .packets import Packet


class Delivery:
    """Passes packets on as they come.

    Attributes:
        missed: The number of packets that gaps in the sequence numbers show.
    """

    def __init__(self) -> None:
        self.missed = 0
        self._expected: int | None = None

    def restart(self) -> None:
        """Note that the transmitter has begun to count again."""
        self._expected = None

    def take(self, packets: list[Packet]) -> list[Packet]:
        """Take one frame's good packets, and return those to deliver."""
        for packet in packets:
            if self._expected is not None:
                self.missed += (packet.sequence - self._expected) % 2**16
            self._expected = packet.sequence + 1
        return packets
