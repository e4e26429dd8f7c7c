"""`gr-mpe sweep`."""

import argparse
import inspect
from pathlib import Path

from .._limits import FFT_SIZES, MAX_ANTENNAS, MAX_SAMPLE_RATE, MAX_USERS_OFFERED
from ..planning.rates import CODE_CHOICES
from ..studies.sweep.api import run_sweep
from ..studies.sweep.quantiser import MAX_FEEDBACK_BITS
from ..studies.tables import format_table
from . import _options as opt
from ._file_options import add_file_options, read_channels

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
    "throughput": ("throughput", ".3f"),
    "fairness": ("fairness", ".2f"),
    "weakest_share": ("weakest served", ".1%"),
}


def add_worker_options(parser: argparse.ArgumentParser, output: str) -> None:
    """Add the flags that `figures` shares."""
    opt.add_value(
        parser, "--output", Path, Path(output), "the folder for results; a stopped run resumes from it", metavar="DIR"
    )
    opt.add_value(parser, "--workers", opt.whole(1, 1024), None, "processes (default: one for each core)")
    opt.add_value(parser, "--scheduler", str, None, "run on the Dask cluster at this address", metavar="ADDRESS")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    opt.add_list(parser, "--antennas", opt.whole(1, MAX_ANTENNAS), None, "values of M (default: 2, or the file's)")
    opt.add_list(parser, "--users", opt.whole(1, MAX_USERS_OFFERED), None, "users offered (default: 50, or the file's)")
    opt.add_comparison(parser, [0.0, 5.0, 10.0, 15.0, 20.0])
    opt.add_value(parser, "--draws", opt.whole(1, 10**8), 1000, "channel draws for each point")
    opt.add_value(parser, "--symbols", opt.whole(0, 10**6), 0, "also count errors over this many symbols on each draw")
    opt.add_value(
        parser, "--frame-bits", opt.whole(1, 10**9), 100, "throughput counts error-free frames of this length"
    )
    opt.add_value(parser, "--estimate-error", opt.real(0, 0.99), 0.0, "the variance of the transmitter's channel error")
    bits = opt.whole(1, MAX_FEEDBACK_BITS)
    opt.add_value(parser, "--feedback-bits", bits, None, "quantise each entry of the channel to this many bits")
    opt.add_value(
        parser, "--code", str, "none", "for packets of --frame-bits; auto picks each user's", choices=CODE_CHOICES
    )
    opt.add_value(parser, "--peak", opt.positive, None, "the limit on each antenna's amplitude, at unit power")
    opt.add_switch(parser, "--naive", "design with no regard for channel error, and scale down to the peak limit")
    opt.add_value(parser, "--path-loss", opt.real(0, 100), 0.0, "in dB, from none for the first user to the last's")
    opt.add_switch(parser, "--fair", "favour users who have been served little")
    opt.add_value(parser, "--channels", Path, None, "use a file's snapshots, each at most once", metavar="FILE")
    band = parser.add_argument_group("an OFDM band, with one set of users for all its subcarriers")
    opt.add_value(band, "--delay-spread", opt.real(0), 0.0, "of the echoes, in seconds rms; 0 is a flat channel")
    opt.add_value(band, "--sample-rate", opt.real(1, MAX_SAMPLE_RATE), 10e6, "in samples a second")
    opt.add_value(band, "--subcarriers", opt.whole(*FFT_SIZES), 64, "the FFT's size, a multiple of 32")
    add_worker_options(parser, "results/sweep")
    add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    keywords = inspect.signature(run_sweep).parameters
    given = {name: value for name, value in vars(options).items() if name in keywords and value is not None}
    if options.channels:
        given["channels"] = read_channels(options.channels, options)
    rows = run_sweep(**given, progress=True)
    if options.json:
        opt.print_json(rows)
    else:
        hidden = ("modulation", "streams") if all(row["modulation"] == "bpsk" for row in rows) else ()
        columns = {key: column for key, column in _COLUMNS.items() if key in rows[0] and key not in hidden}
        print(format_table(rows, columns), flush=True)
    opt.say(f"Saved results.csv, users.csv and results.png in {options.output}")
