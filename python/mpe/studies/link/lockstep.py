"""The whole link over the simulated radio, in one process and in lockstep.

The loop is closed through the receivers' own estimates, but each report is handed over a fixed
number of frames after its last sounding. Results then depend on the seed alone, not on the computer.
"""

import functools
from collections import deque
from collections.abc import Callable
from typing import Any

from ...blocks._messages.plans import encode_plan
from ...blocks._messages.status import decode_dictionary
from ...blocks._pmt import Pmt, symbol
from ...blocks.recorder import recorder
from ...phy.waveforms import frame_seconds, make_waveform
from ...planning.plan import Plan
from ...stations.flowgraph import Flowgraph, wait_until
from ...stations.receiving import ReceiveEnd, check_saved
from .reader import message_reader
from .results import LinkResults
from .scenario import LinkScenario, failure_recorded

_SETTLING_REPORTS = 40  # whose frames are sent but not counted, while the trackers learn how the room moves


class _Draw:
    """One draw's flowgraph, stepped frame by frame."""

    def __init__(self, scenario: LinkScenario, draw: int) -> None:
        link = scenario.link
        self._scenario = scenario
        self._waveform = make_waveform(link)
        self._lag = scenario.feedback_frames
        self._settles = scenario.planning.predict and scenario.room.doppler > 0
        settling = _SETTLING_REPORTS * max(int(scenario.run.report_period / frame_seconds(link)), 1)
        self._first = self._lag + (settling if self._settles else 0)  # the first frame that counts
        self._statuses: deque[Pmt] = deque()
        self._reports: list[deque[tuple[int, Pmt]]] = [deque() for _ in range(scenario.users)]  # after their frames
        self._settling_stats: dict[int, dict[str, Any]] = {}  # each user's from before the frames that count

        self._graph = graph = Flowgraph()
        delay = self._lag * frame_seconds(link)
        self._end = scenario.transmit_end(graph, draw, feedback_delay=delay, test_pattern=True, lockstep=True)
        self._radio = scenario.radio(draw)
        self._end.feed(self._radio.open_sink(graph, link.antennas, link.sample_rate, burst=False))
        scenario.describe(self._end, self._radio, draw, processes=False)
        self._stations = [self._station(user, saves=not draw) for user in range(scenario.users)]
        self._receivers = [station.receiver for station in self._stations]
        self._status_reader = message_reader(graph, [self._end.transmitter], "status", self._statuses.append)

    def _station(self, user: int, saves: bool) -> ReceiveEnd:
        scenario = self._scenario
        source = self._radio.open_source(user, scenario.link.sample_rate)
        station = ReceiveEnd(self._graph, scenario.link, user, source.output, report_period=scenario.run.report_period)
        station.receiver.watch(functools.partial(self._on_head, user))
        if self._end.recorder:
            self._graph.chain("stats", station.receiver, self._end.recorder)
            self._graph.chain("estimate", station.receiver, self._end.recorder)
            self._graph.chain("symbols", station.receiver, self._end.recorder)
        if scenario.samples and saves:
            station.save_samples(scenario.samples / f"user{user}")
        return station

    def _on_head(self, user: int, frame: int, report: Pmt | None) -> None:
        if report is not None:
            self._reports[user].append((frame, report))
        if self._settles and frame >= self._first and user not in self._settling_stats:
            self._settling_stats[user] = self._receivers[user].stats()

    def _next_status(self, frame: int) -> Pmt:
        """Wait for a frame to be sent. Each needs a plan of its own, so one failure to plan ends the run."""
        planners = self._end.selector, self._end.design

        def is_sent() -> bool:
            for block in planners:
                if block.dropped:
                    raise ValueError(f"no plan could be made: {block.last_error}")
            return self._status_reader.has_read(frame + 1)

        wait_until(is_sent)
        return self._statuses.popleft()

    def _await_reports(self, frame: int) -> None:
        """Wait until every receiver is past a frame's sounding, and what they reported is here."""
        position = frame * self._waveform.samples + self._waveform.head_samples
        for receiver, ppm in zip(self._receivers, self._radio.block.clock_offsets):
            _await_position(receiver, position * (1 + 1e-6 * ppm))

    def _hand_over_reports(self, frame: int) -> None:
        """Give the collector the reports that were made up to a frame's sounding."""
        self._await_reports(frame)
        for reports in self._reports:
            while reports and reports[0][0] <= frame:
                _, report = reports.popleft()
                self._end.collector.post(symbol("estimate"), report)

    def _drain(self, frames: int) -> None:
        """Wait until the last of so many frames has been decoded, counted and saved."""
        nobody = encode_plan(Plan.for_nobody(self._scenario.link.antennas))
        self._end.transmitter.post(symbol("plan"), nobody)  # an empty frame pushes the last one through the filters
        self._await_reports(frames)
        for station in self._stations:
            if station.samples:
                _await_position(station.samples, station.receiver.nitems_read(0))

    def run(self, frames: int, results: LinkResults, tick: Callable[[], Any]) -> recorder | None:
        """Send so many frames that count, add them to the results, and return the draw's recorder."""
        total = self._first + frames
        results.start_draw(self._scenario.truth(self._radio))
        with failure_recorded(self._end.recorder):
            with self._graph.running():
                for frame in range(total):
                    status = self._next_status(frame)
                    if frame >= self._first:
                        results.add_frame(decode_dictionary(status))
                        tick()
                    if frame + 1 == total:
                        break
                    if frame + 1 >= self._lag:
                        self._hand_over_reports(frame + 1 - self._lag)
                    self._end.collector.post(symbol("clock"), status)
                self._drain(total)
            check_saved(self._end.recorder, *(station.samples for station in self._stations))
        results.add_receivers(receiver.stats() for receiver in self._receivers)
        if self._settles:
            results.leave_out(self._settling_stats.get(user, each.stats()) for user, each in enumerate(self._receivers))
        return self._end.recorder


def _await_position(block: Any, samples: float) -> None:
    wait_until(lambda: block.nitems_read(0) >= samples)


def run_in_lockstep(scenario: LinkScenario, tick: Callable[[], Any] = lambda: None) -> dict[str, Any]:
    """Run one case and return its row of results. Every draw has new channels, offsets and delays."""
    run = scenario.run
    results = LinkResults(scenario)
    record = None
    for draw, done in enumerate(range(0, run.frames, run.frames_per_draw)):
        record = _Draw(scenario, draw).run(min(run.frames_per_draw, run.frames - done), results, tick)
    with failure_recorded(record):  # the ideal calls the precoder too
        return results.row()
