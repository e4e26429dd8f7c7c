"""`gr-mpe bench`."""

import argparse
import importlib

from ..studies.tables import format_table
from . import _options as opt

SECTIONS = (
    "solver",
    "scaling",
    "quality",
    "batches",
    "capacity",
    "tracking",
    "coding",
    "streams",
    "ofdm",
    "band",
    "delivery",
    "reports",
    "memory",
    "real_time",
    "processes",
    "endurance",
)
_NEED_GNU_RADIO = ("coding", "streams", "ofdm", "band", "delivery", "memory", "real_time", "processes")
_USUAL = tuple(section for section in SECTIONS if section != "endurance")  # which takes five minutes
_COLUMNS = {
    "name": ("", "s"),
    "value": ("measured", ".4g"),
    "target": ("target", "s"),
    "verdict": ("", "s"),
    "detail": ("", "s"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    summary = f"run some of: {', '.join(SECTIONS)} (default: all but endurance)"
    opt.add_list(parser, "--only", opt.one_of("section", SECTIONS), None, summary)
    opt.add_switch(parser, "--quick", "a tenth of the work, with noisy results")
    opt.add_switch(parser, "--json", "print the results as JSON")


def run(options: argparse.Namespace) -> None:
    rows = []
    for section in options.only or _USUAL:
        try:
            module = importlib.import_module(f"..bench.{section}", __package__)
        except ImportError as error:
            if options.only or section not in _NEED_GNU_RADIO:
                raise
            opt.say(f"Leaving out {section}: {error}")
            continue
        for result in module.measure(0.1 if options.quick else 1.0):
            opt.say(f"Measured {result.name}")
            rows.append({"section": section, **result.row()})
    if options.json:
        opt.print_json(rows)
    else:
        print(format_table(rows, _COLUMNS))
