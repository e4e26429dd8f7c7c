"""Monte Carlo studies that run in parallel and resume where they stopped."""

import contextlib
import functools
import hashlib
import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ... import __version__
from ..._arrays import ComplexArray
from ..._plugins import Plugin
from ..._sources import source_digest
from ...io.checkpoints import Checkpoint
from ...streams import MODULATIONS
from .cluster import Cluster
from .trials import Point, Totals, combined, run_batch, summarise, user_rows
from .workers import Job, Workers, run_in_order

_FAIR_DRAWS = 1000  # a fair scheduler's memory lasts for a batch, and needs some hundred draws to settle
_BAND_COST = 25  # flat draws, roughly


class Rows(list[dict[str, Any]]):
    """A list with a flat dictionary for each point of a sweep."""

    def __init__(self, totals: Mapping[Point, Totals]) -> None:
        super().__init__({**point.settings(), **summarise(point, sums)} for point, sums in totals.items())
        self._totals = totals

    @functools.cached_property
    def per_user(self) -> list[dict[str, Any]]:
        """A flat dictionary for each user at each point."""
        return [row for point, sums in self._totals.items() for row in user_rows(point, sums)]


def _batch_size(point: Point) -> int:
    """Return the draws that take about a second, by a rule that ignores the workers."""
    if point.fair:
        return _FAIR_DRAWS
    if point.precoder in ("mpe-alternating", "mpe-ml-alternating") or point.antennas > 8:
        size = 5
    elif point.precoder == "max-margin" or point.selector == "greedy" or point.peak or point.users > 1000:
        size = 50
    elif MODULATIONS[point.modulation].bits > 1:
        size = 100
    else:
        size = 250
    return max(size // _BAND_COST, 1) if point.subcarriers else size


def _batches(point: Point, draws: int, inputs: Mapping[str, str | None]) -> Iterator[tuple[str, range]]:
    """Yield each batch's key in a checkpoint, and its draws."""
    settings = point.settings()
    own = {f"{name}_source": value.digest for name, value in point._asdict().items() if isinstance(value, Plugin)}
    size = _batch_size(point)
    for first in range(0, draws, size):
        last = min(first + size, draws)
        yield json.dumps({**settings, "draws": [first, last], **inputs, **own}), range(first, last)


_loaded_digest = functools.cache(source_digest)


def _on_the_same_source(digest: str, job: Callable[[], Totals]) -> Totals:
    """Run a job on a cluster's worker, which may have loaded gr-mpe before an edit, or from another copy."""
    if _loaded_digest() != digest:
        raise ValueError(
            "a worker of the cluster runs other gr-mpe source than this computer has. "
            "Install the same on every worker, and restart them."
        )
    return job()


def sweep(
    study: Mapping[Point, int],
    checkpoint_path: Path | None,
    workers: Workers,
    channels: ComplexArray | None = None,
    progress: bool = True,
) -> Rows:
    """Run each point for its number of draws, and return a row for each. `channels` replaces Rayleigh fading."""
    digest = None if channels is None else hashlib.sha256(np.ravel(channels).data).hexdigest()[:16]
    source = source_digest()
    inputs = {"channels": digest, "gr-mpe": __version__, "source": source}
    counts = {point: len(range(0, draws, _batch_size(point))) for point, draws in study.items()}

    def work(point: Point, draws: range) -> Callable[[], Totals]:
        stored = None if channels is None else channels[np.array(draws) % len(channels)]
        batch = functools.partial(run_batch, point, draws, stored)
        return functools.partial(_on_the_same_source, source, batch) if isinstance(workers, Cluster) else batch

    def jobs() -> Iterator[Job]:
        for point, count in study.items():
            for key, draws in _batches(point, count, inputs):
                found = checkpoint.load(key)
                if found:
                    bar.update()
                yield Job(key, work(point, draws), Totals(*found) if found else None)

    def keep(key: str, totals: Totals) -> None:
        checkpoint.store(key, *totals)
        bar.update()

    with (
        contextlib.closing(Checkpoint(checkpoint_path)) as checkpoint,
        tqdm(total=sum(counts.values()), unit="batch", leave=False, mininterval=0.5, disable=not progress) as bar,
    ):
        results = run_in_order(workers, jobs(), keep)
        return Rows({point: combined(itertools.islice(results, count)) for point, count in counts.items()})
