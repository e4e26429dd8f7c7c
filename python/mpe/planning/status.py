"""What planning reads in a transmitter's status."""

from typing import NamedTuple

from .._arrays import IntArray, RealArray


class FrameStatus(NamedTuple):
    """The frame that has just been assembled."""

    epoch: int
    sequence: int
    frame_seconds: float
    waiting: IntArray | None = None  # users with something to send; None for all
    air_time: float | None = None
    users: IntArray | None = None  # of each stream
    packet_error_rate: RealArray | None = None  # predicted for each stream
    plans_late: int | None = None  # given only if frames keep to the radio's clock
    frame_bits: int | None = None
