"""Curves from rows of results."""

import io
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._writing import write_whole
from ..streams import MODULATIONS
from .tables import Row, has_usual_modulation, printable

_LABELS = {
    "snr_db": "SNR (dB)",
    "users": "Users offered",
    "doppler": "Doppler shift (Hz)",
    "delay_spread_ns": "Delay spread (ns rms)",
    "megabits": "Goodput (Mb/s)",
    "users_served": "Users served",
    "predicted_ber": "Bit error rate",
    "throughput": "Throughput (bits per channel use)",
    "iterations": "Iterations",
    "active_users": "Active users",
    "median_ms": "Median delay (ms)",
    "p95_ms": "95th percentile of delay (ms)",
}
_COLOURS = colormaps["tab10"](np.arange(10))
_LOWEST_BER = 1e-7


def scheme_name(row: Row) -> str:
    """Name a curve for its selector and precoder, and its modulation if that is not BPSK."""
    name = row["precoder"] if row["selector"] == "all" else f"{row['selector']} + {row['precoder']}"
    if has_usual_modulation(row):
        return name
    modulation = row["modulation"]
    is_fixed = len(MODULATIONS[modulation].axes) == 1
    return f"{name}, {modulation.upper() if is_fixed else modulation}"


class Panel(NamedTuple):
    """One set of axes. Rows with the same `name` form a curve."""

    title: str
    rows: Sequence[Row]
    y: str
    x: str = "snr_db"
    name: Callable[[Row], str] = scheme_name


def _scale_x(axes: Axes, panel: Panel) -> None:
    values = sorted({row[panel.x] for row in panel.rows})
    if panel.x in ("users", "doppler") and values[0] > 0:
        axes.set_xscale("log")
    elif panel.x in ("doppler", "delay_spread_ns") and len(values) > 1 and values[-1] > 20 * values[1]:
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(values[1])))  # a log axis has no place for 0
        axes.set_xlim(left=-0.1 * 10 ** np.floor(np.log10(values[1])), right=1.3 * values[-1])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 4, 5, 10]))


def _draw(axes: Axes, panel: Panel, styles: dict[str, dict]) -> dict[str, Artist]:
    is_ber = panel.y == "predicted_ber"
    lines: dict[str, Artist] = {}
    for name in styles:
        rows = sorted((row for row in panel.rows if panel.name(row) == name), key=lambda row: row[panel.x])
        if not rows:
            continue
        x, y, low, high, measured = (
            np.array([row.get(key, np.nan) for row in rows], float)
            for key in (panel.x, panel.y, f"{panel.y}_low", f"{panel.y}_high", "ber")
        )
        has_markers = is_ber and np.isfinite(measured).any()
        (lines[name],) = axes.plot(x, y, label=name, marker="_" if has_markers else ".", **styles[name])
        axes.fill_between(x, low, high, color=styles[name]["color"], alpha=0.15, linewidth=0)
        if has_markers:
            axes.plot(
                x[measured > 0],
                measured[measured > 0],
                "o",
                color=styles[name]["color"],
                fillstyle="none",
                markersize=5,
            )
    if is_ber:
        values = [row[panel.y] for row in panel.rows if row[panel.y] > _LOWEST_BER] or [1e-2]
        clipped = len(values) < len(panel.rows)
        axes.set_ylim(_LOWEST_BER if clipped else min(values) / 3, min(3 * max(values), 1))
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    _scale_x(axes, panel)
    axes.set_title(printable(panel.title), parse_math=False)
    axes.set(xlabel=_LABELS[panel.x], ylabel=_LABELS[panel.y])
    axes.grid(alpha=0.3)
    return lines


def save_plot(path: Path, *panels: Panel) -> None:
    """Draw panels side by side. Lines are exact theory with 95% bands; circles are counted errors."""
    names = dict.fromkeys(panel.name(row) for panel in panels for row in panel.rows)
    dashes = itertools.cycle(("-", "--", "-.", ":"))
    styles = {
        name: {"color": colour, "linestyle": dash}
        for name, colour, dash in zip(names, itertools.cycle(_COLOURS), dashes)
    }
    figure = Figure(figsize=(1.5 + 4.2 * len(panels), 4.6), layout="constrained")
    handles: dict[str, Artist] = {}
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels):
        handles |= _draw(axes, panel, styles)
    columns = max(int(12 * figure.get_figwidth()) // (max(map(len, names), default=0) + 8), 1)  # 12 letters an inch
    legend = figure.legend(
        handles.values(),
        [" "] * len(handles),
        loc="outside lower center",
        ncols=min(len(handles), columns),
        frameon=False,
    )
    for text, name in zip(legend.get_texts(), handles):  # as labels, some names would be hidden or read as maths
        text.set(text=printable(name), parse_math=False)
    path = path if path.suffix else path.with_name(path.name.rstrip(".") + ".png")
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:], dpi=110)
    write_whole(path, image.getvalue())


def save_demo_plot(path: Path, title: str, rows: Sequence[Row]) -> None:
    """Plot throughput, and the measured BER beside the predicted."""
    path.parent.mkdir(parents=True, exist_ok=True)
    errors = Panel("Predicted (lines) and measured (circles)", rows, "predicted_ber")
    save_plot(path, Panel(title, rows, "throughput"), errors)


def save_sweep_plot(path: Path, rows: Sequence[Row]) -> None:
    """Plot throughput and BER, with a curve for each case and size."""
    several_sizes = len({(row["antennas"], row["users"]) for row in rows}) > 1

    def name(row: Row) -> str:
        return f"{scheme_name(row)} ({row['antennas']}, {row['users']})" if several_sizes else scheme_name(row)

    save_plot(path, *(Panel("", rows, y, name=name) for y in ("throughput", "predicted_ber")))


def save_link_plot(path: Path, rows: Sequence[Row]) -> None:
    """Plot goodput against Doppler if that varies, with a curve for each case and SNR. Otherwise plot against SNR."""
    by_doppler = len({row["doppler"] for row in rows}) > 1
    by_snr = len({row["snr_db"] for row in rows}) > 1

    def name(row: Row) -> str:
        return f"{scheme_name(row)}, {row['snr_db']:g} dB" if by_doppler and by_snr else scheme_name(row)

    title = f"Goodput: {rows[0]['antennas']} antennas, {rows[0]['users']} offered"
    save_plot(path, Panel(title, rows, "throughput", "doppler" if by_doppler else "snr_db", name))
