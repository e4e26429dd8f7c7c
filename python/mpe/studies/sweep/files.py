"""A sweep's results in its folder, after those of earlier sweeps there."""

from pathlib import Path

from ..captions import scheme_name
from ..plots import Panel
from ..saving import save_figure, save_study_figure
from ..study_file import Study
from ..tables import Row, add_to_csv, is_a_bound, signature
from .batches import Rows
from .trials import Point

_METHODS = ("selector", "precoder")
_SETTINGS = ("axis", "x", "channels", *Point._fields)
_AXES = ("snr_db", "users", "antennas")
_IN_A_NAME = ("selector", "precoder", "modulation", "code", "symbols", *_AXES)


def _panels(rows: list[Row]) -> list[Panel]:
    """Plot throughput and BER against the first of `_AXES` that varies, with a curve for each of all else."""
    methods = [row for row in rows if not is_a_bound(row)]
    varying = [key for key in (*_AXES, "code") if len({row[key] for row in methods}) > 1]
    x = next((key for key in varying if key in _AXES), _AXES[0])
    words = {"snr_db": "{:g} dB", "users": "{} offered", "antennas": "M = {}", "code": "code {}"}

    def name(row: Row) -> str:
        named = [key for key in varying if key != x and not (key == "code" and is_a_bound(row))]
        return ", ".join([scheme_name(row), *(words[key].format(row[key]) for key in named)])

    return [Panel("", rows, y, x, name) for y in ("throughput", "predicted_ber")]


def save_results(folder: Path, rows: Rows, study: Study | None) -> None:
    """Write the tables and the figure. That of flags also shows the earlier rows that met the same conditions."""
    stamped = [{**row, "source": f"#{source}"} if source else row for row, source in zip(rows, rows.sources())]
    earlier = add_to_csv(folder / "results.csv", stamped, _SETTINGS)
    add_to_csv(folder / "users.csv", rows.per_user, _SETTINGS)
    if study:
        save_study_figure(folder, study, rows)
        return
    conditions = [key for key in _SETTINGS if key not in _IN_A_NAME]
    sources = {signature(row, _METHODS): row.get("source") for row in stamped}
    alike = [
        row
        for row in earlier
        if signature(row, conditions) == signature(rows[0], conditions)
        and sources.get(signature(row, _METHODS), row.get("source")) == row.get("source")  # or it has been edited
    ]
    by_point = {signature(row, [key for key in _IN_A_NAME if key != "symbols"]): row for row in [*alike, *rows]}
    save_figure(folder, _panels(list(by_point.values())))
