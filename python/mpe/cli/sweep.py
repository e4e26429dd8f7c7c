"""`gr-mpe sweep`."""

import argparse
from pathlib import Path

from .._limits import MAX_ANTENNAS, MAX_USERS_OFFERED
from ..planning.rates import CODE_CHOICES
from ..settings import PlanningSettings
from ..studies.sweep.api import DEFAULT_SNRS, run_sweep
from ..studies.sweep.settings import BandSettings, SweepSettings
from ..studies.tables import format_table
from . import _options as opt
from ._file_options import add_file_options, read_channels
from ._settings import add_setting, add_settings

_COLUMNS = {
    "antennas": ("M", "d"),
    "users": ("offered", "d"),
    **opt.SCHEME_COLUMNS,
    "streams": ("streams", ".2f"),
    "predicted_ber": ("predicted BER", ".2e"),
    "predicted_ber_low": ("95% from", ".2e"),
    "predicted_ber_high": ("to", ".2e"),
    "ber": ("measured BER", ".2e"),
    "packet_error_rate": ("packets lost", ".2e"),
    "counted_packet_error_rate": ("counted", ".2e"),
    "throughput": ("throughput", ".3f"),
    "counted_throughput": ("counted", ".3f"),
    "information": ("information", ".2f"),
    "gaussian_rate": ("Gaussian", ".2f"),
    "fairness": ("fairness", ".2f"),
    "weakest_share": ("weakest served", ".1%"),
}
_OF_A_STUDY = (
    "users_served",
    "predicted_ber",
    "ber",
    "packet_error_rate",
    "counted_packet_error_rate",
    "throughput",
    "counted_throughput",
    "information",
    "gaussian_rate",
    "draws",
)


def add_worker_options(parser: argparse.ArgumentParser, output: str) -> None:
    """Add the flags that `figures` shares."""
    summary = "the folder for results; a stopped run resumes from it"
    opt.add_value(parser, "--output", Path, Path(output), summary, metavar="DIR")
    opt.add_value(parser, "--workers", opt.whole(1, 1024), None, "processes (default: one for each core)")
    opt.add_value(parser, "--scheduler", str, None, "run on the Dask cluster at this address", metavar="ADDRESS")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", nargs="?", type=Path, help="a TOML file that lists the curves and the axis; it goes to results/NAME"
    )
    opt.add_list(parser, "--antennas", opt.whole(1, MAX_ANTENNAS), None, "values of M (default: 2, or the file's)")
    opt.add_list(parser, "--users", opt.whole(1, MAX_USERS_OFFERED), None, "users offered (default: 50, or the file's)")
    opt.add_comparison(parser, [float(snr) for snr in DEFAULT_SNRS])
    add_settings(parser, SweepSettings, leave_out=("seed",))
    opt.add_switch(parser, "--capacity", "add the dirty-paper sum rate as a line")
    add_setting(parser, PlanningSettings, "code", choices=CODE_CHOICES)
    for name in ("frame_bits", "peak", "fair"):
        add_setting(parser, PlanningSettings, name)
    opt.add_value(parser, "--channels", Path, None, "use a file's snapshots, each at most once", metavar="FILE")
    band = parser.add_argument_group("an OFDM band, with one set of users for all its subcarriers")
    add_settings(band, BandSettings)
    add_worker_options(parser, "results/sweep")
    add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    if options.study:
        opt.check_study(options, ("--draws", "--output", "--workers", "--scheduler", "--json"))
        options.draws = options.draws if "--draws" in options.flags else None
        options.output = options.output if "--output" in options.flags else options.output.with_name(options.study.stem)
    keywords = opt.keywords_for(run_sweep, options)
    if options.channels:
        keywords["channels"] = read_channels(options.channels, options)
    rows = run_sweep(**keywords, progress=True)
    if options.json:
        opt.print_json(rows)
    elif options.study:
        shown = {key: _COLUMNS.get(key, (key, "d")) for key in _OF_A_STUDY if any(key in row for row in rows)}
        print(format_table(rows, {"label": ("curve", "s"), "x": (rows[0]["axis"], "g"), **shown}), flush=True)
    else:
        print(format_table(rows, opt.columns_for(rows, _COLUMNS)), flush=True)
    opt.say(f"Saved results.csv, users.csv and results.png in {options.output}, and results.pdf, .svg and .tex")
