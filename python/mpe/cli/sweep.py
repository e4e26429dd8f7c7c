"""`gr-mpe sweep`."""

import argparse
import itertools
from pathlib import Path

from .._limits import MAX_ANTENNAS, MAX_USERS_OFFERED
from ..mac.rates import CODE_CHOICES
from ..selection.cases import DEMO_CASES
from ..studies.plots import Panel, case_name, save_plot
from ..studies.runner.workers import open_workers
from ..studies.sweep import sweep
from ..studies.tables import Row, format_table, write_csv
from ..studies.trials import Point
from . import _options as opt

_COLUMNS = {
    "antennas": ("M", "d"),
    "users": ("offered", "d"),
    **opt.CASE_COLUMNS,
    "predicted_ber": ("predicted BER", ".2e"),
    "predicted_ber_low": ("95% from", ".2e"),
    "predicted_ber_high": ("to", ".2e"),
    "ber": ("measured BER", ".2e"),
    "packet_error_rate": ("packets lost", ".2e"),
    "throughput": ("throughput", ".3f"),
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
    opt.add_value(
        parser, "--code", str, "none", "for packets of --frame-bits; auto picks each user's", choices=CODE_CHOICES
    )
    opt.add_value(parser, "--peak", opt.positive, None, "the limit on each antenna's amplitude, at unit power")
    opt.add_switch(parser, "--naive", "design with no regard for those two, and scale down to the peak limit")
    opt.add_value(parser, "--channels", Path, None, "use a file's snapshots, each at most once", metavar="FILE")
    add_worker_options(parser, "results/sweep")
    opt.add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    sizes, channels, draws = (
        list(itertools.product(options.antennas or [2], options.users or [50])),
        None,
        options.draws,
    )
    if options.channels:
        if len(sizes) > 1:
            raise ValueError("--channels takes one value each for --antennas and --users.")
        channels = opt.shuffled_channels(options, options.users and sizes[0][1], options.antennas and sizes[0][0])
        sizes, draws = [(channels.shape[2], channels.shape[1])], min(draws, len(channels))
    shared = {
        name: getattr(options, name)
        for name in ("frame_bits", "symbols", "estimate_error", "peak", "naive", "seed", "code")
    }
    study: dict[Point, int] = {}
    for (M, users), case in itertools.product(sizes, opt.chosen_cases(options, DEMO_CASES)):
        try:
            case.max_users(M, users)
            study |= {Point(M, users, snr, *case, **shared): draws for snr in options.snr}
        except ValueError as error:
            opt.say(f"Leaving out {case.selector} + {case.precoder}: {error}")
    if not study:
        raise ValueError("no case is left to run.")

    options.output.mkdir(parents=True, exist_ok=True)
    with open_workers(options.workers, options.scheduler) as workers:
        rows = sweep(study, options.output / "checkpoint.jsonl", workers, channels)
    write_csv(options.output / "results.csv", rows)
    if options.json:
        opt.print_json(rows)
    else:
        print(format_table(rows, {key: column for key, column in _COLUMNS.items() if key in rows[0]}), flush=True)

    def name(row: Row) -> str:
        return case_name(row) + f" ({row['antennas']}, {row['users']})" * (len(sizes) > 1)

    save_plot(options.output / "results.png", *(Panel("", rows, y, name=name) for y in ("throughput", "predicted_ber")))
    opt.say(f"Saved results.csv and results.png in {options.output}")
