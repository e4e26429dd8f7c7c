"""Monte Carlo studies that run in parallel and resume where they stopped."""

import contextlib
import functools
import json
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ... import __version__
from ..._arrays import ComplexArray
from ..._plugins import Plugin
from ..._sources import source_digest
from ...io.checkpoints import Checkpoint
from ...streams import MODULATIONS
from ..snapshots import digest_of
from .cluster import Cluster
from .trials import Point, Totals, combined, counted_errors, run_batch, summarise, user_rows
from .workers import Job, Workers, run_in_order

_FAIR_DRAWS = 1000  # a fair scheduler's memory lasts for a batch, and needs some hundred draws to settle
_FEWEST_DRAWS = 20  # before a point may end early
_DECODED_SYMBOLS = 2_000_000  # of every stream, in about a second
_BAND_COST = 25  # flat draws, roughly


class Effort(NamedTuple):
    """How long a point runs: for its draws, or until either rule is met by its batches so far."""

    draws: int
    stop_errors: int | None = None
    stop_precision: float | None = None

    def is_enough(self, point: Point, totals: Totals) -> bool:
        """Whether a rule is met. Errors come in bunches, so a few draws prove nothing."""
        if not (self.stop_errors or self.stop_precision) or totals.sums[0, 0] < _FEWEST_DRAWS:
            return False
        errors, doubt = counted_errors(point, totals)
        return errors >= (self.stop_errors or math.inf) or doubt <= (self.stop_precision or -1)


class Rows(list[dict[str, Any]]):
    """A list with a flat dictionary for each point of a sweep."""

    def __init__(self, points: Iterable[tuple[Mapping[str, Any], Point, Totals]]) -> None:
        self._points = list(points)  # each with any further columns in front
        super().__init__({**tags, **point.settings(), **summarise(point, sums)} for tags, point, sums in self._points)

    def sources(self) -> list[str | None]:
        """Return for each row a hash of the code of its user's own methods, if it has any."""
        own = ([method.digest for method in point if isinstance(method, Plugin)] for _, point, _ in self._points)
        return [" ".join(digests) or None for digests in own]

    @functools.cached_property
    def per_user(self) -> list[dict[str, Any]]:
        """A flat dictionary for each user at each point."""
        return [{**tags, **row} for tags, point, sums in self._points for row in user_rows(point, sums)]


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
    if point.subcarriers:
        size //= _BAND_COST
    if point.counts_packets:
        size = min(size, _DECODED_SYMBOLS // point.symbols)
    return max(size, 1)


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


def batch_count(point: Point, draws: int) -> int:
    """Return a point's number of batches, and so roughly its seconds on one core."""
    return math.ceil(draws / _batch_size(point))


def run_points(
    study: Mapping[Point, Effort],
    checkpoint_path: Path | None,
    workers: Workers,
    channels: ComplexArray | None = None,
    progress: bool = True,
) -> dict[Point, Totals]:
    """Run each point, and return its totals. `channels` replaces the channels that would be drawn.

    Batches are added in their order, and those past a point's end are passed over, so the workers change no result.
    """
    source = source_digest()
    inputs = {"channels": digest_of(channels), "gr-mpe": __version__, "source": source}
    totals: dict[Point, Totals] = {}
    ended: set[Point] = set()
    owners: deque[Point] = deque()  # of the jobs under way

    def work(point: Point, draws: range) -> Callable[[], Totals]:
        stored = None if channels is None else channels[np.array(draws) % len(channels)]
        batch = functools.partial(run_batch, point, draws, stored)
        return functools.partial(_on_the_same_source, source, batch) if isinstance(workers, Cluster) else batch

    def jobs() -> Iterator[Job]:
        for point, effort in study.items():
            for key, draws in _batches(point, effort.draws, inputs):
                if point in ended:
                    bar.update(batch_count(point, effort.draws - draws.start))
                    break
                found = checkpoint.load(key)
                if found:
                    bar.update()
                owners.append(point)
                yield Job(key, work(point, draws), Totals(*found) if found else None)

    def keep(key: str, batch: Totals) -> None:
        checkpoint.store(key, *batch)
        bar.update()

    count = sum(batch_count(point, effort.draws) for point, effort in study.items())
    with (
        contextlib.closing(Checkpoint(checkpoint_path)) as checkpoint,
        tqdm(total=count, unit="batch", leave=False, mininterval=0.5, disable=not progress) as bar,
    ):
        for batch in run_in_order(workers, jobs(), keep):
            point = owners.popleft()
            if point not in ended:
                totals[point] = combined([totals[point], batch]) if point in totals else batch
                if study[point].is_enough(point, totals[point]):
                    ended.add(point)
    return totals


def sweep(
    study: Mapping[Point, int],
    checkpoint_path: Path | None,
    workers: Workers,
    channels: ComplexArray | None = None,
    progress: bool = True,
) -> Rows:
    """Run each point for its number of draws, and return a row for each."""
    efforts = {point: Effort(draws) for point, draws in study.items()}
    return Rows(({}, *item) for item in run_points(efforts, checkpoint_path, workers, channels, progress).items())
