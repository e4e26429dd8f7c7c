"""A study's figure and tables, in its folder."""

from collections.abc import Sequence
from pathlib import Path

from .captions import caption_of
from .latex import write_tables
from .plots import COLUMN, PAGE, Panel, save_plot
from .study_file import Study
from .tables import Row


def save_figure(folder: Path, panels: Sequence[Panel], is_wide: bool = False) -> None:
    """Write results.png, .pdf, .svg and .tex."""
    caption = caption_of(panels[0].rows)
    layout = PAGE if is_wide else COLUMN
    save_plot(folder / "results.png", *panels, caption=caption, layout=layout, also=(".pdf", ".svg"))
    write_tables(folder / "results.tex", panels, caption_of(panels[0].rows, is_a_table=True))


def save_study_figure(folder: Path, study: Study, rows: Sequence[Row]) -> None:
    """Write the figure that a study file asks for."""
    quantity = "snr_db" if study.axis == "snr" else study.axis
    titles = [study.title, *[""] * len(study.plots)]
    panels = [Panel(title, rows, y, "x", lambda row: row["label"], quantity) for title, y in zip(titles, study.plots)]
    save_figure(folder, panels, study.is_wide)
