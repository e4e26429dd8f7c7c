"""`run_link`: the link over the simulated radio, for every case, SNR and Doppler shift."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from tqdm import tqdm

from ... import _checks
from ..._gnuradio import require_gnuradio
from ..._limits import MAX_ANTENNAS_ON_AIR, MAX_SAMPLE_RATE
from ...phy.waveforms import frame_seconds, symbol_rate
from ...planning.rates import CODE_CHOICES
from ...selection.schemes import Scheme, pairings
from ...settings import LinkSettings
from ..choices import Method, several
from ..snapshots import shuffled_snapshots
from ..tables import Row
from .impairments import impairments

_SCHEMES = (Scheme("sus", "zf"), Scheme("phase-aware", "mpe"))


def _lag(frames: int, delay: float | None, frame_seconds: float, processes: bool) -> int:
    if delay is None:
        return _checks.integer("feedback_frames", frames, 2, 10_000)
    if processes:
        raise ValueError("--processes has the delay that this computer achieves, so leave out --feedback-delay.")
    return max(round(_checks.number("feedback_delay", delay, 0, 1) / frame_seconds), 2)


def run_link(
    *,
    antennas: int | None = None,
    users: int | None = None,
    snr: float | Iterable[float] = 15.0,
    doppler: float | Iterable[float] = 0.0,
    selector: Method | Iterable[Method] | None = None,
    precoder: Method | Iterable[Method] | None = None,
    modulation: str | Iterable[str] = "bpsk",
    code: str = "none",
    fair: bool = False,
    predict: bool = True,
    frames: int = 100,
    frames_per_draw: int = 10,
    feedback_frames: int = 2,
    feedback_delay: float | None = None,
    frame_bits: int = 1024,
    sample_rate: float = 1e6,
    payload_bytes: int = 1024,
    samples_per_symbol: int = 2,
    waveform: str = "single-carrier",
    subcarriers: int = 64,
    prefix: int = 16,
    carrier_offset: float | None = None,
    clock_offset: float = 5.0,
    linewidth: float | None = None,
    skew: float | None = None,
    delay_spread: float = 0.0,
    path_loss: float = 0.0,
    iq_image: float | None = None,
    leakage: float | None = None,
    compression: float | None = None,
    queue_depth: int | str = 0,
    channels: ArrayLike | str | os.PathLike[str] | None = None,
    processes: bool = False,
    seed: int = 0,
    record: str | os.PathLike[str] | None = None,
    save_samples: str | os.PathLike[str] | None = None,
    progress: bool = False,
    on_row: Callable[[Row, int], Any] | None = None,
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
    given = dict(locals())
    require_gnuradio()
    from .lockstep import LinkScenario, run_scheme
    from .processes import run_link_processes

    seed, snapshots = _checks.integer("seed", seed), None
    antennas = None if antennas is None else _checks.integer("antennas", antennas, 1, MAX_ANTENNAS_ON_AIR)
    users = None if users is None else _checks.integer("users", users, 1, 64)
    if channels is not None:
        snapshots = shuffled_snapshots(channels, users, antennas, seed)
        users, antennas = snapshots.shape[-2:]
    settings = LinkSettings(
        antennas or 2, _checks.number("sample_rate", sample_rate, 1, MAX_SAMPLE_RATE), payload_bytes,
        samples_per_symbol, waveform, subcarriers, prefix,
    )  # fmt: skip
    lag = _lag(feedback_frames, feedback_delay, frame_seconds(settings), processes)
    if queue_depth and not processes:
        raise ValueError(
            "--queue-depth acts only in real time. Add --processes, or state the delay as --feedback-delay."
        )
    scenario = LinkScenario(
        settings, users or 4 * settings.antennas, _checks.integer("frames", frames, 1),
        _checks.integer("frames_per_draw", frames_per_draw, 1), lag,
        _checks.integer("frame_bits", frame_bits, 1, 10**9), seed=seed, predict=bool(predict), fair=bool(fair),
        code=_checks.choice("code", code, CODE_CHOICES), channels=snapshots, record=Path(record) if record else None,
        samples=Path(save_samples) if save_samples else None,
    )  # fmt: skip
    room = impairments(given, symbol_rate(settings))
    snrs = [_checks.number("snr", value, -60, 100) for value in several("snr", snr)]
    shifts = [_checks.number("doppler", value, 0, 1000) for value in several("doppler", doppler)]
    schemes = pairings(
        several("selector", selector), several("precoder", precoder), several("modulation", modulation), _SCHEMES
    )
    runs = [(scheme, snr_db, hz) for snr_db in snrs for hz in shifts for scheme in schemes]
    if scenario.samples:
        if len(runs) > 1:
            raise ValueError(
                f"--save-samples keeps one run, but there are {len(runs)}. Give one --selector, since by default "
                "several are compared, and no lists."
            )
        scenario.samples.mkdir(parents=True, exist_ok=True)

    if scenario.record and scenario.record.is_file() and scenario.record.stat().st_size:
        warnings.warn(f"{scenario.record} holds earlier runs. These are added after them.", stacklevel=2)

    assumed = {
        **room, "fair": scenario.fair, "predict": scenario.predict, "code": code, "antennas": settings.antennas,
        "users": scenario.users, "feedback_delay": None if processes else lag * frame_seconds(settings), "seed": seed,
        "waveform": waveform,
    }  # fmt: skip
    runner, rows = run_link_processes if processes else run_scheme, []
    with tqdm(total=len(runs) * frames, unit="frame", leave=False, mininterval=0.5, disable=not progress) as bar:
        for scheme, snr_db, hz in runs:
            impaired = dataclasses.replace(scenario, impairments={**room, "doppler": hz})
            rows.append({**runner(impaired, scheme, snr_db, bar.update), "doppler": hz, **assumed})
            if on_row:
                on_row(rows[-1], len(runs))
    return rows
