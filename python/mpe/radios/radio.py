"""What the two ends of a link ask of a radio."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ..settings import USUAL_GAP, RadioSettings

DEFAULT_RECEIVE_GAIN = 20.0


def transmit_tuning(settings: RadioSettings) -> tuple[float, float]:
    """Return the frequency and the gain to transmit with. Neither has a default."""
    if settings.frequency is None or settings.gain is None:
        raise ValueError("transmitting needs an explicit `frequency` and `gain`, on a band that you may use.")
    return settings.frequency, settings.gain


def receive_tuning(settings: RadioSettings) -> tuple[float, float]:
    """Return the frequency and the gain to receive with."""
    if settings.frequency is None:
        raise ValueError("receiving needs the transmitter's `frequency`, or a capture as `input`.")
    return settings.frequency, DEFAULT_RECEIVE_GAIN if settings.gain is None else settings.gain


class Abilities(NamedTuple):
    """What a kind of radio can do."""

    transmits: bool  # in timed bursts, with a sink that reports the late ones
    live: bool  # its samples are of the present, so reports on them are worth feeding back


class Sink(NamedTuple):
    """An open transmitting radio."""

    inputs: list[Any]  # an endpoint for each antenna
    events: Any  # the block with the port `async_msgs`
    sample_rate: float  # the true one
    gap: float = USUAL_GAP  # the seconds that it needs between bursts
    lead_in: float = 0.0  # the seconds of zeros that its amplifiers need before each


class Source(NamedTuple):
    """An open receiving radio."""

    output: Any
    sample_rate: float
    clipped_share: Callable[[], float] | None = None  # looks at the converter's samples, if `output` is resampled


class Radio(Protocol):
    """A radio with its settings, before any device is opened."""

    abilities: Abilities

    def open_sink(self, graph: Any, antennas: int, sample_rate: float, burst: bool) -> Sink:
        """Open it for transmitting, with any blocks of its own connected in the flowgraph."""
        raise ValueError(f"a {type(self).__name__} cannot transmit.")

    def open_source(self, user: int, sample_rate: float) -> Source:
        """Open it for one user to receive on."""

    def allow_pause(self, seconds: float) -> None:
        """Say that the open sink may be given no samples for so long, and is not dead for that."""
        return

    def time(self) -> float:
        """Return the seconds on the open sink's clock."""
        return 0.0

    def finished(self, samples: int) -> bool:
        """Whether the source has ended, with this many samples."""
        return False

    @property
    def failure(self) -> str:
        """Why it ended before its time, or an empty string. A running station reads it often."""
        return ""

    @property
    def is_silent(self) -> bool:
        """Whether a real radio had stopped passing samples when `failure` was last read. It may be dying."""
        return False

    def close(self) -> None:
        """End whatever it runs outside the flowgraph, once that has stopped. Most radios run nothing."""
        return
