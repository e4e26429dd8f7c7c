"""`gr-mpe link`."""

import argparse
import inspect
from collections.abc import Sequence
from pathlib import Path

from .._gnuradio import require_gnuradio
from ..studies.link.api import run_link
from ..studies.tables import Row, format_table
from . import _options as opt
from . import _simulation_options as simulation
from ._file_options import add_file_options, read_channels
from ._radio_options import add_link_settings, add_scheduling_options, given_settings

_FOR_QPSK = ("modulation", "streams")
_COLUMNS = {
    **opt.SCHEME_COLUMNS,
    "streams": ("streams", ".2f"),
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
    add_link_settings(parser)
    opt.add_value(parser, "--users", opt.whole(1, 64), None, "users offered (default: four for each antenna)")
    opt.add_comparison(parser, [15.0])
    opt.add_value(parser, "--frames", opt.whole(1), 100, "data frames for each case")
    opt.add_value(parser, "--frames-per-draw", opt.whole(1), 10, "frames before channels and offsets are drawn again")
    delay = parser.add_mutually_exclusive_group()
    opt.add_value(delay, "--feedback-frames", opt.whole(2, 10_000), 2, "frames from a sounding to its plan")
    opt.add_value(
        delay, "--feedback-delay", opt.real(0, 1), None, "the same in seconds, to the nearest frame from 2 up"
    )
    add_scheduling_options(parser)
    opt.add_value(parser, "--frame-bits", opt.whole(1, 10**9), 1024, "phase-aware selects for packets of this length")
    radio = simulation.add_simulation_options(parser)
    opt.add_list(radio, "--doppler", opt.real(0, 1000), [0.0], "the largest Doppler shift, in Hz")
    opt.add_value(
        radio, "--channels", Path, None, "start each draw from a snapshot of this file, at unit power", metavar="FILE"
    )
    opt.add_switch(parser, "--processes", "run in real time on one draw, with each receiver in its own process")
    opt.add_value(parser, "--save-samples", Path, None, "keep each user's first draw as SigMF", metavar="DIR")
    opt.add_value(parser, "--plot", Path, None, "plot goodput against Doppler, or against SNR", metavar="FILE")
    add_file_options(parser)


def _plot(path: Path, title: str, rows: Sequence[Row]) -> None:
    """Plot goodput against Doppler if that varies, with a curve for each case and SNR. Otherwise plot against SNR."""
    from ..studies.plots import Panel, save_plot, scheme_name

    by_doppler, by_snr = (len({row[key] for row in rows}) > 1 for key in ("doppler", "snr_db"))

    def name(row: Row) -> str:
        return f"{scheme_name(row)}, {row['snr_db']:g} dB" if by_doppler and by_snr else scheme_name(row)

    save_plot(path, Panel(title, rows, "throughput", "doppler" if by_doppler else "snr_db", name))


def _print(rows: Sequence[Row], as_json: bool) -> None:
    first = rows[0]
    delay = "as measured in real time" if first["feedback_delay"] is None else f"{1e3 * first['feedback_delay']:.3g} ms"
    assumptions = f"Assumed: feedback delay {delay}, {simulation.describe(first)}"
    assumptions += "; no prediction" * (not first["predict"]) + "; fair" * first["fair"] + f"; code {first['code']}"
    if as_json:
        opt.say(assumptions)
        opt.print_json(rows)
        return
    has_qpsk = any(row["modulation"] != "bpsk" for row in rows)
    print(f"{first['antennas']} antennas, {first['users']} users offered, {first['waveform']} over a simulated radio")
    print(assumptions + "\n")
    print(format_table(rows, {key: column for key, column in _COLUMNS.items() if has_qpsk or key not in _FOR_QPSK}))
    print("\nGoodput is in bits per channel use, counting good packets' data, net of all overhead.", flush=True)


def run(options: argparse.Namespace) -> None:
    require_gnuradio()
    keywords = inspect.signature(run_link).parameters
    given = {name: value for name, value in vars(options).items() if name in keywords and value is not None}
    given |= given_settings(options)
    if options.channels:
        given["channels"] = read_channels(options.channels, options)
    rows: list[Row] = []
    planned = 0

    def keep(row: Row, runs: int) -> None:
        nonlocal planned
        planned = runs
        rows.append(row)

    try:
        run_link(**given, predict=not options.no_predict, progress=True, on_row=keep)
    finally:
        if rows:
            _print(rows, options.json)
        if len(rows) < planned:
            opt.say(f"Only {len(rows)} of {planned} runs were finished.")
        for row in (row for row in rows if row["cause"]):
            scheme = f"{row['selector']} + {row['precoder']}" + f", {row['modulation']}" * (row["modulation"] != "bpsk")
            opt.say(f"{scheme}, {row['snr_db']:g} dB, {row['doppler']:g} Hz: {row['cause']}")
    if options.plot:
        _plot(options.plot, f"Goodput: {rows[0]['antennas']} antennas, {rows[0]['users']} offered", rows)
