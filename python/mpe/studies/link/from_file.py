"""The link's runs from a study file."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...settings import LinkSettings, RoomSettings
from ..study_file import TAGS, Form, naming, read_study, rules_of
from ..tables import Row, add_to_csv, is_a_bound, read_results
from .api import capacity_row, run_link, scenarios_of
from .settings import RunSettings

_FORM = Form(
    rules_of(RunSettings, LinkSettings, RoomSettings, planning=("fair", "predict", "frame_bits")),
    plots=("throughput", "bit_rate", "users_served", "bits_per_symbol", "ber", "packet_error_rate"),
)
_CHEAPEST = {"selector": "sus", "precoder": "mrt", "frames_per_draw": 1, "predict": False}
_MOST_FRAMES = 10_000_000
_FRAME_SECONDS = 0.1  # of one core, roughly


def _bound(settings: Mapping[str, Any]) -> Row:
    """Return the capacity of the rooms that these settings draw. One frame in each shows it."""
    run = RunSettings.among(settings)
    draws = math.ceil(run.frames / run.frames_per_draw)
    return capacity_row(run_link(**{**settings, **_CHEAPEST, "frames": draws})[0])


def run_link_study(path: str | os.PathLike[str], folder: Path, progress: bool = False) -> list[Row]:
    """Run every point of every curve in lockstep, and save the table and the figure. Rows are saved as they come."""
    from ..saving import save_study_figure

    study = read_study(path, _FORM)
    frames = sum(case.settings.get("frames", RunSettings.frames) for case in study.cases)
    if frames > _MOST_FRAMES:
        raise ValueError(
            f"{study.path}: its {frames:,} frames would take roughly {frames * _FRAME_SECONDS / 3600:,.0f} hours, past "
            f"the limit of {_MOST_FRAMES:,}. Ask for fewer frames, curves or values."
        )
    for entry, _, settings in study.cases:
        with naming(study.path, entry):
            scenarios_of({**settings, **(_CHEAPEST if is_a_bound(settings) else {})})
    folder.mkdir(parents=True, exist_ok=True)
    read_results(folder / "results.csv")
    rows: list[Row] = []
    identity = [name for name in (*TAGS, "snr_db", *_FORM.rules) if name != "frames"]
    for entry, tags, settings in study.cases:
        with naming(study.path, entry):
            row = _bound(settings) if is_a_bound(settings) else run_link(**settings, progress=progress)[0]
        stated: Row = {name: value for name, value in settings.items() if name not in ("snr", "channels")}
        rows.append({**tags, **stated, **row})
        add_to_csv(folder / "results.csv", rows[-1:], identity)
    save_study_figure(folder, study, rows)
    return rows
