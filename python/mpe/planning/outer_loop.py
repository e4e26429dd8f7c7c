"""The outer loop: correcting each user's stated error by the packets that really arrive."""

import math
from collections import OrderedDict, defaultdict

from .csi import noise_in_error
from .status import FrameStatus

_STEP = 0.2  # nats, for a frame in which every packet fails against the prediction
_LEAK = 0.003  # for each frame: a user that was given up on is tried again
_LEAST = math.log(0.25)
_MOST = math.log(100.0)
_MOST_UNTOLD = 32  # frames in a row that have no status of their own, and are as the one before them
_FRAMES_KEPT = 1024
_MEMORY = 0.99  # of the running error rates, for each frame of a user


class OuterLoop:
    """Raises a user's error while more of its packets fail than its plans predict, and lowers it while fewer do.

    That takes in whatever the tracker cannot see: echoes, compression, phase noise, its own bias.
    """

    def __init__(self) -> None:
        self._expected: OrderedDict[int, dict[int, list[float]]] = OrderedDict()  # by frame, user and stream
        self._bits = 0  # the length of packet that they are for
        self._nats: dict[int, float] = {}
        self._measured = self._predicted = self._weight = 0.0

    def on_frame(self, status: FrameStatus) -> None:
        """Note what is expected of a frame."""
        if status.users is not None and status.packet_error_rate is not None:
            by_user = defaultdict(list)
            for user, rate in zip(status.users.tolist(), status.packet_error_rate.tolist()):
                by_user[user].append(rate)
            self._expected[status.sequence] = by_user
            self._bits = status.frame_bits or 0
            if len(self._expected) > _FRAMES_KEPT:
                self._expected.popitem(last=False)
        self._nats = {user: (1 - _LEAK) * nats for user, nats in self._nats.items()}

    def on_outcome(self, user: int, sequence: int, packet_error_rate: float, bits: int | None = None) -> None:
        """Note the mean over a user's streams in a frame. A repeat, or a frame without the user, changes nothing."""
        told = next((frame for frame in range(sequence, sequence - _MOST_UNTOLD, -1) if frame in self._expected), -1)
        by_stream = self._expected.get(told, {}).pop(user, None)
        if by_stream is None:
            return
        lengths = bits / self._bits if bits and self._bits else 1.0  # packets may differ from those selected for
        expected = 1 - sum((1 - rate) ** lengths for rate in by_stream) / len(by_stream)
        nats = self._nats.get(user, 0.0) + _STEP * (packet_error_rate - expected)
        self._nats[user] = min(max(nats, _LEAST), _MOST)
        self._measured = _MEMORY * self._measured + packet_error_rate
        self._predicted = _MEMORY * self._predicted + expected
        self._weight = _MEMORY * self._weight + 1

    def margin(self, user: int) -> float:
        """Return the factor by which a user's noise and error seem larger than it states."""
        return math.exp(self._nats.get(user, 0.0))

    def corrected(self, user: int, error: float, noise: float) -> float:
        """Return an error variance. It grows as noise and error together would, so a still room is corrected too."""
        factor = self.margin(user)
        return factor * error + float(noise_in_error(factor, noise))

    def rates(self) -> tuple[float, float]:
        """Return the recent packet error rates of all users: measured, and predicted."""
        return self._measured / (self._weight or math.nan), self._predicted / (self._weight or math.nan)
