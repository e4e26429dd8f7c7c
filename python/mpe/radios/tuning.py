"""The settings of a real radio."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """A radio and its settings. Empty strings keep the driver's defaults."""

    device: str
    frequency: float
    gain: float
    port: str = ""
    subdev: str = ""
    reference: str = ""  # the source of clock and PPS, where the next two do not say
    clock_source: str = ""
    time_source: str = ""
