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
from ..._limits import MAX_ANTENNAS, MAX_BATCH_ENTRIES, MAX_SAMPLE_RATE, MAX_USERS_OFFERED
from ...channels.band import subcarriers_of
from ...planning.rates import CODE_CHOICES
from ...selection.schemes import DEMO_SCHEMES, Scheme, pairings
from ..choices import Method, several
from ..snapshots import refuse_peak, shuffled_snapshots
from ..tables import Row, write_csv
from .batches import Rows, sweep
from .quantiser import MAX_FEEDBACK_BITS
from .trials import Point
from .workers import open_workers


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
            warnings.warn(f"Leaving out {scheme.selector} + {scheme.precoder}: {error}", stacklevel=3)
    if not kept:
        raise ValueError("no case is left to run.")
    return kept


def _band(delay_spread: float, sample_rate: float, subcarriers: int, snapshots: ComplexArray | None) -> dict[str, Any]:
    """Return the fields of a point on a band, or none for a flat channel."""
    rate, size = (
        _checks.number("sample_rate", sample_rate, 1, MAX_SAMPLE_RATE),
        _checks.integer("subcarriers", subcarriers),
    )
    subcarriers_of(size)
    spread = _checks.number("delay_spread (in seconds)", delay_spread, 0, size / 4 / rate)
    if snapshots is None:
        return {"subcarriers": size, "delay_spread": spread, "sample_rate": rate} if spread else {}
    if spread:
        raise ValueError(
            "--delay-spread draws channels, and --channels gives them. For a file's band, put f in --axes."
        )
    return {"subcarriers": snapshots.shape[1]} if snapshots.ndim == 4 else {}


def _check_band(subcarriers: int, entries: int, peak: float | None) -> None:
    refuse_peak(peak)
    if subcarriers * entries > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"a band of {subcarriers * entries:,} entries passes the limit of {MAX_BATCH_ENTRIES:,}. Offer fewer users."
        )


def _save(folder: Path, rows: Rows, several_sizes: bool) -> None:
    from ..plots import Panel, save_plot, scheme_name

    def name(row: Row) -> str:
        return scheme_name(row) + f" ({row['antennas']}, {row['users']})" * several_sizes

    write_csv(folder / "results.csv", rows)
    write_csv(folder / "users.csv", rows.per_user)
    save_plot(folder / "results.png", *(Panel("", rows, y, name=name) for y in ("throughput", "predicted_ber")))


def run_sweep(
    *,
    antennas: int | Iterable[int] | None = None,
    users: int | Iterable[int] | None = None,
    snr: float | Iterable[float] = (0, 5, 10, 15, 20),
    selector: Method | Iterable[Method] | None = None,
    precoder: Method | Iterable[Method] | None = None,
    modulation: str | Iterable[str] = "bpsk",
    draws: int = 1000,
    symbols: int = 0,
    frame_bits: int = 100,
    code: str = "none",
    estimate_error: float = 0.0,
    feedback_bits: int | None = None,
    peak: float | None = None,
    naive: bool = False,
    path_loss: float = 0.0,
    fair: bool = False,
    channels: ArrayLike | str | os.PathLike[str] | None = None,
    delay_spread: float = 0.0,
    sample_rate: float = 10e6,
    subcarriers: int = 64,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Rows:
    """Run a Monte Carlo study on arrays, as `gr-mpe sweep` does. The keywords are that command's options.

    Args:
        antennas, users, snr, selector, precoder, modulation: One value or several. Every combination is run. The
            size is 2 antennas and 50 users, or that of `channels`. A method may be a function of your own.
        feedback_bits: Quantise each entry of the channel to this many bits. The rates are those on the true channel.
        path_loss: In dB. The first user has none and the last has all of it, with even steps between.
        channels: A channel file, or a (snapshots, users, antennas) array, instead of Rayleigh fading. An array
            of (snapshots, subcarriers, users, antennas) holds bands.
        delay_spread: Rms seconds. Above 0, each draw is a band: the data subcarriers of OFDM at `sample_rate`, with
            an FFT of size `subcarriers`. One set of users serves all of a band.
        output: A folder for the results and a checkpoint. Without it nothing is written.
        workers: The number of processes. The default is one for each core.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Show a progress bar.

    Returns:
        A list with a flat dictionary for each point, which `pandas.DataFrame` takes as it is. Its attribute
        `per_user` is such a list too, with a dictionary for each user at each point.
    """
    shared: dict[str, Any] = {
        "frame_bits": _checks.integer("frame_bits", frame_bits, 1, 10**9),
        "symbols": _checks.integer("symbols", symbols, 0, 10**6),
        "estimate_error": _checks.number("estimate_error", estimate_error, 0, 0.99),
        "peak": None if peak is None else _checks.positive("peak", peak),
        "naive": bool(naive),
        "seed": _checks.integer("seed", seed),
        "code": _checks.choice("code", code, CODE_CHOICES),
        "path_loss": _checks.number("path_loss", path_loss, 0, 100),
        "fair": bool(fair),
    }
    if feedback_bits is not None:
        shared["feedback_bits"] = _checks.integer("feedback_bits", feedback_bits, 1, MAX_FEEDBACK_BITS)
    draws = _checks.integer("draws", draws, 1, 10**8)
    workers = None if workers is None else _checks.integer("workers", workers, 1, 1024)
    snrs = [_checks.number("snr", value, -60, 100) for value in several("snr", snr) or [snr]]
    Ms, Ks = _counts("antennas", antennas, MAX_ANTENNAS), _counts("users", users, MAX_USERS_OFFERED)
    sizes, snapshots = list(itertools.product(Ms or [2], Ks or [50])), None
    if channels is not None:
        if len(sizes) > 1:
            raise ValueError("--channels takes one value each for --antennas and --users.")
        snapshots = shuffled_snapshots(channels, Ks[0] if Ks else None, Ms[0] if Ms else None, shared["seed"])
        sizes, draws = [(snapshots.shape[-1], snapshots.shape[-2])], min(draws, len(snapshots))
    if band := _band(delay_spread, sample_rate, subcarriers, snapshots):
        _check_band(band["subcarriers"], max(M * K for M, K in sizes), peak)
    schemes = pairings(
        several("selector", selector), several("precoder", precoder), several("modulation", modulation), DEMO_SCHEMES
    )
    study = {
        Point(
            M, offered, snr_db, scheme.selector, scheme.precoder, modulation=scheme.modulation, **shared, **band
        ): draws
        for M, offered, scheme in _runnable(sizes, schemes)
        for snr_db in snrs
    }

    folder = None if output is None else Path(output)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    with open_workers(workers, scheduler) as pool:
        rows = sweep(study, folder and folder / "checkpoint.jsonl", pool, snapshots, progress)
    if folder:
        _save(folder, rows, len(sizes) > 1)
    return rows
