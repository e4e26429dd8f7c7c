"""The base station on the wall clock, with 8 made-up users in another process, at 3 Hz of Doppler."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

from ..phy.waveforms import frame_seconds
from ..settings import LinkSettings, PlanningSettings
from ..stations.dry_run.base import TxDryRun
from ..stations.dry_run.verdict import Measurement
from ..stations.running import Callbacks
from ..streams import MODULATIONS
from .flowgraphs import Bench
from .measuring import Result, seconds
from .ofdm import _stock_source

_SECONDS = 10.0
_LONGEST_FRAME = 0.0047  # seconds
_STOCK_PAYLOAD = 256  # bytes: about the most that the stock block's buffers hold
_STOCK_SAMPLES = 2e7
PLANNING = PlanningSettings(code="3/4")
ADAPTIVE = PlanningSettings(modulation="adaptive", code="ldpc")


def _longest_frames(antennas: int, sample_rate: float) -> LinkSettings:
    """Return the OFDM link with the largest payload that stays under `_LONGEST_FRAME`."""
    links = (LinkSettings(antennas, sample_rate, size, waveform="ofdm") for size in range(16384, 127, -32))
    return next(link for link in links if frame_seconds(link) < _LONGEST_FRAME)


def links() -> list[LinkSettings]:
    """Return the links that two cores are to keep up with."""
    return [_longest_frames(2, 20e6), _longest_frames(4, 10e6)]


def named(link: LinkSettings, packets: bool) -> str:
    """Return a case in words."""
    return f"{link.antennas} antennas at {link.sample_rate / 1e6:g} MS/s, {'packets' if packets else 'test pattern'}"


def figures(
    case: str, link: LinkSettings, measured: Measurement, planning: PlanningSettings = PLANNING
) -> Iterator[Result]:
    """Return a run's figures, with their targets."""
    loads = ", ".join(f"{stage} {load:.0%}" for stage, load in measured.loads.items())
    age = math.inf if measured.median_delay is None else 1e3 * measured.median_delay
    frames = f"{link.payload_bytes} bytes in {1e3 * frame_seconds(link):.2f} ms"
    yield Result(f"{case}: % of the air filled", 100 * measured.air_share, frames, at_least=95)
    yield Result(f"{case}: % of bursts late", 100 * measured.late_share, f"of a core: {loads}", at_most=1)
    yield Result(f"{case}: a plan's median age, ms", age, at_most=30)
    mean = f"{measured.users_served:.2f} on average"
    if MODULATIONS[planning.modulation].adapts:  # it may trade a user for bits
        yield Result(f"{case}: users in a frame, on average", measured.users_served, at_least=1.8 * link.antennas)
    else:
        yield Result(f"{case}: users in the median frame", measured.median_users, mean, at_least=2 * link.antennas)


def _stolen_seconds() -> float:
    """Return the time for which a virtual machine has been kept waiting, over all its processors. It needs Linux."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def _resident_megabytes(run: TxDryRun) -> dict[str, float]:
    """Return the resident size of this process, and of its children but for the made-up users. It needs Linux."""
    pages = {"samples'": 0, "planner's": 0}
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            fields = path.read_text().rpartition(")")[2].split()
        except OSError:  # it has ended
            continue
        process = int(path.parent.name)
        parent = int(fields[1])
        if process == os.getpid():
            pages["samples'"] += int(fields[21])
        elif parent == os.getpid() and process != run.made_up.pid:
            pages["planner's"] += int(fields[21])
    return {name: count * os.sysconf("SC_PAGE_SIZE") / 1e6 for name, count in pages.items() if count}


def measure_case(
    link: LinkSettings, packets: bool, duration: float, with_memory: bool, planning: PlanningSettings = PLANNING
) -> Iterator[Result]:
    """Run one case. Its first tenth is left out, and memory is compared from then to the end."""
    case = named(link, packets)
    if planning != PLANNING:
        case += f", {planning.modulation} + {planning.code}"
    run = TxDryRun(link, planning, packets=packets)
    callbacks = Callbacks()
    with run.running(callbacks):
        stolen_before = _stolen_seconds()
        run.measure(duration / 10, callbacks)
        early = _resident_megabytes(run)
        measured = run.measure(duration, callbacks)
        late = _resident_megabytes(run)
        stolen = (_stolen_seconds() - stolen_before) / (1.1 * duration * (os.cpu_count() or 1))
    yield from figures(case, link, measured, planning)
    yield Result(f"{case}: % of the processors' time that a hypervisor took", 100 * stolen)
    for name in early if with_memory else ():
        size = late.get(name, math.nan)
        detail = f"{size:.0f} against {early[name]:.0f} MB, after {duration:g} s"
        yield Result(f"{case}: {name} memory, late over early", size / early[name], detail, at_most=1.05)


def _stock_rate(effort: float) -> Result:
    bench = Bench(0, int(_STOCK_SAMPLES * effort))
    bench.drain([_stock_source(bench, _STOCK_PAYLOAD)])
    rate = bench.samples / seconds(bench.graph.run_to_end)
    return Result("digital.ofdm_tx alone, MS/s", rate / 1e6, "one antenna, one user, no code and no planning")


def measure(effort: float) -> Iterator[Result]:
    """Run each link with the test pattern, and with packets and retransmission. Then do so with every rate open."""
    for link in links():
        for packets in (False, True):
            yield from measure_case(link, packets, _SECONDS * effort, with_memory=packets)
    for packets in (False, True):
        yield from measure_case(_longest_frames(2, 10e6), packets, _SECONDS * effort, False, ADAPTIVE)
    yield _stock_rate(effort)
