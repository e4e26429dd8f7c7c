"""`run_link`: the link over the simulated radio, for every case, SNR and Doppler shift."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike
from tqdm import tqdm

from ..._fields import keywords_from
from ..._gnuradio import require_gnuradio
from ...phy.waveforms import frame_seconds, symbol_rate
from ...planning.planner import resolved
from ...selection.schemes import Scheme
from ...settings import LinkSettings, PlanningSettings, RoomSettings
from ..choices import Method, schemes_of, several
from ..snapshots import shuffled_snapshots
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
    }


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
    from .scenario import LinkScenario

    link = LinkSettings.among(settings if antennas is None else {**settings, "antennas": antennas})
    run = RunSettings.among(settings)
    snapshots = None
    if channels is not None:
        if settings.get("channel_model") is not None:
            raise ValueError("`channels` and `channel_model` both say what the channels are. Leave one out.")
        snapshots = shuffled_snapshots(channels, run.users, None if antennas is None else link.antennas, run.seed)
        run = replace(run, users=snapshots.shape[-2])
        link = replace(link, antennas=snapshots.shape[-1])
    room = RoomSettings.among(settings).fitted(symbol_rate(link))
    if room.queue_depth and not processes:
        raise ValueError("`queue_depth` acts only in real time. Add `processes=True`, or state a `feedback_delay`.")
    planning = resolved(PlanningSettings(code=code, frame_bits=frame_bits, fair=fair, predict=predict))
    shared = LinkScenario(
        link,
        planning,
        room,
        run,
        snapshots,
        record=Path(record) if record else None,
        samples=Path(save_samples) if save_samples else None,
    )
    shifts = several("doppler", doppler)
    rooms = [replace(room, snr=snr_db, doppler=shift) for snr_db in several("snr", snr) for shift in shifts]
    schemes = schemes_of(selector, precoder, modulation, _SCHEMES)
    scenarios = [
        replace(shared, room=each, planning=replace(planning, **scheme._asdict()))
        for each in rooms
        for scheme in schemes
    ]
    _prepare_outputs(shared, len(scenarios))

    runner = run_in_processes if processes else run_in_lockstep
    rows = []
    total = len(scenarios) * run.frames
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
