"""`gr-mpe precode`."""

import argparse
from pathlib import Path

import numpy as np

from ..io.designs import save_design
from ..precoding import peak_amplitude
from ..selection import throughput
from ..settings import PlanningSettings, RoomSettings
from ..streams import MAX_BITS
from ..studies.snapshot_design import DEFAULT_SNR, SnapshotDesign, design_for_snapshot
from ..studies.tables import format_table
from . import _options as opt
from ._file_options import add_file_options, read_channels
from ._settings import add_setting, given

_COLUMNS = {
    "user": ("user", "d"),
    "bits": ("bits", "d"),
    "error_probability": ("error probability", ".3e"),
    "share": ("share of power", ".1%"),
    "angle": ("tap (degrees)", ".1f"),
}


def _bit_counts(text: str) -> list[int]:
    return [opt.whole(1, MAX_BITS)(part) for part in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="channels, in any format that load_channels reads")
    level = parser.add_mutually_exclusive_group()
    add_setting(
        level, RoomSettings, "snr", default=DEFAULT_SNR, help="in dB, relative to the snapshot's mean entry power"
    )
    opt.add_value(level, "--noise", opt.positive, None, "the noise variance, in the file's own units")
    opt.add_value(
        parser, "--snapshot", opt.whole(0), None, "which to use, from 0 (default: the first that is not empty)"
    )
    opt.add_scheme(parser)
    summary = f"in a PAM symbol, 1 to {MAX_BITS}: one number, or one for each user, apart or with commas"
    parser.add_argument("--bits", nargs="+", type=_bit_counts, help=summary)
    for name in ("power", "peak", "max_users", "frame_bits"):
        add_setting(parser, PlanningSettings, name)
    opt.add_value(parser, "--estimate-error", opt.real(0), 0.0, "the channel's error variance, in the file's own units")
    opt.add_value(parser, "--output", Path, None, "save the design as .npz, .mat or .json", metavar="FILE")
    opt.add_switch(parser, "--json", "print the design as JSON")
    add_file_options(parser)


def _print(design: SnapshotDesign, planning: PlanningSettings) -> None:
    U = design.precoding.U
    served = f"{len(set(design.users))} of {design.offered:,} users from {U.shape[-2]} antennas"
    if design.is_band:
        served += f" on {len(U):,} subcarriers"
    print(f"{planning.selector} + {planning.precoder} serves {served}\n")
    rows = design.rows()
    print(format_table(rows, {key: _COLUMNS[key] for key in rows[0]}))
    errors = np.array([row["error_probability"] for row in rows])
    print(f"\nThroughput: {throughput(errors, planning.frame_bits, design.bits):.2f} bits per channel use")
    if design.is_band:
        print("Each figure is a mean over the band.")
    else:
        print(f"Peak amplitude: {peak_amplitude(U, design.bits):.3f}")
    if floors := np.count_nonzero(design.precoding.error_floor):
        where = f" on {floors:,} subcarrier(s)" if design.is_band else ""
        print(f"Error floor{where}: some user would make errors even without noise. Serve fewer users.")


def run(options: argparse.Namespace) -> None:
    if options.output and options.output.exists() and options.output.samefile(options.file):
        raise ValueError("--output names the channel file itself. Choose another name.")
    snapshots = read_channels(options.file, options)
    planning = PlanningSettings(**given(options, PlanningSettings))
    keywords = opt.keywords_for(design_for_snapshot, options)
    if options.bits:
        keywords["bits"] = [count for counts in options.bits for count in counts]
    design = design_for_snapshot(snapshots, planning, **keywords)
    if options.snapshot is None and design.snapshot == 0 and len(snapshots) > 1:
        opt.say("Using snapshot 0. --snapshot chooses another.")
    if options.output:
        save_design(options.output, design.fields)
        opt.say(f"Saved the design as {options.output}")
    if options.json:
        opt.print_json(design.fields)
    else:
        _print(design, planning)
