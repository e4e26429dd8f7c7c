"""Monte Carlo studies that run in parallel and resume where they stopped."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import __version__
from .._arrays import ComplexArray, RealArray
from ..files.checkpoints import Checkpoint
from .runner.workers import Workers, run_jobs
from .trials import Point, run_batch, summarise


def _batches(point: Point, draws: int, channels: str | None) -> Iterator[tuple[str, range]]:
    """Cut a point's draws into batches of about a second, by a rule that ignores the workers."""
    slow = "alternating" in point.precoder or point.antennas > 8
    size = 5 if slow else 50 if point.precoder == "max-margin" or point.peak or point.users > 1000 else 250
    for first in range(0, draws, size):
        last = min(first + size, draws)
        settings = {**point._asdict(), "draws": [first, last], "channels": channels, "gr-mpe": __version__}
        if point.code == "none":
            del settings["code"]
        yield json.dumps(settings), range(first, last)


def sweep(
    study: Mapping[Point, int],
    checkpoint_path: Path,
    workers: Workers,
    channels: ComplexArray | None = None,
) -> list[dict[str, Any]]:
    """Run each point for its number of draws, and return a row for each. `channels` replaces Rayleigh fading."""
    digest = None if channels is None else hashlib.sha256(channels.tobytes()).hexdigest()[:16]
    batches = {point: list(_batches(point, draws, digest)) for point, draws in study.items()}

    def job(point: Point, draws: range) -> Callable[[], RealArray]:
        stored = None if channels is None else channels[np.array(draws) % len(channels)]
        return functools.partial(run_batch, point, draws, stored)

    with contextlib.closing(Checkpoint(checkpoint_path)) as checkpoint:
        todo = [(point, key, draws) for point in study for key, draws in batches[point] if key not in checkpoint.sums]
        total = sum(map(len, batches.values()))
        with tqdm(total=total, initial=total - len(todo), unit="batch", leave=False, mininterval=0.5) as bar:
            for key, sums in run_jobs(workers, ((key, job(point, draws)) for point, key, draws in todo)):
                checkpoint.store(key, sums)
                bar.update()
    totals = {point: np.sum([checkpoint.sums[key] for key, _ in batches[point]], axis=0) for point in study}
    return [{**point._asdict(), **summarise(point, sums)} for point, sums in totals.items()]
