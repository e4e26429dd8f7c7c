"""Handing on one user's packets that are sent only once, and counting those that never came."""

from ..packets import Packet


class Delivery:
    """Joins pieces, and passes packets on as they come. A transmitter numbers them from 0.

    Attributes:
        restarts: The number of times that packets went on from another run of the transmitter.
    """

    def __init__(self) -> None:
        self._missed = self._expected = self.restarts = 0
        self._interrupted = False
        self._damaged = 0  # since the last good one: a later number will tell how many were really lost
        self._parts: list[bytes] = []
        self._may_have_restarted = False

    @property
    def missed(self) -> int:
        """The number of packets that are known to have been sent, and have not come."""
        return self._missed + self._damaged

    def restart(self) -> None:
        """Note that the transmitter has begun to count again."""
        self._missed += max(self._damaged, 1 if self._parts else 0)
        self._interrupted |= self._expected > 0
        self._expected = 0
        self._damaged = 0
        self._parts = []

    def new_epoch(self) -> None:
        """Note a retune, or a restart of which the first frames were not heard."""
        self._may_have_restarted = True

    def take(self, packets: list[Packet | None], pieces: bool) -> list[Packet]:
        """Take what one frame held, and return the packets to deliver."""
        whole = []
        for packet in packets:
            if packet is None:
                self._damaged = 1 if pieces else self._damaged + 1
                continue
            if self._may_have_restarted and (packet.sequence - self._expected) % 2**16 >= 2**15:
                self.restart()
            if self._interrupted:
                self.restarts += 1
            self._interrupted = False
            gap = (packet.sequence - self._expected) % 2**16
            if gap:
                self._missed += gap
                self._expected = packet.sequence
                self._parts = []
            self._may_have_restarted = False
            self._damaged = 0 if packet.part == len(self._parts) else 1
            self._parts = [] if self._damaged else [*self._parts, packet.data]
            if self._parts and not packet.more:
                whole.append(Packet(packet.sequence, b"".join(self._parts)))
                self._expected += 1
                self._parts = []
        return whole
