"""Curves from rows of results, for a page or for one column of a paper. Dashes and markers tell them apart in grey."""

import io
import itertools
import math
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._writing import write_whole
from .captions import caption_of, scheme_name
from .quantities import COUNTED, IN_LOGS, axis_label, scale_of
from .tables import Row, is_a_bound, printable

_COLOURS = matplotlib.colormaps["tab10"](np.arange(10))
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^vDP<X>"
_BOUND = {"color": "black", "linestyle": (0, (1, 1))}
_BOUND_MARKERS = "", "x", "+", "*", "1", "|"
_LOWEST_BER = 1e-7


class Layout(NamedTuple):
    """Sizes, in inches and points."""

    panel: tuple[float, float]
    is_stacked: bool
    font: float
    dots: int  # to an inch


PAGE = Layout(panel=(4.6, 4.0), is_stacked=False, font=10, dots=110)
COLUMN = Layout(panel=(3.5, 2.3), is_stacked=True, font=8, dots=300)


class Panel(NamedTuple):
    """One set of axes. Rows with the same `name` form a curve."""

    title: str
    rows: Sequence[Row]
    y: str
    x: str = "snr_db"
    name: Callable[[Row], str] = scheme_name
    x_is: str = ""  # the quantity in the column `x`, if that is not its name


def _scale_x(axes: Axes, quantity: str, values: list[float]) -> None:
    is_wide = len(values) > 1 and values[-1] > 20 * (values[0] or values[1]) > 0
    if values[0] > 0 and quantity != "snr_db" and (is_wide or quantity == "doppler"):
        axes.set_xscale("log")
    elif values[0] == 0 and quantity != "snr_db" and is_wide:
        linear = 10 ** np.floor(np.log10(values[1]))
        axes.set_xscale("symlog", linthresh=linear)  # a log axis has no place for 0
        axes.set_xlim(left=-0.1 * linear, right=1.3 * values[-1])
    else:
        is_whole = all(value == round(value) for value in values) and len(values) > 1
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=is_whole))


def _scale_y(axes: Axes, panel: Panel) -> None:
    if panel.y not in IN_LOGS:
        axes.set_ylim(bottom=0)
        return
    values = [row[panel.y] for row in panel.rows if panel.y in row]
    shown = [value for value in values if value > _LOWEST_BER] or [1e-2]
    axes.set_ylim(_LOWEST_BER if len(shown) < len(values) else min(shown) / 3, min(3 * max(shown), 1))
    axes.set_yscale("log")


def _draw(axes: Axes, panel: Panel, styles: dict[str, dict[str, Any]]) -> dict[str, Artist]:
    quantity = panel.x_is or panel.x
    lines: dict[str, Artist] = {}
    for name, style in styles.items():
        rows = sorted((row for row in panel.rows if panel.name(row) == name), key=lambda row: row[panel.x])
        x = scale_of(quantity) * np.array([row[panel.x] for row in rows], float)
        y, low, high, counted = (
            scale_of(panel.y) * np.array([row.get(key, np.nan) for row in rows], float)
            for key in (panel.y, f"{panel.y}_low", f"{panel.y}_high", COUNTED.get(panel.y, ""))
        )
        if not np.isfinite(y).any():
            continue
        (lines[name],) = axes.plot(x, y, label=name, **style)
        axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
        if np.any(counted > 0):
            axes.plot(x[counted > 0], counted[counted > 0], "o", color=style["color"], fillstyle="none", markersize=7)
    _scale_y(axes, panel)
    _scale_x(axes, quantity, sorted({scale_of(quantity) * row[panel.x] for row in panel.rows}))
    axes.set_title(printable(panel.title), parse_math=False, wrap=False)
    axes.set_xlabel(printable(axis_label(quantity)), parse_math=False)
    axes.set_ylabel(axis_label(panel.y))
    axes.grid(alpha=0.3)
    return lines


def _styles(panels: Sequence[Panel]) -> dict[str, dict[str, Any]]:
    bounds = {panel.name(row): is_a_bound(row) for panel in panels for row in panel.rows}
    looks = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES), itertools.cycle(_MARKERS))
    keys = "color", "linestyle", "marker"
    bound_looks = ({**_BOUND, "marker": marker} for marker in itertools.cycle(_BOUND_MARKERS))
    return {name: next(bound_looks) if is_bound else dict(zip(keys, next(looks))) for name, is_bound in bounds.items()}


def _figure(panels: Sequence[Panel], caption: str, layout: Layout) -> Figure:
    """Lay out the panels, and under them the legend and the caption, each with the room that its lines need."""
    styles = _styles(panels)
    rows, columns = (len(panels), 1) if layout.is_stacked else (1, len(panels))
    width = columns * layout.panel[0]
    letters = int(128 * width / layout.font)  # in a line
    names = {name: textwrap.wrap(printable(name), letters - 8, max_lines=2) or [""] for name in styles}
    across = min(max(letters // (max(len(lines[0]) for lines in names.values()) + 8), 1), len(names))
    legend_lines = math.ceil(sum(map(len, names.values())) / across)
    caption_lines = textwrap.wrap(printable(caption), int(1.14 * letters))
    above = rows * layout.panel[1]
    below = (1.55 * legend_lines + 1.1 * len(caption_lines) + 1) * layout.font / 72
    figure = Figure(figsize=(width, above + below))
    figure.set_layout_engine("constrained", rect=(0, below / (above + below), 1, above / (above + below)))
    handles: dict[str, Artist] = {}
    for axes, panel in zip(figure.subplots(rows, columns, squeeze=False).flat, panels):
        handles |= _draw(axes, panel, styles)
    place = 0.5, below / (above + below)
    blanks = [" "] * len(handles)
    options = {"ncols": across, "frameon": False, "handlelength": 3, "borderaxespad": 0}
    legend = figure.legend(handles.values(), blanks, loc="upper center", bbox_to_anchor=place, **options)
    for text, name in zip(legend.get_texts(), handles):  # as labels, some names would be hidden or read as maths
        text.set(text="\n".join(names[name]), parse_math=False)
    figure.text(0.02, 0.004, "\n".join(caption_lines), va="bottom", size=0.875 * layout.font, parse_math=False)
    return figure


def save_plot(path: Path, *panels: Panel, caption: str = "", layout: Layout = PAGE, also: Sequence[str] = ()) -> None:
    """Draw panels, and save them in the format of the path's suffix, and `also` in those of some others.

    Lines have their 95% bounds as bands, and open circles are counted.
    """
    path = path if path.suffix else path.with_name(path.name.rstrip(".") + ".png")
    sizes = {"font.size": layout.font, "axes.titlesize": "medium", "lines.markersize": 0.4 * layout.font}
    with matplotlib.rc_context({**sizes, "lines.linewidth": 0.14 * layout.font, "pdf.fonttype": 42}):
        figure = _figure(panels, caption, layout)
        for suffix in (path.suffix, *also):
            image = io.BytesIO()
            figure.savefig(image, format=suffix[1:], dpi=layout.dots)
            write_whole(path.with_suffix(suffix), image.getvalue())


def save_demo_plot(path: Path, title: str, rows: Sequence[Row]) -> None:
    """Plot throughput, and the measured BER beside the predicted."""
    path.parent.mkdir(parents=True, exist_ok=True)
    errors = Panel("Predicted (lines) and measured (circles)", rows, "predicted_ber")
    save_plot(path, Panel(title, rows, "throughput"), errors)


def save_link_plot(path: Path, rows: Sequence[Row]) -> None:
    """Plot goodput against Doppler if that varies, with a curve for each case and SNR. Otherwise plot against SNR."""
    by_doppler = len({row["doppler"] for row in rows}) > 1
    by_snr = len({row["snr_db"] for row in rows}) > 1

    def name(row: Row) -> str:
        return f"{scheme_name(row)}, {row['snr_db']:g} dB" if by_doppler and by_snr else scheme_name(row)

    panel = Panel("", rows, "throughput", "doppler" if by_doppler else "snr_db", name)
    save_plot(path, panel, caption=caption_of(rows), layout=COLUMN)
