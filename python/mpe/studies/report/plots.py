"""A report's figure."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from ..._arrays import RealArray
from .series import Series
from .traffic import Traffic

_PAGE_INCHES = (11, 9)
_PAGE_COLUMNS = 110
_PAGE_LINES = 45
_DASHES = ("-", "--", "-.", ":")
_MOST_LABELS = 10  # after which the colours repeat


def is_known(axes: Axes, *values: RealArray) -> bool:
    """Return whether there is anything to draw, and otherwise say so on the axes."""
    if any(np.isfinite(each).any() for each in values):
        return True
    axes.text(0.5, 0.5, "Not in these records", ha="center", va="center", transform=axes.transAxes, color="0.4")
    axes.set(xticks=[], yticks=[])
    return False


def line_style(place: int) -> dict[str, Any]:
    """Return a colour and dashes, which repeat together only after 40 lines."""
    lap, colour = divmod(place, _MOST_LABELS)
    return {"color": f"C{colour}", "linestyle": _DASHES[(lap + colour) % len(_DASHES)], "linewidth": 1.2}


def _ber(axes: Axes, data: Series) -> None:
    if not is_known(axes, data.measured_ber, data.predicted_ber):
        return
    centres = (data.edges[1:] + data.edges[:-1]) / 2
    both = np.concatenate([data.measured_ber, data.predicted_ber])
    floor = max(np.min(both[both > 0], initial=1e-2) / 3, 1e-8)
    axes.set(yscale="log", ylim=(floor / 2, floor**-0.12))  # the room above 1 is the legend's
    if np.isfinite(data.predicted_ber).any():
        axes.plot(centres, np.maximum(data.predicted_ber, floor), ".-", markersize=2, label="predicted")
    wrong = data.measured_ber > 0
    if wrong.any():
        axes.plot(centres[wrong], data.measured_ber[wrong], "oC1", markersize=4, fillstyle="none", label="measured")
    clean = data.measured_ber == 0
    if clean.any():
        axes.plot(centres[clean], np.full(clean.sum(), floor), "vC1", markersize=3, label="no errors")
    axes.legend(loc="upper center", ncols=3, fontsize="small", frameon=False)


def _by_user(axes: Axes, data: Series, values: RealArray, label: str, **style: object) -> None:
    if is_known(axes, values):
        extent = (0, data.edges[-1], -0.5, len(values) - 0.5)
        image = axes.imshow(values, aspect="auto", origin="lower", interpolation="none", extent=extent, **style)  # type: ignore[arg-type]
        axes.figure.colorbar(image, label=label)
        rows = range(0, len(values), 1 + len(values) // 13)
        axes.set_yticks(rows, [str(data.users[row]) for row in rows])
        axes.grid(False)


def _steps(axes: Axes, data: Series, values: RealArray) -> None:
    if is_known(axes, values):
        axes.stairs(values, data.edges, baseline=None, linewidth=1.5)
        top = 1.15 * float(np.nanmax(values)) or 1
        axes.set_ylim(-0.02 * top, top)  # so that a line at 0 shows


def _ageing(axes: Axes, data: Series) -> None:
    if is_known(axes, *(change for _, change in data.ageing.values())):
        for name, (lags, change) in data.ageing.items():
            axes.plot(1e3 * lags, change, ".-", label=name)
        delay = data.totals["Mean delay, ms"]
        if np.isfinite(delay):
            axes.axvline(delay, color="0.4", linestyle=":", label="mean delay")
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.legend(fontsize="small")


def new_page(title: str, **options: Any) -> Figure:
    """Return an empty page. Its title is drawn as it is, never as mathtext."""
    figure = Figure(figsize=_PAGE_INCHES, **options)
    figure.suptitle(title if len(title) <= 100 else title[:97] + "...", parse_math=False, usetex=False)
    return figure


def draw_failures(title: str, failures: Sequence[str]) -> Iterator[Figure]:
    """Yield pages that say why an experiment failed."""
    lines = [line for failure in failures for line in textwrap.wrap(failure, _PAGE_COLUMNS, subsequent_indent="  ")]
    for first in range(0, len(lines), _PAGE_LINES):
        figure = new_page(title)
        text = "\n".join(lines[first : first + _PAGE_LINES])
        figure.text(0.05, 0.92, text, va="top", family="monospace", color="#a00", parse_math=False, usetex=False)
        yield figure


def draw(title: str, data: Series) -> Figure:
    """Return the six plots of one experiment."""
    figure = new_page(title, layout="constrained")
    ber, served, goodput, snr, delay, ageing = figure.subplots(3, 2).flat
    time = "Time on air (s)" if data.on_air else "Time at the computer (s)"
    for axes, heading, label in (
        (ber, "Bit error rate, before decoding", "BER"),
        (served, "Who was served", "User"),
        (goodput, "Goodput", data.goodput_unit),
        (snr, "SNR at each receiver", "User"),
        (delay, "Delay from sounding to use", "ms"),
    ):
        axes.set(title=heading, xlabel=time, ylabel=label, xlim=(0, data.edges[-1]))
        axes.locator_params(axis="x", nbins=5)
    ageing.set(title="How fast the channel aged", xlabel="Lag (ms)", ylabel="Change (dB, down to -60)")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    _ber(ber, data)
    most = np.nanmax(data.served, initial=1)
    _by_user(served, data, data.served, "Streams in a frame", cmap="Blues", vmin=0, vmax=most)
    if data.goodput_unit == "bits/s":
        goodput.yaxis.set_major_formatter(EngFormatter())
    _steps(goodput, data, data.goodput)
    _by_user(snr, data, data.snr_db, "dB")
    _steps(delay, data, 1e3 * data.delay)
    _ageing(ageing, data)
    return figure


def draw_traffic(title: str, data: Traffic) -> Figure:
    """Return the three plots of a network's traffic."""
    figure = new_page(title, layout="constrained")
    centres = (data.edges[1:] + data.edges[:-1]) / 2
    plots = (
        ("Packets sent down", "packets/s", data.sent),
        ("Packets dropped at the base station", "packets/s", data.dropped),
        ("Queue delay", "ms", 1e3 * data.queue_delay),
    )
    for axes, (heading, label, curves) in zip(figure.subplots(len(plots)), plots):
        axes.set(title=heading, xlabel="Time on air (s)", ylabel=label, xlim=(0, data.edges[-1]))
        axes.grid(alpha=0.3)
        if is_known(axes, curves):
            for user, curve in zip(data.users, curves):
                axes.plot(centres, curve, ".-", markersize=3, label=f"user {user}")
            top = 1.15 * float(np.nanmax(curves)) or 1
            axes.set_ylim(-0.02 * top, top)
    if len(data.users) <= _MOST_LABELS:
        figure.axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    return figure
