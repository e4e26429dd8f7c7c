"""`gr-mpe simulate`."""

import argparse
from pathlib import Path

from ..settings import PlanningSettings
from ..studies.demo.api import DEFAULT_SNRS, run_demo
from ..studies.demo.settings import DemoSettings
from ..studies.tables import Row, format_table
from . import _options as opt
from ._file_options import add_file_options, read_flat_channels
from ._settings import add_setting, add_settings

_SIZES = ("antennas", "users")
_COLUMNS = {
    **opt.SCHEME_COLUMNS,
    "throughput": ("throughput", ".2f"),
    "ber": ("measured BER", ".2e"),
    "predicted_ber": ("predicted BER", ".2e"),
    "ber_bound": ("+- 3 sigma", ".1e"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name in _SIZES:
        declared = DemoSettings.declared()[name]
        summary = f"{declared.help} (default: {declared.default}, or the file's)"
        add_setting(parser, DemoSettings, name, default=None, help=summary)
    opt.add_comparison(parser, list(DEFAULT_SNRS))
    add_settings(parser, DemoSettings, leave_out=("seed", *_SIZES))
    add_setting(parser, PlanningSettings, "frame_bits")
    opt.add_value(
        parser, "--channels", Path, None, "draw snapshots from a file instead of Rayleigh fading", metavar="FILE"
    )
    opt.add_value(parser, "--plot", Path, Path("results/simulate.png"), "where to save the plot", metavar="FILE")
    add_file_options(parser)


def _print(options: argparse.Namespace, title: str, rows: list[Row]) -> None:
    if options.json:
        opt.print_json(rows)
        return
    print(f"{title}, {options.frames:,} channel draws of {options.symbols:,} symbols\n")
    print(format_table(rows, _COLUMNS))
    unit = f"bits per channel use, counting error-free frames of {options.frame_bits} bits"
    print(f"\nThroughput is in {unit}.", flush=True)


def run(options: argparse.Namespace) -> None:
    keywords = opt.keywords_for(run_demo, options)
    if options.channels:
        keywords["channels"] = read_flat_channels(options.channels, options)
    rows: list[Row] = []
    title = ""

    def keep(row: Row, demo: DemoSettings) -> None:
        nonlocal title
        title = f"{demo.antennas} antennas, {demo.users} users offered"
        rows.append(row)

    try:
        run_demo(**keywords, progress=True, on_row=keep)
    finally:
        if rows:
            _print(options, title, rows)
    from ..studies.plots import save_demo_plot

    save_demo_plot(options.plot, title, rows)
    opt.say(f"Saved the plot as {options.plot}")
