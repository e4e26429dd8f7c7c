"""The flags of every command that reads a channel file."""

import argparse
import re
from pathlib import Path

import numpy as np

from .._arrays import ComplexArray, IntArray
from .._checks import shown
from ..channels.emptiness import FAINT_DB
from ..io.channels import load_channels
from ..io.channels.choice import CHOOSABLE
from ..io.channels.options import Options
from ..io.channels.text.reader import LAYOUTS
from ._options import add_switch, add_value, argument, say, whole

_AXES = "s snapshot, f subcarrier, u user, a antenna, c real and imaginary part"
_MOST_PLACES = 10_000_000


def _places(text: str) -> IntArray:
    """Expand numbers and ranges, first:last or first:last:step."""
    ranges = []
    for part in text.split(","):
        found = re.fullmatch(r" *(\d{1,9})(?::(\d{1,9})(?::([1-9]\d{0,8}))?)? *", part)
        if not found:
            raise ValueError(f"{shown(part)} must be a whole number, first:last or first:last:step.")
        first, last, step = found.groups()
        ranges.append(range(int(first), int(last or first) + 1, int(step or 1)))
    if not all(ranges) or sum(map(len, ranges)) > _MOST_PLACES:
        raise ValueError(f"ranges must rise, and hold at most {_MOST_PLACES:,} numbers, but got {shown(text)}.")
    return np.concatenate([np.arange(each.start, each.stop, each.step) for each in ranges])


def add_file_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `load_channels`."""
    group = parser.add_argument_group("reading a channel file")
    add_value(group, "--variable", str, None, "the array to read, or RE,IM for one in two parts")
    add_value(group, "--axes", str, None, f"a letter per axis: {_AXES}")
    shape = argument(lambda text: [whole(-1)(size) for size in re.split("[x, ]+", text.strip("() "))])
    add_value(group, "--shape", shape, None, "USERS,ANTENNAS, to cut a raw file or a flat list into snapshots")
    add_value(group, "--layout", str, None, "what a text file's columns are", choices=LAYOUTS)
    add_value(group, "--decimal", str, None, "a text file's decimal mark: . or ,")
    add_value(group, "--skip-rows", whole(0), 0, "lines to pass over at the top of a text file")
    for flag, what in ("--header", "first row names its columns"), ("--index", "first column numbers its rows"):
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=f"whether a text file's {what}")
    add_value(group, "--dtype", str, None, "a raw file's sample type (default: complex64)")
    group = parser.add_argument_group("choosing from it, by lists such as 0,2 or 10:118:4, from 0 and with both ends")
    for name in CHOOSABLE:
        add_value(group, f"--keep-{name}", argument(_places), None, f"the {name} to use", metavar="LIST")
    add_switch(group, "--flat", "make each subcarrier of a band a snapshot")
    add_switch(group, "--skip-empty", f"leave out snapshots and subcarriers that are {FAINT_DB} dB below the rest")


def read_channels(path: Path, options: argparse.Namespace) -> ComplexArray:
    """Load a channel file, and say how it was understood."""
    keywords = {name: getattr(options, name) for name in (*vars(Options()), "flat", "skip_empty")}
    H = load_channels(path, **keywords, **{name: getattr(options, f"keep_{name}") for name in CHOOSABLE})
    band = f" on {H.shape[1]:,} subcarrier(s)" if H.ndim == 4 else ""
    say(f"Read {len(H):,} snapshot(s) of {H.shape[-2]:,} user(s) and {H.shape[-1]} antenna(s){band}.")
    return H


def read_flat_channels(path: Path, options: argparse.Namespace) -> ComplexArray:
    """Load a channel file for a command that takes no band."""
    cure = "but this command takes flat channels. Add --flat to make each subcarrier a snapshot, or use sweep or link."
    if "f" in (options.axes or "") and not options.flat:
        raise ValueError(f"--axes {options.axes} keeps a band, {cure}")
    H = read_channels(path, options)
    if H.ndim == 4:
        raise ValueError(f"{path} holds a band, {cure}")
    return H
