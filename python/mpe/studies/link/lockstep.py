"""The whole link over the simulated radio, in one process and in lockstep.

The loop is closed through the receivers' own estimates, but each report is handed over a fixed
number of frames after its sounding. Results then depend on the seed alone, not on the computer.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks

from ..._arrays import ComplexArray
from ...blocks._messages.channels import decode_channels
from ...blocks._messages.plans import encode_plan
from ...blocks._messages.status import decode_dictionary
from ...blocks._pmt import symbol
from ...channels.band import data_frequencies
from ...phy.waveforms import frame_seconds, make_waveform
from ...planning.plan import Plan
from ...radios.simulated.radio import Simulated
from ...selection.schemes import Scheme
from ...settings import LinkSettings, PlanningSettings
from ...stations.ends import PATTERN_PACKET_BITS, ReceiveEnd, TransmitEnd, check_saved
from ...stations.flowgraph import Flowgraph, wait_until
from .results import LinkResults

_SETTLING_FRAMES = 40


@dataclass(frozen=True)
class LinkScenario:
    """Everything about a run but its case and its SNR."""

    settings: LinkSettings
    users: int
    frames: int
    frames_per_draw: int = 10
    feedback_frames: int = 2
    frame_bits: int = PATTERN_PACKET_BITS
    impairments: dict[str, Any] = field(default_factory=dict)  # arguments of simulated_radio
    seed: int = 0
    predict: bool = True
    fair: bool = False
    code: str = "none"
    channels: ComplexArray | None = None  # a snapshot for each draw, in turn, instead of Rayleigh fading
    record: Path | None = None
    samples: Path | None = None  # a folder for the first draw's captures

    def radio(self, snr_db: float, draw: int, air: str | None = None) -> Simulated:
        """Return the simulated radio of one draw."""
        seed = int(np.random.default_rng([self.seed, draw]).integers(2**62))
        channel = None if self.channels is None else self.channels[draw % len(self.channels)]
        level = make_waveform(self.settings).assembler().level
        return Simulated(air, self.users, snr=snr_db, level=level, seed=seed, channel=channel, **self.impairments)

    def transmit_end(self, graph: Flowgraph, scheme: Scheme, draw: int, **options: Any) -> TransmitEnd:
        """Return the transmitting end of one draw."""
        return TransmitEnd(
            graph, self.settings, PlanningSettings(*scheme, self.code, self.frame_bits, self.fair, self.predict),
            record=self.record, seed=self.seed + draw, **options,
        )  # fmt: skip

    def describe(
        self, end: TransmitEnd, radio: Simulated, scheme: Scheme, snr_db: float, draw: int, **more: Any
    ) -> None:
        """Give the draw's record, if there is one, every setting and the true channel."""
        if not end.recorder:
            return
        apart = ("settings", "impairments", "channels", "record", "samples")
        settings = {
            "command": "link", **scheme.names(), "snr": snr_db, **vars(self.settings),
            **{name: value for name, value in vars(self).items() if name not in apart}, **self.impairments,
            "channels": "Rayleigh" if self.channels is None else f"{len(self.channels)} given snapshot(s)",
            "draw": draw, **more,
        }  # fmt: skip
        end.recorder.describe(settings, radio.block.channel_at)

    def truth(self, radio: Simulated) -> ComplexArray:
        """Return a draw's channel at its start: on OFDM, for every data subcarrier."""
        if size := make_waveform(self.settings).fft_size:
            return radio.block.channel_at(0, data_frequencies(size) * self.settings.sample_rate)
        return radio.block.channel

    def results(self, scheme: Scheme, snr_db: float) -> LinkResults:
        """Return empty results."""
        return LinkResults(scheme, snr_db, self.settings, self.impairments, self.code)

    @property
    def settling_frames(self) -> int:
        """The frames of each draw that are sent but not counted, while the trackers learn how the room moves."""
        return _SETTLING_FRAMES if self.predict and self.impairments.get("doppler") else 0


def _run_draw(
    scenario: LinkScenario,
    scheme: Scheme,
    snr_db: float,
    draw: int,
    frames: int,
    results: LinkResults,
    tick: Callable[[], Any],
) -> None:
    graph, settings, lag = Flowgraph(), scenario.settings, scenario.feedback_frames
    layout, first = (
        make_waveform(settings),
        lag + scenario.settling_frames,
    )  # the first `lag` frames only sound the channel
    end = scenario.transmit_end(
        graph, scheme, draw, feedback_delay=lag * frame_seconds(settings), test_pattern=True, lockstep=True
    )
    radio = scenario.radio(snr_db, draw)
    end.feed(radio.open_sink(graph, settings.antennas, settings.sample_rate, burst=False))
    scenario.describe(end, radio, scheme, snr_db, draw, processes=False)
    statuses, estimates = blocks.message_debug(), blocks.message_debug()
    graph.msg_connect(end.transmitter, "status", statuses, "store")
    receivers, histories, captures = [], [], []
    for user in range(scenario.users):
        station = ReceiveEnd(graph, settings, user, radio.open_source(user, settings.sample_rate).output)
        receivers.append(station.receiver)
        graph.msg_connect(station.receiver, "estimate", estimates, "store")
        if scenario.settling_frames:
            histories.append(blocks.message_debug())
            graph.msg_connect(station.receiver, "stats", histories[-1], "store")
        if end.recorder:
            graph.chain("stats", station.receiver, end.recorder)
            graph.chain("estimate", station.receiver, end.recorder)
        if scenario.samples and not draw:
            station.save_samples(scenario.samples / f"user{user}")
            captures.append(station.samples)

    def await_reports(frame: int) -> None:
        position = frame * layout.samples + layout.head_samples
        for user, block in enumerate(receivers):
            own_position = position * (1 + 1e-6 * radio.block.clock_offsets[user])
            wait_until(lambda: block.nitems_read(0) >= own_position)  # noqa: B023
        count = sum(block.stats()["frames"] for block in receivers)
        wait_until(lambda: estimates.num_messages() >= count)

    def await_status(frame: int) -> None:
        wait_until(lambda: statuses.num_messages() > frame or end.selector.dropped or end.design.dropped)
        if statuses.num_messages() <= frame:
            raise ValueError(f"no plan could be made: {end.selector.last_error or end.design.last_error}")

    held, read = [], 0
    with graph.running():
        for frame in range(first + frames - 1):
            await_status(frame)
            if (due := frame + 1 - lag) >= 0:
                await_reports(due)
                messages = [estimates.get_message(index) for index in range(read, estimates.num_messages())]
                read += len(messages)
                held += [(decode_channels(message).sequence[0], message) for message in messages]
                for message in (message for sequence, message in held if sequence <= due):
                    end.collector.post(symbol("estimate"), message)
                held = [report for report in held if report[0] > due]
            if frame >= first - 1:
                tick()
            end.collector.post(symbol("clock"), statuses.get_message(frame))
        await_status(first + frames - 1)
        nobody = encode_plan(Plan.for_nobody(settings.antennas))
        end.transmitter.post(symbol("plan"), nobody)  # an empty frame pushes the last one through the filters
        await_reports(first + frames)
        wait_until(lambda: all(h.num_messages() >= r.stats()["frames"] - 1 for h, r in zip(histories, receivers)))
    check_saved(end.recorder, *captures)
    sent = (decode_dictionary(statuses.get_message(frame)) for frame in range(first, first + frames))
    results.add(scenario.truth(radio), sent, [block.stats() for block in receivers])
    results.leave_out(_stats_before(history, first) for history in histories)


def _stats_before(history: Any, frame: int) -> dict[str, Any]:
    """Return the last of a receiver's stored statistics from before a frame."""
    stored = (decode_dictionary(history.get_message(index)) for index in range(history.num_messages()))
    return [{}, *itertools.takewhile(lambda stats: stats.get("sequence", 0) < frame, stored)][-1]


def run_scheme(
    scenario: LinkScenario, scheme: Scheme, snr_db: float, tick: Callable[[], Any] = lambda: None
) -> dict[str, Any]:
    """Run one case and return its row of results. Every draw has new channels, offsets and delays."""
    results = scenario.results(scheme, snr_db)
    for draw, first in enumerate(range(0, scenario.frames, scenario.frames_per_draw)):
        _run_draw(scenario, scheme, snr_db, draw, min(scenario.frames_per_draw, scenario.frames - first), results, tick)
    return results.row()
