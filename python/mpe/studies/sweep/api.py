"""`run_sweep`: a Monte Carlo study over SNRs, sizes and methods."""

from __future__ import annotations

import itertools
import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ... import _checks
from ..._arrays import ComplexArray
from ..._fields import keywords_from
from ..._limits import MAX_ANTENNAS, MAX_BATCH_ENTRIES, MAX_USERS_OFFERED
from ...planning.planner import resolved
from ...selection.schemes import DEMO_SCHEMES, Scheme
from ...settings import PlanningSettings, RoomSettings
from ..choices import Method, schemes_of, several
from ..snapshots import refuse_peak, shuffled_snapshots
from ..tables import write_csv
from .batches import Rows, sweep
from .settings import BandSettings, SweepSettings
from .trials import Point
from .workers import open_workers

DEFAULT_SNRS = (0, 5, 10, 15, 20)
_PLANNED = ("frame_bits", "code", "peak", "fair")  # the planner's settings that every point shares


def _counts(name: str, value: Any, most: int) -> list[int]:
    return [_checks.integer(name, each, 1, most) for each in several(name, value)]


def _runnable(sizes: Sequence[tuple[int, int]], schemes: Sequence[Scheme]) -> list[tuple[int, int, Scheme]]:
    """Return the sizes and cases that go together, and warn of the others."""
    kept = []
    for (M, users), scheme in itertools.product(sizes, schemes):
        try:
            scheme.max_users(M, users)
            kept.append((M, users, scheme))
        except ValueError as error:
            warnings.warn(f"Leaving out {scheme.selector} + {scheme.precoder}: {error}", stacklevel=4)
    if not kept:
        raise ValueError("no case is left to run.")
    return kept


def _band_fields(band: BandSettings, snapshots: ComplexArray | None) -> dict[str, Any]:
    """Return the fields of a point on a band, or none for a flat channel."""
    _checks.number("`delay_spread` (in seconds)", band.delay_spread, 0, band.subcarriers / 4 / band.sample_rate)
    if snapshots is None:
        return band.as_dict() if band.delay_spread else {}
    if band.delay_spread:
        raise ValueError(
            "`delay_spread` draws channels, and `channels` gives them. For a file's band, put f in `axes`."
        )
    return {"subcarriers": snapshots.shape[1]} if snapshots.ndim == 4 else {}


def _check_band(subcarriers: int, entries: int, peak: float | None) -> None:
    refuse_peak(peak)
    if subcarriers * entries > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"a band of {subcarriers * entries:,} entries passes the limit of {MAX_BATCH_ENTRIES:,}. Offer fewer users."
        )


def _save(folder: Path, rows: Rows) -> None:
    from ..plots import save_sweep_plot

    write_csv(folder / "results.csv", rows)
    write_csv(folder / "users.csv", rows.per_user)
    save_sweep_plot(folder / "results.png", rows)


@keywords_from(SweepSettings, BandSettings)
def run_sweep(
    *,
    antennas: int | Iterable[int] | None = None,
    users: int | Iterable[int] | None = None,
    snr: float | Iterable[float] = DEFAULT_SNRS,
    selector: Method | Iterable[Method] | None = None,
    precoder: Method | Iterable[Method] | None = None,
    modulation: str | Iterable[str] = PlanningSettings.modulation,
    frame_bits: int = PlanningSettings.frame_bits,
    code: str = PlanningSettings.code,
    peak: float | None = PlanningSettings.peak,
    fair: bool = PlanningSettings.fair,
    channels: ArrayLike | str | os.PathLike[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> Rows:
    """Run a Monte Carlo study on arrays, as `gr-mpe sweep` does. The keywords are that command's options.

    Args:
        antennas, users, snr, selector, precoder, modulation: One value or several. Every combination is run. The
            size is 2 antennas and 50 users, or that of `channels`. A method may be a function of your own.
        channels: A channel file, or a (snapshots, users, antennas) array, instead of Rayleigh fading. An array
            of (snapshots, subcarriers, users, antennas) holds bands.
        output: A folder for the results and a checkpoint. Without it nothing is written.
        workers: The number of processes. The default is one for each core.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Show a progress bar.

    Returns:
        A list with a flat dictionary for each point, which `pandas.DataFrame` takes as it is. Its attribute
        `per_user` is such a list too, with a dictionary for each user at each point.
    """
    planning = resolved(PlanningSettings(code=code, frame_bits=frame_bits, fair=fair, peak=peak))
    shared = SweepSettings.among(settings).as_dict()
    shared |= {name: value for name, value in planning.as_dict().items() if name in _PLANNED}
    draws = shared.pop("draws")
    workers = None if workers is None else _checks.integer("workers", workers, 1, 1024)
    snrs = [RoomSettings(snr=value).snr for value in several("snr", snr) or [snr]]
    Ms = _counts("antennas", antennas, MAX_ANTENNAS)
    Ks = _counts("users", users, MAX_USERS_OFFERED)
    sizes = list(itertools.product(Ms or [2], Ks or [50]))
    snapshots = None
    if channels is not None:
        if len(sizes) > 1:
            raise ValueError("`channels` takes one value each for `antennas` and `users`.")
        snapshots = shuffled_snapshots(channels, Ks[0] if Ks else None, Ms[0] if Ms else None, shared["seed"])
        sizes = [(snapshots.shape[-1], snapshots.shape[-2])]
        draws = min(draws, len(snapshots))
    band = _band_fields(BandSettings.among(settings), snapshots)
    if band:
        _check_band(band["subcarriers"], max(M * K for M, K in sizes), peak)
    study = {
        Point(M, offered, snr_db, **scheme._asdict(), **shared, **band): draws
        for M, offered, scheme in _runnable(sizes, schemes_of(selector, precoder, modulation, DEMO_SCHEMES))
        for snr_db in snrs
    }

    folder = None if output is None else Path(output)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    with open_workers(workers, scheduler) as pool:
        rows = sweep(study, folder and folder / "checkpoint.jsonl", pool, snapshots, progress)
    if folder:
        _save(folder, rows)
    return rows
