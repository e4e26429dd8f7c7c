"""What one run of the link is given, and the parts that both ways of running it build from that."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..._arrays import ComplexArray
from ...blocks.recorder import recorder
from ...channels.band import data_frequencies
from ...phy.waveforms import frame_seconds, make_waveform
from ...radios.simulated.radio import Simulated
from ...selection.schemes import Scheme
from ...settings import LinkSettings, PlanningSettings, RoomSettings
from ...stations.flowgraph import Flowgraph
from ...stations.running import FailureLog
from ..choices import scheme_of
from .separate_blocks import SeparateBlocks
from .settings import RunSettings


class Recorded(Protocol):
    """A transmitting end that may keep a record."""

    recorder: recorder | None


@dataclass(frozen=True)
class LinkScenario:
    """Everything that a row of results depends on."""

    link: LinkSettings
    planning: PlanningSettings
    room: RoomSettings  # fitted to the link's symbol rate
    run: RunSettings
    channels: ComplexArray | None = None  # a snapshot for each draw, in turn, instead of Rayleigh fading
    record: Path | None = None
    samples: Path | None = None  # a folder for the first draw's captures

    @property
    def scheme(self) -> Scheme:
        """The way in which the users are served."""
        return scheme_of(self.planning)

    @property
    def users(self) -> int:
        """The number of users offered."""
        return self.run.users or 4 * self.link.antennas

    @property
    def feedback_frames(self) -> int:
        """The frames from a sounding to its plan, in lockstep."""
        if self.run.feedback_delay is None:
            return self.run.feedback_frames
        return max(round(self.run.feedback_delay / frame_seconds(self.link)), 2)

    @property
    def least_delay(self) -> float:
        """The seconds for which reports are held back, in real time. The computer's own delay comes on top."""
        if self.run.feedback_delay is not None:
            return self.run.feedback_delay
        if self.run.feedback_frames == RunSettings.feedback_frames:
            return 0.0
        return self.run.feedback_frames * frame_seconds(self.link)

    def assumed(self) -> dict[str, Any]:
        """Return the room's fields, without the impairments that are absent."""
        return {name: value for name, value in self.room.as_dict().items() if value is not None}

    def radio(self, draw: int, air: str | None = None) -> Simulated:
        """Return the simulated radio of one draw."""
        seed = int(np.random.default_rng([self.run.seed, draw]).integers(2**62))
        channel = None if self.channels is None else self.channels[draw % len(self.channels)]
        level = make_waveform(self.link).assembler().level
        return Simulated(air, self.users, level=level, seed=seed, channel=channel, **self.assumed())

    def transmit_end(self, graph: Flowgraph, draw: int, **options: Any) -> SeparateBlocks:
        """Return the transmitting end of one draw."""
        return SeparateBlocks(graph, self.link, self.planning, record=self.record, seed=self.run.seed + draw, **options)

    def describe(self, end: Recorded, radio: Simulated, draw: int, **more: Any) -> None:
        """Give the draw's record, if there is one, every setting and the true channel."""
        if not end.recorder:
            return
        drawn = self.room.channel_model or "Rayleigh"
        settings = {
            "command": "link",
            **self.link.as_dict(),
            **self.planning.as_dict(),
            **self.scheme.names(),
            **self.run.as_dict(),
            **self.assumed(),
            "users": self.users,
            "feedback_frames": self.feedback_frames,
            "channels": drawn if self.channels is None else f"{len(self.channels)} given snapshot(s)",
            "draw": draw,
            **more,
        }
        end.recorder.describe(settings, radio.channel_at)

    def truth(self, radio: Simulated) -> ComplexArray:
        """Return a draw's channel at its start: on OFDM, for every data subcarrier."""
        size = make_waveform(self.link).fft_size
        if size:
            return radio.channel_at(0, data_frequencies(size) * self.link.sample_rate)
        return radio.block.channel


def failure_recorded(record: recorder | None) -> contextlib.AbstractContextManager[None]:
    """Name in a run's record whatever ends the run. Enter it before the flowgraph starts."""
    log = FailureLog(None, "tx", {})
    log.recorder = record
    return log.of_exceptions()
