"""`run_link`: the link over the simulated radio, for every case, SNR and Doppler shift."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike
from tqdm import tqdm

from ..._fields import keywords_from
from ..._gnuradio import require_gnuradio
from ...channels.standard import check_model
from ...phy.waveforms import frame_seconds, symbol_rate
from ...planning.planner import resolved
from ...selection.schemes import Scheme
from ...settings import LinkSettings, PlanningSettings, RoomSettings
from ..choices import Method, schemes_of, several
from ..snapshots import digest_of, shuffled_snapshots
from ..tables import CAPACITY, Row
from .settings import RunSettings

if TYPE_CHECKING:
    from .scenario import LinkScenario

DEFAULT_SNR = 15.0
DEFAULT_FRAME_BITS = 1024
_SCHEMES = (Scheme("sus", "zf"), Scheme("phase-aware", "mpe"))


def _prepare_outputs(scenario: LinkScenario, runs: int) -> None:
    if scenario.samples:
        if runs > 1:
            raise ValueError(
                f"`save_samples` keeps one run, but there are {runs}. Give one `selector`, since by default "
                "several are compared, and no lists."
            )
        scenario.samples.mkdir(parents=True, exist_ok=True)
    if scenario.record and scenario.record.is_file() and scenario.record.stat().st_size:
        warnings.warn(f"{scenario.record} holds earlier runs. These are added after them.", stacklevel=4)


def _assumptions(scenario: LinkScenario, processes: bool) -> dict[str, Any]:
    """Return what a row states beside its results."""
    return {
        **{name: value for name, value in scenario.assumed().items() if name != "snr"},
        "fair": scenario.planning.fair,
        "predict": scenario.planning.predict,
        "code": scenario.planning.code,
        "antennas": scenario.link.antennas,
        "users": scenario.users,
        "feedback_delay": None if processes else scenario.feedback_frames * frame_seconds(scenario.link),
        "report_period": scenario.run.report_period,
        "seed": scenario.run.seed,
        "waveform": scenario.link.waveform,
        **({} if scenario.channels is None else {"channels": digest_of(scenario.channels)}),
    }


def scenarios_of(keywords: Mapping[str, Any]) -> list[LinkScenario]:
    """Check some of `run_link`'s keywords, and return every run that they ask for."""
    from .scenario import LinkScenario

    given = {name: value for name, value in keywords.items() if name != "antennas" or value is not None}
    snrs = several("snr", given.pop("snr", DEFAULT_SNR))
    shifts = several("doppler", given.pop("doppler", RoomSettings.doppler))
    schemes = schemes_of(given.pop("selector"), given.pop("precoder"), given.pop("modulation"), _SCHEMES)
    link = LinkSettings.among(given)
    run = RunSettings.among(given)
    snapshots = None
    if given.get("channels") is not None:
        if given.get("channel_model") is not None:
            raise ValueError("`channels` and `channel_model` both say what the channels are. Leave one out.")
        snapshots = shuffled_snapshots(
            given["channels"], run.users, link.antennas if "antennas" in given else None, run.seed
        )
        run = replace(run, users=snapshots.shape[-2])
        link = replace(link, antennas=snapshots.shape[-1])
    room = RoomSettings.among(given).fitted(symbol_rate(link))
    if room.channel_model is not None:
        check_model(room.channel_model, room.delay_spread)
    if room.queue_depth and not given.get("processes"):
        raise ValueError("`queue_depth` acts only in real time. Add `processes=True`, or state a `feedback_delay`.")
    planning = resolved(PlanningSettings.among({"frame_bits": DEFAULT_FRAME_BITS, **given}))
    record, samples = (Path(given[name]) if given.get(name) else None for name in ("record", "save_samples"))
    shared = LinkScenario(link, planning, room, run, snapshots, record=record, samples=samples)
    rooms = [replace(room, snr=snr_db, doppler=shift) for snr_db in snrs for shift in shifts]
    if not rooms:
        raise ValueError("`snr` and `doppler` need at least one value each.")
    return [
        replace(shared, room=each, planning=replace(planning, **scheme._asdict()))
        for each in rooms
        for scheme in schemes
    ]


@keywords_from(RunSettings, LinkSettings, RoomSettings)
def run_link(
    *,
    antennas: int | None = None,
    snr: float | Iterable[float] = DEFAULT_SNR,
    doppler: float | Iterable[float] = RoomSettings.doppler,
    selector: Method | Iterable[Method] | None = None,
    precoder: Method | Iterable[Method] | None = None,
    modulation: str | Iterable[str] = PlanningSettings.modulation,
    code: str = PlanningSettings.code,
    fair: bool = PlanningSettings.fair,
    predict: bool = PlanningSettings.predict,
    frame_bits: int = DEFAULT_FRAME_BITS,
    channels: ArrayLike | str | os.PathLike[str] | None = None,
    processes: bool = False,
    record: str | os.PathLike[str] | None = None,
    save_samples: str | os.PathLike[str] | None = None,
    progress: bool = False,
    on_row: Callable[[Row, int], Any] | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Run the whole link over the simulated radio, as `gr-mpe link` does. It needs GNU Radio.

    The keywords are that command's options, with `predict=False` for `--no-predict`.

    Args:
        snr, doppler, selector, precoder, modulation: One value or several. Every combination is run. With neither
            a selector nor a precoder, `sus` + `zf` is compared with `phase-aware` + `mpe`.
        channels: A channel file, or a (snapshots, users, antennas) array, instead of Rayleigh fading. A
            (snapshots, subcarriers, users, antennas) array brings its own echoes.
        progress: Show a progress bar.
        on_row: Called with each row as it is finished, and the number of rows that there will be.

    Returns:
        A flat dictionary for each run, with the keys of `gr-mpe link --json`. `pandas.DataFrame` takes the list.
    """
    require_gnuradio()
    from .lockstep import run_in_lockstep
    from .processes import run_in_processes

    planning = {"code": code, "frame_bits": frame_bits, "fair": fair, "predict": predict}
    schemes = {"selector": selector, "precoder": precoder, "modulation": modulation}
    rooms = {"antennas": antennas, "snr": snr, "doppler": doppler, "channels": channels}
    outputs = {"record": record, "save_samples": save_samples, "processes": processes}
    scenarios = scenarios_of(settings | planning | schemes | rooms | outputs)
    _prepare_outputs(scenarios[0], len(scenarios))

    runner = run_in_processes if processes else run_in_lockstep
    rows = []
    total = len(scenarios) * scenarios[0].run.frames
    with tqdm(total=total, unit="frame", leave=False, mininterval=0.5, disable=not progress) as bar:
        for scenario in scenarios:
            rows.append(runner(scenario, bar.update) | _assumptions(scenario, processes))
            if on_row:
                on_row(rows[-1], len(scenarios))
    return rows


def capacity_row(row: Row) -> Row:
    """Return the row of the bound on a run's goodput."""
    shared = {name: row[name] for name in ("antennas", "users", "snr_db", "doppler", "seed")}
    return {"selector": "all", "precoder": CAPACITY, **shared, "throughput": row["capacity"]}
