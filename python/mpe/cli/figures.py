"""`gr-mpe figures`."""

import argparse

from ..studies.figures import make_figures
from ..studies.sweep.workers import open_workers
from ..studies.tables import format_table
from . import _options as opt
from .sweep import add_worker_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    opt.add_switch(parser, "--quick", "few draws: about half a minute, with wide confidence bounds")
    opt.add_value(parser, "--seed", opt.whole(0), 0, "the same seed gives the same results")
    add_worker_options(parser, "results/figures")


def run(options: argparse.Namespace) -> None:
    options.output.mkdir(parents=True, exist_ok=True)
    with open_workers(options.workers, options.scheduler) as workers:
        claims = make_figures(options.output, options.quick, options.seed, workers)
    print(format_table(claims, {"claim": ("", "s"), "paper": ("paper", "s"), "ours": ("ours", ".2f")}), flush=True)
    opt.say(f"Saved five figures, as PNG and CSV, in {options.output}")
