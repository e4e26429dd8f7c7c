"""`gr-mpe export`."""

import argparse
from pathlib import Path

from ..io.exports import check_name, export_fields, save_export
from . import _options as opt


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "records", type=Path, nargs="+", metavar="RECORD", help="a transmitter's and its receivers' are combined"
    )
    parser.add_argument("output", type=Path, metavar="FILE", help="its name ends in .mat, .npz or .h5")
    parser.add_argument(
        "--run",
        type=opt.whole(0),
        nargs="+",
        action="extend",
        dest="runs",
        metavar="N",
        help="the runs to export, counted from 0; link makes one for each draw (default: all, end to end)",
    )
    opt.add_switch(parser, "--align", "line up each report's phase and delay with that user's report before")
    opt.add_switch(parser, "--unit-noise", "take out the receivers' gains: scale each user to a noise of 1")


def run(options: argparse.Namespace) -> None:
    output = options.output
    check_name(output)
    if output.resolve() in {path.resolve() for path in options.records}:
        raise ValueError(f"the export {output} would overwrite a record. Give another name.")
    fields = export_fields(options.records, options.runs, options.align, options.unit_noise)
    save_export(output, fields)
    times, subcarriers, users, antennas = fields["H"].shape
    print(
        f"Wrote {output}: {times:,} time(s) from {len(set(fields['run'].tolist())):,} run(s), {subcarriers:,} "
        f"subcarrier(s), {users:,} user(s) and {antennas} antenna(s). {fields['missing'].sum():,} report(s) missing."
    )
