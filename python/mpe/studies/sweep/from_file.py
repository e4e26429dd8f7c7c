"""A sweep's tasks from a study file."""

import functools
import os
import warnings

from ..._fields import whole
from ..._limits import MAX_ANTENNAS, MAX_USERS_OFFERED
from ...settings import RoomSettings
from ..snapshots import shuffled_snapshots
from ..study_file import Form, Study, naming, read_study, rules_of
from ..tables import CAPACITY
from .batches import batch_count
from .points import PLANNED, Task, task_of
from .settings import BandSettings, SweepSettings

_MOST_BATCHES = 1_000_000
_SIZES = {"antennas": whole(1, MAX_ANTENNAS), "users": whole(1, MAX_USERS_OFFERED)}
_FORM = Form(
    rules_of(SweepSettings, BandSettings, planning=PLANNED) | _SIZES | {"snr": RoomSettings.declared()["snr"].rule},
    plots=(
        "throughput",
        "users_served",
        "gaussian_rate",
        "information",
        "bits_per_symbol",
        "predicted_ber",
        "packet_error_rate",
        "fairness",
    ),
)


def read_tasks(path: str | os.PathLike[str], draws: int | None = None) -> tuple[Study, list[Task]]:
    """Check all of a study before any work starts. `draws` replaces the file's."""
    study = read_study(path, _FORM)
    load = functools.cache(shuffled_snapshots)
    tasks = []
    for entry, tags, given in study.cases:
        settings = {**given, **({"draws": draws} if draws else {})}
        with naming(study.path, entry):
            if "snr" not in settings:
                raise ValueError("it has no SNR. Give one at the top, as in snr = 20.")
            snapshots = None
            if "channels" in settings:
                size = settings.get("users"), settings.get("antennas")
                snapshots = load(settings["channels"], *size, settings.get("seed", SweepSettings.seed))
            task = task_of(settings, snapshots, tags)
            if study.axis in ("sample_rate", "subcarriers") and not task.point.sample_rate:
                raise ValueError(
                    f"{study.axis} acts only on a band that is drawn. Give a delay_spread or channel_model."
                )
            if task.point.precoder != CAPACITY:
                task.point.scheme.max_users(task.point.antennas, task.point.users)
            if "packet_error_rate" in study.plots and task.point.code == "none" and task.point.precoder != CAPACITY:
                raise ValueError("the plot packet_error_rate needs a code.")
        tasks.append(task)
    for warning in filter(None, dict.fromkeys(task.point.scheme.warning() for task in tasks)):
        warnings.warn(warning, stacklevel=4)
    batches = sum(batch_count(point, effort.draws) for point, effort in {(task.point, task.effort) for task in tasks})
    if batches > _MOST_BATCHES:
        raise ValueError(
            f"{study.path}: its {batches:,} batches would take roughly {batches / 3600:,.0f} hours of one core, past "
            f"the limit of {_MOST_BATCHES:,}. Ask for fewer draws, curves or values."
        )
    return study, tasks
