"""`gr-mpe precode`."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import ComplexArray, IntArray
from ..channels.emptiness import FAINT_DB, empty_matrices
from ..channels.fading import unit_power
from ..io import designs
from ..planning.csi import Csi
from ..planning.planner import Planner
from ..precoding import Precoding, peak_amplitude
from ..selection import throughput
from ..selection.schemes import Scheme
from ..settings import PlanningSettings
from ..studies.snapshots import known_part, refuse_peak, warn_of_empty
from ..studies.tables import format_table
from . import _options as opt
from ._file_options import add_file_options, read_channels

_COLUMNS = {
    "user": ("user", "d"),
    "error_probability": ("error probability", ".3e"),
    "share": ("share of power", ".1%"),
    "angle": ("tap (degrees)", ".1f"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="channels, in any format that load_channels reads")
    level = parser.add_mutually_exclusive_group()
    opt.add_value(level, "--snr", opt.real(-60, 100), 15.0, "in dB, relative to the snapshot's mean entry power")
    opt.add_value(level, "--noise", opt.positive, None, "the noise variance, in the file's own units")
    opt.add_value(
        parser, "--snapshot", opt.whole(0), None, "which to use, from 0 (default: the first that is not empty)"
    )
    opt.add_scheme(parser)
    opt.add_value(parser, "--power", opt.positive, 1.0, "the limit on sum |U|^2; on a band, on its mean")
    opt.add_value(parser, "--peak", opt.positive, None, "the limit on each antenna's amplitude")
    opt.add_value(parser, "--estimate-error", opt.real(0), 0.0, "the channel's error variance, in the file's own units")
    opt.add_value(parser, "--max-users", opt.whole(1), None, "serve no more than this many")
    opt.add_value(
        parser, "--frame-bits", opt.whole(1, 10**9), 100, "throughput counts error-free frames of this length"
    )
    opt.add_value(parser, "--output", Path, None, "save the design as .npz, .mat or .json", metavar="FILE")
    opt.add_switch(parser, "--json", "print the design as JSON")
    add_file_options(parser)


def _snapshot(snapshots: ComplexArray, asked: int | None) -> ComplexArray:
    """Return a copy of the snapshot to design for, and say which it is."""
    empty = empty_matrices(snapshots).reshape(len(snapshots), -1).all(axis=1)
    place = int(np.argmin(empty)) if asked is None else _checks.integer("--snapshot", asked, 0, len(snapshots) - 1)
    if not snapshots[place].any():
        raise ValueError(f"every channel of snapshot {place} is zero. Choose another with --snapshot.")
    if empty[place]:
        opt.say(
            f"gr-mpe: warning: snapshot {place} looks empty: it is over {FAINT_DB} dB below the rest, as an unused "
            "subcarrier is. This design may be for noise. Choose another with --snapshot."
        )
    elif asked is None and place:
        opt.say(f"gr-mpe: warning: the first {place:,} snapshot(s) look empty, so using {place}. See --snapshot.")
    elif asked is None and len(snapshots) > 1:
        opt.say("Using snapshot 0. --snapshot chooses another.")
    warn_of_empty(snapshots[place : place + 1])
    return snapshots[place].copy()


def run(options: argparse.Namespace) -> None:
    if options.output and options.output.exists() and options.output.samefile(options.file):
        raise ValueError("--output names the channel file itself. Choose another name.")
    snapshot = _snapshot(read_channels(options.file, options), options.snapshot)
    H, is_band, (K, M) = known_part(snapshot), snapshot.ndim == 3, snapshot.shape[-2:]
    if is_band:
        refuse_peak(options.peak)
    rms = np.abs(H).max() / np.abs(unit_power(H)).max()
    noise = options.noise or _checks.noise_at(options.snr) * options.power * rms**2
    scheme = Scheme(options.selector, options.precoder, options.modulation)
    if scheme.warning():
        opt.say(f"gr-mpe: warning: {scheme.warning()}")
    settings = PlanningSettings(
        *scheme,
        frame_bits=options.frame_bits,
        power=options.power,
        peak=options.peak,
        max_users=scheme.max_users(M, K, options.max_users),
    )
    plan = Planner(settings, independent=True).plan(Csi.of(H, noise, options.estimate_error))
    design = plan.precoding
    if design is None:
        raise ValueError(f"the selector {scheme.selector} chose nobody.")
    saved = designs.with_gaps(design, snapshot.any(axis=(1, 2))) if is_band else design
    users = plan.users
    users = users if options.keep_users is None else options.keep_users[users]  # as the file numbers them
    fields = designs.design_fields(users, saved, noise, str(scheme.selector), str(scheme.precoder))
    if options.output:
        designs.save_design(options.output, fields)
        opt.say(f"Saved the design as {options.output}")
    if options.json:
        opt.print_json(fields)
        return
    served = f"{len(set(users))} of {K:,} users from {M} antennas" + f" on {len(H):,} subcarriers" * is_band
    print(f"{options.selector} + {options.precoder} serves {served}\n")
    _print(users, design, options.frame_bits)


def _print(users: IntArray, design: Precoding, frame_bits: int) -> None:
    is_band, powers = design.U.ndim == 3, np.sum(np.abs(design.U.reshape(-1, len(users))) ** 2, axis=0)
    errors = design.error_probability.reshape(-1, len(users)).mean(axis=0)
    columns: dict[str, Any] = {"user": users, "error_probability": errors, "share": powers / powers.sum()}
    if not is_band:
        columns["angle"] = np.round(np.angle(design.taps, deg=True), 1) + 0.0
    rows = [dict(zip(columns, row)) for row in zip(*columns.values())]
    print(format_table(rows, {key: _COLUMNS[key] for key in columns}))
    print(f"\nThroughput: {throughput(errors, frame_bits):.2f} bits per channel use")
    print("Each figure is a mean over the band." if is_band else f"Peak amplitude: {peak_amplitude(design.U):.3f}")
    if floors := np.count_nonzero(design.error_floor):
        where = f" on {floors:,} subcarrier(s)" * is_band
        print(f"Error floor{where}: some user would make errors even without noise. Serve fewer users.")
