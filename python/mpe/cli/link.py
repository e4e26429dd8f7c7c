"""`gr-mpe link`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ..channels.assumptions import stated_assumptions
from ..planning.rates import CODE_CHOICES
from ..settings import PlanningSettings, RoomSettings
from ..streams import MODULATIONS
from ..studies.link.api import DEFAULT_FRAME_BITS, DEFAULT_SNR, capacity_row, run_link
from ..studies.link.settings import RunSettings
from ..studies.tables import Row, format_table, has_usual_modulation
from . import _options as opt
from ._file_options import add_file_options, read_channels
from ._settings import add_link_settings, add_setting, add_settings, given, given_link_settings, parser_for

_DELAYS = ("feedback_frames", "feedback_delay")
_COLUMNS = {
    **opt.SCHEME_COLUMNS,
    "streams": ("streams", ".2f"),
    "bits_per_symbol": ("bits/symbol", ".2f"),
    "doppler": ("Doppler Hz", "g"),
    "ber": ("BER", ".2e"),
    "predicted_ber": ("predicted", ".2e"),
    "ideal_ber": ("ideal", ".2e"),
    "loss_db": ("loss dB", ".2f"),
    "frames_lost": ("frames lost", ".2%"),
    "packet_error_rate": ("packets lost", ".2%"),
    "throughput": ("goodput", ".2f"),
    "bit_rate": ("bits/s", ".3g"),
    "delay": ("delay s", ".3f"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", type=Path, help="a TOML file that lists the curves and the axis")
    opt.add_value(parser, "--output", Path, None, "a study's folder (default: results/NAME)", metavar="DIR")
    add_link_settings(parser)
    opt.add_value(parser, "--record", Path, None, "add estimates, plans and results to this record", metavar="FILE")
    opt.add_comparison(parser, [DEFAULT_SNR])
    add_settings(parser, RunSettings, leave_out=("seed", *_DELAYS))
    delay = parser.add_mutually_exclusive_group()
    for name in _DELAYS:
        add_setting(delay, RunSettings, name)
    add_setting(parser, PlanningSettings, "code", default=None, choices=CODE_CHOICES)
    add_setting(parser, PlanningSettings, "fair")
    add_setting(parser, PlanningSettings, "predict")
    summary = "users and codes are chosen for packets of this length"
    add_setting(parser, PlanningSettings, "frame_bits", default=DEFAULT_FRAME_BITS, help=summary)
    radio = parser.add_argument_group("the simulated radio")
    add_settings(radio, RoomSettings, leave_out=("snr", "doppler"))
    doppler = RoomSettings.declared()["doppler"]
    opt.add_list(radio, "--doppler", parser_for(doppler.rule), [doppler.default], doppler.help)
    opt.add_value(
        radio, "--channels", Path, None, "start each draw from a snapshot of this file, at unit power", metavar="FILE"
    )
    opt.add_switch(parser, "--processes", "run in real time on one draw, with each receiver in its own process")
    opt.add_value(parser, "--save-samples", Path, None, "keep each user's first draw as SigMF", metavar="DIR")
    opt.add_value(parser, "--plot", Path, None, "plot goodput against Doppler, or against SNR", metavar="FILE")
    opt.add_switch(parser, "--capacity", "add the dirty-paper sum rate of the same rooms to the plot")
    add_file_options(parser)


def _assumptions(row: Row) -> str:
    delay = "as measured in real time" if row["feedback_delay"] is None else f"{1e3 * row['feedback_delay']:.3g} ms"
    parts = [f"Assumed: feedback delay {delay}, {stated_assumptions(row)}"]
    if row["report_period"]:
        parts.append(f"reports every {1e3 * row['report_period']:g} ms")
    if not row["predict"]:
        parts.append("no prediction")
    if row["fair"]:
        parts.append("fair")
    return "; ".join([*parts, f"code {row['code']}"])


def _print(rows: Sequence[Row], as_json: bool) -> None:
    first = rows[0]
    if as_json:
        opt.say(_assumptions(first))
        opt.print_json(rows)
        return
    print(f"{first['antennas']} antennas, {first['users']} users offered, {first['waveform']} over a simulated radio")
    print(_assumptions(first) + "\n")
    columns = opt.columns_for(rows, _COLUMNS)
    if all(MODULATIONS[row["modulation"]].bits == 1 for row in rows):
        del columns["bits_per_symbol"]
    print(format_table(rows, columns))
    print("\nGoodput is in bits per channel use, counting good packets' data, net of all overhead.", flush=True)


def _say_cause(row: Row) -> None:
    scheme = f"{row['selector']} + {row['precoder']}"
    if not has_usual_modulation(row):
        scheme += f", {row['modulation']}"
    opt.say(f"{scheme}, {row['snr_db']:g} dB, {row['doppler']:g} Hz: {row['cause']}")


def _run_study(options: argparse.Namespace) -> None:
    from ..studies.link.from_file import run_link_study

    opt.check_study(options, ("--output", "--json"))
    folder = options.output or Path("results", options.study.stem)
    rows = run_link_study(options.study, folder, progress=True)
    if options.json:
        opt.print_json(rows)
    else:
        shown = {key: _COLUMNS[key] for key in ("users_served", "packet_error_rate", "throughput", "bit_rate")}
        print(format_table(rows, {"label": ("curve", "s"), "x": (rows[0]["axis"], "g"), **shown}), flush=True)
    opt.say(f"Rates are in simulated time. Saved results.csv, .png, .pdf, .svg and .tex in {folder}")


def run(options: argparse.Namespace) -> None:
    if options.study:
        _run_study(options)
        return
    if options.output:
        raise ValueError("`output` is for a study file. Without one, use `plot` and `json`.")
    keywords = opt.keywords_for(run_link, options) | given(options, PlanningSettings) | given_link_settings(options)
    if options.channels:
        keywords["channels"] = read_channels(options.channels, options)
    rows: list[Row] = []
    planned = 0

    def keep(row: Row, runs: int) -> None:
        nonlocal planned
        planned = runs
        rows.append(row)

    try:
        run_link(**keywords, progress=True, on_row=keep)
    finally:
        if rows:
            _print(rows, options.json)
        if len(rows) < planned:
            opt.say(f"Only {len(rows)} of {planned} runs were finished.")
        for row in rows:
            if row["cause"]:
                _say_cause(row)
    if options.plot:
        from ..studies.plots import save_link_plot

        bounds = {(row["snr_db"], row["doppler"]): capacity_row(row) for row in rows if options.capacity}
        save_link_plot(options.plot, [*rows, *bounds.values()])
