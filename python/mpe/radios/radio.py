"""What the two ends of a link ask of a radio."""

from typing import Any, NamedTuple, Protocol


class Abilities(NamedTuple):
    """What a kind of radio can do."""

    transmits: bool  # in timed bursts, with a sink that reports the late ones
    live: bool  # its samples are of the present, so reports on them are worth feeding back


class Sink(NamedTuple):
    """An open transmitting radio."""

    inputs: list[Any]  # an endpoint for each antenna
    events: Any  # the block with the port `async_msgs`
    sample_rate: float  # the true one


class Source(NamedTuple):
    """An open receiving radio."""

    output: Any
    sample_rate: float


class Radio(Protocol):
    """A radio with its settings, before any device is opened."""

    abilities: Abilities

    def open_sink(self, graph: Any, antennas: int, sample_rate: float, burst: bool) -> Sink:
        """Open it for transmitting, with any blocks of its own connected in the flowgraph."""
        raise ValueError(f"a {type(self).__name__} cannot transmit.")

    def open_source(self, user: int, sample_rate: float) -> Source:
        """Open it for one user to receive on."""

    def time(self) -> float:
        """Return the seconds on the open sink's clock."""
        return 0.0

    def finished(self, samples: int) -> bool:
        """Whether the source has ended, with this many samples."""
        return False

    @property
    def failure(self) -> str:
        """Why the source ended before its time, or an empty string."""
        return ""
