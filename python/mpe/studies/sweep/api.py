"""`run_sweep`: a Monte Carlo study over SNRs, sizes and methods."""

from __future__ import annotations

import inspect
import itertools
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ... import _checks
from ..._fields import keywords_from
from ..._limits import MAX_ANTENNAS, MAX_USERS_OFFERED
from ...selection.schemes import DEMO_SCHEMES, Scheme
from ...settings import PlanningSettings
from ..choices import Method, schemes_of, several
from ..snapshots import digest_of, shuffled_snapshots
from ..tables import read_results
from .batches import Rows, run_points
from .points import BOUND, USUAL_ANTENNAS, USUAL_USERS, Task, task_of
from .settings import BandSettings, SweepSettings
from .workers import Workers, open_workers

if TYPE_CHECKING:
    from ..study_file import Study

DEFAULT_SNRS = (0, 5, 10, 15, 20)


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
            warnings.warn(f"Leaving out {scheme.selector} + {scheme.precoder}: {error}", stacklevel=5)
    if not kept:
        raise ValueError("no case is left to run.")
    return kept


def _every_combination(keywords: Mapping[str, Any]) -> list[Task]:
    """Return the study that some keywords are shorthand for."""
    snrs = several("snr", keywords["snr"]) or [keywords["snr"]]
    Ms = _counts("antennas", keywords["antennas"], MAX_ANTENNAS)
    Ks = _counts("users", keywords["users"], MAX_USERS_OFFERED)
    sizes = list(itertools.product(Ms or [USUAL_ANTENNAS], Ks or [USUAL_USERS]))
    snapshots = None
    if keywords["channels"] is not None:
        if len(sizes) > 1:
            raise ValueError("`channels` takes one value each for `antennas` and `users`.")
        seed = SweepSettings.among(keywords).seed
        snapshots = shuffled_snapshots(keywords["channels"], Ks[0] if Ks else None, Ms[0] if Ms else None, seed)
        sizes = [(snapshots.shape[-1], snapshots.shape[-2])]
    for M, offered in sizes:  # what no scheme could run is named before any is left out
        task_of({**keywords, "antennas": M, "users": offered, "snr": snrs[0], **BOUND._asdict()}, snapshots, {})
    schemes = schemes_of(keywords["selector"], keywords["precoder"], keywords["modulation"], DEMO_SCHEMES)
    cases = _runnable(sizes, schemes)
    cases += [(*size, BOUND) for size in sizes if keywords["capacity"]]
    tasks = (
        task_of({**keywords, "antennas": M, "users": offered, "snr": snr, **scheme._asdict()}, snapshots, {})
        for M, offered, scheme in cases
        for snr in snrs
    )
    return list({task.point: task for task in tasks}.values())


def _refuse_beside_a_file(keywords: Mapping[str, Any]) -> None:
    defaults = inspect.signature(run_sweep).parameters
    for name, value in keywords.items():
        default = defaults[name].default
        is_usual = value is default or (name != "channels" and several(name, value) == several(name, default))
        if not is_usual and name != "draws":
            raise ValueError(f"`{name}` does not go with a study file. Put it in the file.")


def _run(tasks: Sequence[Task], checkpoint: Path | None, workers: Workers, progress: bool) -> Rows:
    """Run together all the tasks that have the same channels. A point that several curves share runs once."""
    groups: list[list[Task]] = []
    efforts: list[dict[Any, Any]] = []
    for task in tasks:
        for group, effort in zip(groups, efforts):
            if group[0].snapshots is task.snapshots and effort.setdefault(task.point, task.effort) == task.effort:
                group.append(task)
                break
        else:
            groups.append([task])
            efforts.append({task.point: task.effort})
    finished: dict[int, Any] = {}
    for group, effort in zip(groups, efforts):
        totals = run_points(effort, checkpoint, workers, group[0].snapshots, progress)
        source = {} if group[0].snapshots is None else {"channels": digest_of(group[0].snapshots)}
        finished |= {id(task): ({**task.tags, **source}, task.point, totals[task.point]) for task in group}
    return Rows(finished[id(task)] for task in tasks)


@keywords_from(SweepSettings, BandSettings)
def run_sweep(
    study: str | os.PathLike[str] | None = None,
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
    capacity: bool = False,
    **settings: Any,
) -> Rows:
    """Run a Monte Carlo study on arrays, as `gr-mpe sweep` does. The keywords are that command's options.

    Args:
        study: A TOML file that lists the curves and the axis. It takes the place of every keyword but `draws`,
            `output`, `workers`, `scheduler` and `progress`.
        antennas, users, snr, selector, precoder, modulation: One value or several. Every combination is run. The
            size is 2 antennas and 50 users, or that of `channels`. A method may be a function of your own.
        channels: A channel file, or a (snapshots, users, antennas) array, instead of Rayleigh fading. An array
            of (snapshots, subcarriers, users, antennas) holds bands.
        output: A folder for the results and a checkpoint. Earlier rows there are kept. Without it
            nothing is written.
        workers: The number of processes. The default is one for each core.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Show a progress bar.
        capacity: Add rows for the dirty-paper sum rate, with "capacity" as their precoder.

    Returns:
        A list with a flat dictionary for each point, which `pandas.DataFrame` takes as it is. Its attribute
        `per_user` is such a list too, with a dictionary for each user at each point.
    """
    keywords = {
        "antennas": antennas,
        "users": users,
        "snr": snr,
        "selector": selector,
        "precoder": precoder,
        "modulation": modulation,
        "frame_bits": frame_bits,
        "code": code,
        "peak": peak,
        "fair": fair,
        "channels": channels,
        "capacity": capacity,
        **settings,
    }
    workers = None if workers is None else _checks.integer("workers", workers, 1, 1024)
    described: Study | None = None
    if study is None:
        tasks = _every_combination(keywords)
    else:
        from .from_file import read_tasks

        _refuse_beside_a_file(keywords)
        described, tasks = read_tasks(study, SweepSettings.among(settings).draws if "draws" in settings else None)

    folder = None if output is None else Path(output)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("results.csv", "users.csv"):
            read_results(folder / name)  # one that cannot be added to is refused before the work
    with open_workers(workers, scheduler) as pool:
        rows = _run(tasks, folder and folder / "checkpoint.jsonl", pool, progress)
    if folder:
        from .files import save_results

        save_results(folder, rows, described)
    return rows
