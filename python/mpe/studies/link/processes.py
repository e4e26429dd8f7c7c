"""The whole link in real time, with each receiver in a process of its own and feedback over ZeroMQ."""

import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ...blocks._messages.status import decode_dictionary
from ...blocks._pmt import Pmt
from ...blocks.feedback_source import feedback_source
from ...settings import LinkSettings
from ...stations.ends import check_saved
from ...stations.flowgraph import LEFT_BEHIND, Flowgraph, wait_until
from .reader import message_reader
from .results import LinkResults
from .scenario import LinkScenario, failure_recorded

_SETTLING_FRAMES = 50  # for reports to arrive before the count starts, and frames to arrive after it ends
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
        command += ["--idle=60", "--json"]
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
    """Adds the test pattern's frames to the results, from the first that serves anyone."""

    def __init__(self, results: LinkResults) -> None:
        self._results = results
        self._has_served = False
        self.put_off = 0

    def take(self, message: Pmt) -> None:
        status = decode_dictionary(message)
        self.put_off = status["put_off"]
        if "waiting" in status:  # the test pattern is off
            return
        if len(status["users"]) and not self._has_served:
            self._has_served = True
            self._results.forget_frames()
        self._results.add_frame(status)


def _let_pass(statuses: message_reader, frames: int, tick: Callable[[], Any] = lambda: None) -> None:
    first = statuses.count + 1
    for count in range(first, first + frames):
        wait_until(lambda: statuses.has_read(count), poll=0.02)  # noqa: B023
        tick()


def run_in_processes(scenario: LinkScenario, tick: Callable[[], Any] = lambda: None) -> dict[str, Any]:
    """Run one case on one channel draw, and return its row of results."""
    graph = Flowgraph(real_time=True)
    results = LinkResults(scenario)
    frames = _Frames(results)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        radio = scenario.radio(0, f"ipc://{folder}/air")
        end = scenario.transmit_end(graph, 0, burst=True, clock=radio.time)
        end.feed(radio.open_sink(graph, scenario.link.antennas, scenario.link.sample_rate, burst=True))
        scenario.describe(end, radio, 0, processes=True, feedback_frames=None)
        end.listen(stack.enter_context(contextlib.closing(feedback_source(f"ipc://{folder}/feedback"))))
        results.start_draw(scenario.truth(radio))
        statuses = message_reader(graph, [end.transmitter], "status", frames.take)

        stack.enter_context(failure_recorded(end.recorder))
        receivers = [
            stack.enter_context(contextlib.closing(_Receiver(scenario, user, folder))) for user in range(scenario.users)
        ]
        for receiver in receivers:
            wait_until(receiver.is_listening, poll=0.05)
        with graph.running():
            _let_pass(statuses, _SETTLING_FRAMES)
            end.transmitter.set_test_pattern(True)
            _let_pass(statuses, scenario.run.frames, tick)
            end.transmitter.set_test_pattern(False)
            _let_pass(statuses, _SETTLING_FRAMES)
            for receiver in receivers:
                receiver.ask_to_stop()
            received = [receiver.final_stats() for receiver in receivers]
            if end.planning_failure():
                graph.hurry()
        if end.planning_failure() or graph.left_behind:
            raise ValueError(f"no plan could be made: {end.planning_failure() or LEFT_BEHIND}")
        check_saved(end.recorder)
        results.add_receivers(filter(None, received))
        row = results.row()

    late = end.transmitter.late
    faults = late + end.transmitter.underflows
    if row["cause"] and faults > _TOLERATED_FAULTS * statuses.count:
        row["cause"] = f"{faults} burst(s) were late or cut, so lower `sample_rate`. Otherwise, {row['cause']}"
    return {**row, "late_bursts": late / statuses.count, "put_off": frames.put_off / statuses.count}
