"""The whole link in real time, with the air, the planner and each receiver in a process of its own."""

import contextlib
import functools
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ...blocks._messages.status import decode_dictionary
from ...blocks._pmt import Pmt
from ...phy.waveforms import frame_seconds
from ...radios.simulated.radio import Simulated
from ...settings import LinkSettings
from ...stations.flowgraph import LEFT_BEHIND, Flowgraph, wait_until
from ...stations.receiving import check_saved
from ...stations.transmitting import Transmitting
from .reader import message_reader
from .results import LinkResults
from .scenario import LinkScenario, failure_recorded

_SETTLING_SECONDS = 0.6  # for reports to arrive before the count starts, and frames to arrive after it ends
_SETTLING_FRAMES = 4  # on top of that, for frames that are long
_POLL_SECONDS = 0.02
_TOLERATED_FAULTS = 0.005  # the share of late or cut bursts that is not blamed for a bad result
_ENTRY = f"import sys; sys.path[:] = {sys.path!r}; from gnuradio.mpe.cli import main; sys.exit(main())"


def _link_arguments(link: LinkSettings) -> Iterator[str]:
    """Yield the arguments that give `gr-mpe rx` a link's settings."""
    for name, declared in link.declared().items():
        value = getattr(link, name)
        if value == declared.default or not link.applies(name):
            continue
        word = name.replace("_", "-")
        if declared.rule.kind is bool:
            yield f"--{word}" if value else f"--no-{word}"
        else:
            yield f"--{word}={value}"


class _Receiver:
    """One user's `gr-mpe rx`."""

    def __init__(self, scenario: LinkScenario, user: int, folder: Path) -> None:
        self._user = user
        self._log = folder / f"rx{user}.log"
        self._outputs = [path for path in (scenario.record, scenario.samples) if path]
        command = [sys.executable, "-c", _ENTRY, "rx", f"--user={user}", *_link_arguments(scenario.link)]
        command += ["--simulate", f"--air=ipc://{folder}/air", f"--feedback=ipc://{folder}/feedback"]
        command += [f"--report-period={scenario.run.report_period}", "--idle=60", "--json"]
        if scenario.record:
            command.append(f"--record={scenario.record}")
        if scenario.samples:
            command.append(f"--save-samples={scenario.samples / f'user{user}'}")
        with self._log.open("wb") as stderr:
            self._process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr)

    def is_listening(self) -> bool:
        if self._process.poll() is not None:
            raise ValueError(f"a receiver did not start: {self._log.read_text().strip()}")
        return "Listening" in self._log.read_text()

    def ask_to_stop(self) -> None:
        self._process.terminate()

    def final_stats(self) -> dict[str, Any] | None:
        """Wait for it to end. One that was killed has no statistics, so its frames count as lost."""
        output = self._process.communicate(timeout=60)[0]
        stats = json.loads(output) if output else None
        if self._process.returncode == 1:
            cause = self._log.read_text().rpartition("gr-mpe: ")[2].strip()
            could_not_save = any(str(path) in cause for path in self._outputs)
            heard_nothing = stats is not None and not stats["frames"]  # which is a result
            if could_not_save or not heard_nothing:
                raise OSError(f"a receiver failed (user {self._user}): {cause}")
        return stats

    def close(self) -> None:
        with self._process:
            self._process.kill()


class _Frames:
    """Adds the test pattern's frames to the results, from the first that serves anyone.

    Attributes:
        air_time: Of the latest frame of any kind.
    """

    def __init__(self, results: LinkResults) -> None:
        self._results = results
        self._has_served = False
        self._began = math.nan
        self.air_time = -math.inf
        self.put_off = 0

    def seconds(self) -> float:
        """Return the time on air from the first frame's start to the latest's."""
        return self.air_time - self._began

    def take(self, message: Pmt) -> None:
        status = decode_dictionary(message)
        self.put_off = status["put_off"]
        self.air_time = status["air_time"]
        if math.isnan(self._began):
            self._began = self.air_time
        if "waiting" in status:  # the test pattern is off
            return
        if len(status["users"]) and not self._has_served:
            self._has_served = True
            self._results.forget_frames()
        self._results.add_frame(status)


class _Run:
    """A base station on the simulated radio, and its record. The stack closes what it opens."""

    def __init__(self, scenario: LinkScenario, folder: Path, stack: contextlib.ExitStack, frames: _Frames) -> None:
        link = scenario.link
        self._scenario = scenario
        self._frames = frames
        self.graph = graph = Flowgraph(real_time=True)
        self.radio: Simulated = stack.enter_context(contextlib.closing(scenario.radio(0, f"ipc://{folder}/air")))
        sink = self.radio.open_sink(graph, link.antennas, link.sample_rate, burst=True)
        end = Transmitting(
            graph,
            sink,
            link,
            scenario.planning,
            scenario.record,
            frame_bits=scenario.planning.frame_bits,
            feedback=f"ipc://{folder}/feedback",
            feedback_delay=scenario.least_delay,
            clock=self.radio.time,
            burst=True,
            seed=scenario.run.seed,
        )
        stack.callback(end.close)
        self.station = end.station
        self.recorder = end.recorder
        self.statuses = message_reader(graph, [self.station], "status", frames.take)

    def check(self) -> None:
        """Raise the cause, if the air or the planning has failed."""
        if self.radio.failure:
            raise ChildProcessError(self.radio.failure)
        failure = self.station.failure or (LEFT_BEHIND if self.graph.left_behind else "")
        if failure:
            raise ValueError(f"no plan could be made: {failure}")

    def _await(self, condition: Callable[[], bool]) -> None:
        def is_over() -> bool:
            self.check()
            return condition()

        wait_until(is_over, lambda: self.statuses.count, _POLL_SECONDS)

    def settle(self, more_seconds: float = 0.0) -> None:
        """Wait for what is on its way."""
        self._await(lambda: self.statuses.has_read(1))
        seconds = _SETTLING_SECONDS + _SETTLING_FRAMES * frame_seconds(self._scenario.link) + more_seconds
        until = self._frames.air_time + seconds
        self._await(lambda: self._frames.air_time >= until)

    def send_pattern(self, tick: Callable[[], Any]) -> None:
        """Send the frames that count."""
        self.station.set_test_pattern(True)
        before = self.statuses.count
        for frame in range(self._scenario.run.frames):
            self._await(functools.partial(self.statuses.has_read, before + frame + 1))
            tick()
        self.station.set_test_pattern(False)


def run_in_processes(scenario: LinkScenario, tick: Callable[[], Any] = lambda: None) -> dict[str, Any]:
    """Run one case on one channel draw, and return its row of results."""
    results = LinkResults(scenario)
    frames = _Frames(results)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        run = _Run(scenario, folder, stack, frames)
        scenario.describe(run, run.radio, 0, processes=True, feedback_frames=None, least_delay=scenario.least_delay)
        results.start_draw(scenario.truth(run.radio))

        stack.enter_context(failure_recorded(run.recorder))
        receivers = [
            stack.enter_context(contextlib.closing(_Receiver(scenario, user, folder))) for user in range(scenario.users)
        ]
        for receiver in receivers:
            wait_until(receiver.is_listening, poll=0.05)
        with run.graph.running():
            run.settle(scenario.least_delay + scenario.run.report_period)
            run.send_pattern(tick)
            run.settle()
            count = run.statuses.count
            transmitter = run.station.transmitter
            late = transmitter.late
            faults = late + transmitter.underflows
            timing = {
                "least_delay": scenario.least_delay,
                "late_bursts": late / count,
                "put_off": frames.put_off / count,
                "air_filled": (count - 1 - late) * frame_seconds(scenario.link) / frames.seconds(),
            }
            for receiver in receivers:
                receiver.ask_to_stop()
            received = [receiver.final_stats() for receiver in receivers]
        run.check()
        check_saved(run.recorder)
        results.add_receivers(filter(None, received))
        row = results.row()

    if row["cause"] and faults > _TOLERATED_FAULTS * count:
        row["cause"] = f"{faults} burst(s) were late or cut, so lower `sample_rate`. Otherwise, {row['cause']}"
    return row | timing
