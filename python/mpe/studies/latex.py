"""A figure's numbers as LaTeX tables, which need no package."""

import math
from collections.abc import Sequence
from pathlib import Path

from .._writing import write_whole
from .plots import Panel
from .quantities import COUNTED, IN_LOGS, axis_label, scale_of
from .tables import printable

_NAMED = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_ESCAPES = str.maketrans(
    {
        **{letter: f"\\{letter}" for letter in "&%$#_{}"},
        **{letter: f"\\text{name}{{}}" for letter, name in _NAMED.items()},
    }
)


def escaped(text: str) -> str:
    """Return text that LaTeX sets as it is. The braces keep a leading [ or * from the line break before it."""
    return "{" + printable(text).translate(_ESCAPES) + "}"


def _number(value: float, key: str) -> str:
    if math.isnan(value):
        return "--"
    if key not in IN_LOGS or not value:
        return f"{value:.2f}"
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"${mantissa} \\times 10^{{{int(exponent)}}}$"


def _table(panel: Panel, caption: str) -> list[str]:
    """Return a row for each curve and a column for each value of the axis."""
    quantity = panel.x_is or panel.x
    xs = sorted({row[panel.x] for row in panel.rows})
    curves: dict[str, dict[float, float]] = {}
    for row in panel.rows:
        for key, name in ((panel.y, panel.name(row)), (COUNTED.get(panel.y), f"{panel.name(row)}, counted")):
            if key and key in row:
                curves.setdefault(name, {})[row[panel.x]] = scale_of(panel.y) * row[key]
    head = [escaped(axis_label(quantity)), *(f"${scale_of(quantity) * x:g}$" for x in xs)]
    body = [[escaped(name), *(_number(ys.get(x, math.nan), panel.y) for x in xs)] for name, ys in curves.items()]
    head_line, *body_lines = (" & ".join(cells) + r" \\" for cells in (head, *body))
    return [
        r"\begin{table}",
        r"\centering",
        r"\caption" + escaped(f"{axis_label(panel.y)}. {caption}"),
        r"\begin{tabular}{l" + "r" * len(xs) + "}",
        r"\hline",
        head_line,
        r"\hline",
        *body_lines,
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
        "",
    ]


def write_tables(path: Path, panels: Sequence[Panel], caption: str) -> None:
    """Write a table for each panel."""
    write_whole(path, "\n".join(line for panel in panels for line in _table(panel, caption)).encode())
