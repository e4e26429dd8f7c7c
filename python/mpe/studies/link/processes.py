"""The whole link in real time, with each receiver in a process of its own and feedback over ZeroMQ."""

import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gnuradio import blocks

from ...blocks._messages.status import decode_dictionary
from ...selection.schemes import Scheme
from ...stations.ends import check_saved
from ...stations.feedback import feedback_in
from ...stations.flowgraph import Flowgraph, wait_until
from .lockstep import LinkScenario

_SETTLING_FRAMES = 50  # for reports to arrive before the count starts, and frames to arrive after it ends
_ENTRY = f"import sys; sys.path[:] = {sys.path!r}; from gnuradio.mpe.cli import main; sys.exit(main())"


@contextlib.contextmanager
def _receivers(
    scenario: LinkScenario, air: str, feedback: str, folder: Path
) -> Iterator[list[subprocess.Popen[bytes]]]:
    """Start `gr-mpe rx` for every user, and wait until all are listening."""
    link = scenario.settings
    shared = [f"--{name.replace('_', '-')}={value}" for name, value in link.as_dict().items() if link.applies(name)]
    shared += ["--simulate", f"--air={air}", f"--feedback={feedback}", "--idle=60", "--json"]
    shared += [f"--record={scenario.record}"] if scenario.record else []
    processes, logs = [], [folder / f"rx{user}.log" for user in range(scenario.users)]
    try:
        for user, log in enumerate(logs):
            saving = [f"--save-samples={scenario.samples / f'user{user}'}"] if scenario.samples else []
            with log.open("wb") as stderr:
                command = [sys.executable, "-c", _ENTRY, "rx", f"--user={user}", *shared, *saving]
                processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr))
        for process, log in zip(processes, logs):
            wait_until(lambda: "Listening" in log.read_text() or process.poll() is not None, poll=0.05)  # noqa: B023
            if process.poll() is not None:
                raise ValueError(f"a receiver did not start: {log.read_text().strip()}")
        yield processes
        for process, log in zip(processes, logs):
            if process.returncode == 1 and (scenario.record or scenario.samples):
                raise OSError(f"a receiver failed: {log.read_text().rpartition('gr-mpe: ')[2].strip()}")
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _final_stats(process: subprocess.Popen[bytes]) -> list[dict[str, Any]]:
    """Stop a receiver and return its statistics. One that has died has none, so its frames count as lost."""
    process.terminate()
    output = process.communicate(timeout=60)[0]
    return [json.loads(output)] if output else []


def run_link_processes(
    scenario: LinkScenario, scheme: Scheme, snr_db: float, tick: Callable[[], Any] = lambda: None
) -> dict[str, Any]:
    """Run one case on one channel draw, and return its row of results."""
    graph, statuses = Flowgraph(), blocks.message_debug()

    def let_pass(frames: int, on_frame: Callable[[], Any] = lambda: None) -> None:
        for count in range(first := statuses.num_messages(), first + frames):
            wait_until(lambda: statuses.num_messages() > count, poll=0.02)  # noqa: B023
            on_frame()

    with tempfile.TemporaryDirectory() as folder:
        air, feedback = f"ipc://{folder}/air", f"ipc://{folder}/feedback"
        radio = scenario.radio(snr_db, 0, air)
        end = scenario.transmit_end(graph, scheme, 0, burst=True, clock=radio.time)
        end.feed(radio.open_sink(graph, scenario.settings.antennas, scenario.settings.sample_rate, burst=True))
        scenario.describe(end, radio, scheme, snr_db, 0, processes=True, feedback_frames=None)
        graph.msg_connect(end.transmitter, "status", statuses, "store")
        end.listen(feedback_in(feedback))
        with _receivers(scenario, air, feedback, Path(folder)) as processes, graph.running():
            let_pass(_SETTLING_FRAMES)
            end.transmitter.set_test_pattern(True)
            let_pass(scenario.frames, tick)
            end.transmitter.set_test_pattern(False)
            let_pass(_SETTLING_FRAMES)
            received = [stats for process in processes for stats in _final_stats(process)]

    check_saved(end.recorder)
    sent = [decode_dictionary(statuses.get_message(index)) for index in range(statuses.num_messages())]
    pattern = [status for status in sent if "waiting" not in status]
    first = next((index for index, status in enumerate(pattern) if len(status["users"])), 0)
    results = scenario.results(scheme, snr_db)
    results.add(scenario.truth(radio), pattern[first:], received)
    row, faults = results.row(), end.transmitter.late + end.transmitter.underflows
    if row["cause"] and faults > 0.005 * len(sent):
        row["cause"] = f"{faults} burst(s) were late or cut, so lower --sample-rate. Otherwise, {row['cause']}"
    return {**row, "late_bursts": end.transmitter.late / len(sent), "put_off": sent[-1]["put_off"] / len(sent)}
