"""A report on records: one self-contained web page, and its plots as a PDF."""

import base64
import html
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from ... import __version__
from ...io.record_tables import Run, read_record
from .overlay import differences, draw_overlays, draw_totals, label
from .plots import draw, draw_failures, draw_traffic
from .series import Series, experiments, series
from .traffic import traffic
from .users import draw_users, user_views
from .words import as_text

_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
h1, h2, p, dd, dt { overflow-wrap: anywhere } h2 { border-top: 1px solid #ccc; padding-top: 1rem } img { width: 100% }
dl { display: grid; grid-template-columns: repeat(auto-fill, minmax(11rem, 1fr)); gap: .5rem 1rem }
dt { color: #666; font-size: 85% } dd { margin: 0 } summary { cursor: pointer; font-weight: 600 }
th, td { padding: .2rem .6rem; text-align: right } th { color: #666; font-size: 85% }
.failure { color: #a00; font-weight: 600 }
</style>
"""
_NOTES = (
    "Errors and packets are counted in the frames that receivers decoded, and BER only on the test pattern. "
    "Every frame counts, also those that only sound the channel or let predictions settle. "
    "A channel's change is the share of its power that "
    "no multiple of its earlier self explains; for estimates, it includes their noise."
)


def _escaped(value: Any) -> str:
    return html.escape(as_text(value))


def _listing(values: Mapping[str, Any]) -> str:
    items = (f"<div><dt>{_escaped(name)}</dt><dd>{_escaped(value)}</dd></div>" for name, value in values.items())
    return f"<dl>{''.join(items)}</dl>"


def _figure(value: float) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def _heading(number: int, settings: Mapping[str, Any]) -> str:
    methods = " + ".join(as_text(settings[name]) for name in ("selector", "precoder") if name in settings)
    if settings.get("negotiate"):
        settings = {**settings, "modulation": "negotiated rates"}
    forms = {"modulation": "{}", "snr": "{} dB", "doppler": "{} Hz", "user": "user {}"}
    parts = [methods, *(form.format(as_text(settings[k])) for k, form in forms.items() if settings.get(k) is not None)]
    return f"{number}. {', '.join(filter(None, parts)) or 'Run'}"


def _settings(runs: Sequence[Run]) -> str:
    first = runs[0]
    shared = {name: value for name, value in first.settings.items() if name != "draw" and value is not None}
    if not shared:
        listing = "<p>The record does not state its settings.</p>"
    else:
        listing = _listing(shared | {"draws": len(runs), "gr-mpe": first.version})
    receivers = (
        f"<details><summary>Settings of receiver {_escaped(each.get('user'))}</summary>{_listing(each)}</details>"
        for run in runs
        for each in run.receiver_settings
    )
    return f"<details open><summary>Settings</summary>{listing}</details>{''.join(receivers)}"


def _failures(runs: Sequence[Run]) -> list[str]:
    """Return a sentence for each end that failed."""
    sentences = []
    for run in runs:
        for end, user, cause in run.failures:
            who = "The transmitter"
            if end == "rx":
                who = "A receiver" if user is None else f"Receiver {user}"
            sentences.append(as_text(f"{who} failed: {cause}"))
    return sentences


def _image(figure: Figure, description: str, pages: PdfPages) -> str:
    """Add a figure to the PDF, and return it for the web page."""
    pages.savefig(figure)
    figure.set_layout_engine("none")
    figure.texts[0].set_visible(False)  # the page has the title as text
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}">'


def _traffic(heading: str, runs: Sequence[Run], pages: PdfPages) -> list[str]:
    """Add a network's plots to the PDF, and return its part of the web page. Without a network there is none."""
    data = traffic(runs)
    if data is None:
        return []
    titles = "".join(f"<th>{_escaped(name)}</th>" for name in ("User", *next(iter(data.totals.values()))))
    rows = (
        f"<tr><th>{user}</th>{''.join(f'<td>{_figure(value)}</td>' for value in totals.values())}</tr>"
        for user, totals in data.totals.items()
    )
    return [
        "<h3>Traffic</h3>",
        f"<table><tr>{titles}</tr>{''.join(rows)}</table>",
        _listing({name: _figure(count) for name, count in data.strays.items()}),
        _image(draw_traffic(f"{heading}: traffic", data), "Plots of each user's packets, drops and queue delay", pages),
    ]


def _users(heading: str, runs: Sequence[Run], pages: PdfPages) -> list[str]:
    """Add what each user saw to the PDF, and return its part of the web page, if the records hold any of it."""
    data = user_views(runs)
    if data is None:
        return []
    title = "each user" if len(runs) == 1 else "each user, in the last draw"
    description = "Plots of each user's frequency response, delay profile and constellation"
    return [f"<h3>{title.capitalize()}</h3>", _image(draw_users(f"{heading}: {title}", data), description, pages)]


def _comparison(groups: Sequence[Sequence[Run]], data: Sequence[Series], pages: PdfPages) -> list[str]:
    """Add the shared plots of several experiments to the PDF, and return their part of the web page."""
    if len(groups) < 2:
        return []
    differing = differences([runs[0].settings for runs in groups])
    goodputs = sorted({f"Goodput, {each.goodput_unit}" for each in data})
    columns = ("Users served in a frame", "Measured BER", "Predicted BER", *goodputs)
    rows = ["".join(f"<th>{name}</th>" for name in ("Section", "Differs in", *columns))]
    for number, (runs, settings, each) in enumerate(zip(groups, differing, data), 1):
        name = label(settings) + (" (failed)" if _failures(runs) else "")
        cells = (name, *(_figure(each.totals.get(column, math.nan)) for column in columns))
        rows.append(f"<th>{number}</th>" + "".join(f"<td>{_escaped(cell)}</td>" for cell in cells))
    return [
        "<h2>Comparison</h2>",
        f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>",
        *(_image(figure, "Totals against the varied setting", pages) for figure in draw_totals(differing, data)),
        *(_image(figure, "The runs, overlaid against time", pages) for figure in draw_overlays(differing, data)),
    ]


def _section(number: int, runs: Sequence[Run], data: Series, pages: PdfPages) -> list[str]:
    """Add one experiment to the PDF, and return its part of the web page."""
    heading = _heading(number, runs[0].settings)
    failures = _failures(runs)
    if failures:
        for sheet in draw_failures(heading, failures):
            pages.savefig(sheet)
    figure = draw(f"{heading} (failed)" if failures else heading, data)
    return [
        f"<h2>{_escaped(heading)}</h2>",
        *(f'<p class="failure">{_escaped(failure)}</p>' for failure in failures),
        _listing({name: _figure(value) for name, value in data.totals.items()}),
        _listing({f"User {user}'s streams": rates for user, rates in data.rates.items()}),
        _image(figure, "Plots of bit error rate, users served, goodput, SNR, delay and channel ageing", pages),
        *_users(heading, runs, pages),
        *_traffic(heading, runs, pages),
        _settings(runs),
    ]


def make_report(records: Sequence[Path], title: str) -> tuple[bytes, bytes]:
    """Return the page and the PDF, with a section for each experiment in the records, after their comparison."""
    groups = experiments(read_record(*records))
    if not groups:
        raise ValueError("the records hold no messages. Check that the recorder's ports are connected.")
    sources = ", ".join(path.name for path in records)
    page = [_HEAD, f"<title>{_escaped(title)}</title><h1>{_escaped(title)}</h1>"]
    page.append(f"<p>Made by gr-mpe {__version__} from {_escaped(sources)}. {_NOTES}</p>")
    data = [series(runs) for runs in groups]
    pdf = io.BytesIO()
    with PdfPages(pdf, metadata={"Title": as_text(title), "CreationDate": None}) as pages:
        page += _comparison(groups, data, pages)
        for number, (runs, curves) in enumerate(zip(groups, data), 1):
            page += _section(number, runs, curves, pages)
    return "\n".join([*page, "</html>\n"]).encode(), pdf.getvalue()
