"""Several experiments in shared plots, labelled by the settings in which they differ."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from ..._arrays import RealArray
from .plots import is_known, line_style, new_page
from .series import Series
from .words import as_text

Settings = Mapping[str, Any]
_Curve = tuple[RealArray, RealArray]
_FIRST = ("selector", "precoder", "modulation", "code", "snr")  # in a label
_NO_AXES = ("seed", "user")  # numbers that only name something
_LEAST_BER = 1e-10
_MOST_CURVES = 10  # on a page
_LABEL_COLUMNS = 130
_MARKERS = "osD^vP*X<>"


def differences(settings: Sequence[Settings]) -> list[dict[str, Any]]:
    """Return each experiment's settings, without those on which all agree that state any."""
    stated = [each for each in settings if each]
    names = dict.fromkeys([*_FIRST, *(name for each in stated for name in each if name != "draw")])
    differing = [name for name in names if len({json.dumps(each.get(name), sort_keys=True) for each in stated}) > 1]
    return [{name: each[name] for name in differing if each.get(name) is not None} for each in settings]


def label(settings: Settings) -> str:
    """Return settings as one line of text."""
    return ", ".join(f"{as_text(name)} {as_text(value)}" for name, value in settings.items())


def varied_number(differing: Sequence[Settings]) -> str | None:
    """Return the numeric setting against which totals make the fewest curves, if any joins two experiments."""

    def curves(name: str) -> int:
        return len({label({**each, name: None}) for each in differing})

    names = [
        name
        for name in differing[0]
        if name not in _NO_AXES
        and all(type(each.get(name)) in (int, float) and abs(each[name]) < 1e100 for each in differing)
        and curves(name) < len(set(map(label, differing)))
    ]
    return min(names, key=curves, default=None)


def _goodput_unit(data: Sequence[Series]) -> str:
    return min(each.goodput_unit for each in data)  # bits, if any has them


def _sheet(title: str, labels: Sequence[str], rows: int) -> tuple[Figure, list[Axes]]:
    """Return a page with rows of two plots, above a legend whose labels are never mathtext."""
    figure = new_page(title, layout="constrained")
    handles = [Line2D([], [], marker=_MARKERS[place], **line_style(place)) for place in range(len(labels))]
    texts = [textwrap.fill(text, _LABEL_COLUMNS, max_lines=2, placeholder=" ...") for text in labels]
    legend = figure.legend(handles, ["-"] * len(texts), loc="outside lower center", fontsize="small", frameon=False)
    for item, text in zip(legend.get_texts(), texts):
        item.set(text=text, parse_math=False, usetex=False)
    return figure, list(figure.subplots(rows, 2).flat)


def _plot(axes: Axes, title: str, unit: str, across: str, curves: Sequence[_Curve], markers: bool = False) -> None:
    axes.set(title=title, ylabel=unit)
    axes.set_xlabel(across, parse_math=False, usetex=False)
    axes.grid(alpha=0.3)
    if unit == "BER":
        if curves and all(np.all(~(y > 0)) for _, y in curves) and any(np.any(y == 0) for _, y in curves):
            axes.text(0.5, 0.5, "No errors", ha="center", va="center", transform=axes.transAxes, color="0.4")
            axes.set(xticks=[], yticks=[])
            return
        curves = [(x, np.where(y > 0, np.maximum(y, _LEAST_BER), np.nan)) for x, y in curves]
    if not is_known(axes, *(y for _, y in curves)):
        return
    for place, (x, y) in enumerate(curves):
        axes.plot(x, y, marker=_MARKERS[place], markersize=5 if markers else 2.5, **line_style(place))
    if unit == "BER":
        axes.set(yscale="log", ylabel=f"BER, down to {_LEAST_BER:g}")
    elif unit != "dB":
        axes.set_ylim(0, 1.08 * max(float(np.nanmax(y, initial=0)) for _, y in curves) or 1)
    if unit == "bits/s":
        axes.yaxis.set_major_formatter(EngFormatter())


def _over_users(values: RealArray, mean: bool) -> RealArray:
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts if mean else 1, np.nan)


def draw_overlays(differing: Sequence[Settings], data: Sequence[Series]) -> Iterator[Figure]:
    """Yield pages of curves against time, numbered as the report's sections are."""
    unit = _goodput_unit(data)
    labels = [f"{number}. {label(each) or 'Run'}" for number, each in enumerate(differing, 1)]
    for place, each in enumerate(data):
        labels[place] += "" if each.on_air else " (the computer's time)"
        labels[place] += "" if each.goodput_unit == unit else f" (no goodput in {unit})"
    plots = (
        ("Measured bit error rate, where errors fell", "BER", [each.measured_ber for each in data]),
        ("Predicted bit error rate", "BER", [each.predicted_ber for each in data]),
        ("Goodput", unit, [each.goodput * (1 if each.goodput_unit == unit else np.nan) for each in data]),
        ("Streams in a frame", "streams", [_over_users(each.served, mean=False) for each in data]),
        ("Mean of the receivers' SNR", "dB", [_over_users(each.snr_db, mean=True) for each in data]),
        ("Delay from sounding to use", "ms", [1e3 * each.delay for each in data]),
    )
    centres = [(each.edges[1:] + each.edges[:-1]) / 2 for each in data]
    for first in range(0, len(data), _MOST_CURVES):
        part = slice(first, first + _MOST_CURVES)
        figure, grid = _sheet("Comparison against time", labels[part], 3)
        for axes, (title, name, values) in zip(grid, plots):
            _plot(axes, title, name, "Time on air (s)", list(zip(centres[part], values[part])))
            axes.set_xlim(0, max(each.edges[-1] for each in data[part]))
        yield figure


def draw_totals(differing: Sequence[Settings], data: Sequence[Series]) -> Iterator[Figure]:
    """Yield pages of totals against the setting that was varied, if one was."""
    name = varied_number(differing)
    if name is None:
        return
    unit = _goodput_unit(data)
    groups: dict[str, list[int]] = {}
    for place in sorted(range(len(data)), key=lambda place: differing[place][name]):
        others = {key: value for key, value in differing[place].items() if key != name}
        groups.setdefault(label(others) or "All runs", []).append(place)
    plots = (
        ("Measured BER", "Measured bit error rate, where errors fell", "BER"),
        ("Predicted BER", "Predicted bit error rate", "BER"),
        (f"Goodput, {unit}", "Goodput", unit),
        ("Users served in a frame", "Users served in a frame", "users"),
    )
    across = "SNR (dB)" if name == "snr" else as_text(name)[:60]
    values = np.array([each[name] for each in differing], float)
    for first in range(0, len(groups), _MOST_CURVES):
        labels = list(groups)[first : first + _MOST_CURVES]
        figure, grid = _sheet(f"Comparison against {across}", labels, 2)
        for axes, (key, title, quantity) in zip(grid, plots):
            totals = np.array([each.totals.get(key, np.nan) for each in data])
            curves = [(values[groups[each]], totals[groups[each]]) for each in labels]
            _plot(axes, title, quantity, across, curves, markers=True)
            axes.set_xlim(values.min() - np.ptp(values) / 20, values.max() + np.ptp(values) / 20)
        yield figure
