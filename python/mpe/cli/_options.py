"""Flags and output that several subcommands share."""

import argparse
import json
import math
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .. import _checks
from .._arrays import ComplexArray
from ..files import load_channels
from ..files.options import Options
from ..files.records import plain
from ..files.text_files import LAYOUTS
from ..precoding import MODULATIONS, PRECODERS, precoder_named
from ..selection import SELECTORS, selector_named
from ..selection.cases import Case, pairings
from ..studies.snapshots import shuffled_snapshots

_MOST_VALUES = 10_000
_OWN = "or your own as file.py:function or module:function"
_AXES = "s snapshot, f subcarrier, u user, a antenna, c real and imaginary part"
CASE_COLUMNS = {
    "selector": ("selector", "s"),
    "precoder": ("precoder", "s"),
    "modulation": ("modulation", "s"),
    "snr_db": ("SNR dB", "g"),
    "users_served": ("users served", ".2f"),
}


def _argument(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return convert(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def _float(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def whole(low: int, high: int = 2**63 - 1) -> Callable[[str], int]:
    """Return a parser for a whole number in a range."""
    return _argument(lambda text: _checks.integer("it", int(text) if text.isdecimal() else _float(text), low, high))


def real(low: float = -math.inf, high: float = math.inf) -> Callable[[str], float]:
    """Return a parser for a finite number in a range."""
    return _argument(lambda text: _checks.number("it", _float(text), low, high))


positive = _argument(lambda text: _checks.positive("it", _float(text)))


selector, precoder = _argument(selector_named), _argument(precoder_named)


def one_of(name: str, options: Sequence[str]) -> Callable[[str], str]:
    """Return a parser for a name from a list."""
    return _argument(lambda text: _checks.choice(name, text, options))


def _expand(text: str) -> list[str]:
    """Expand a range, first:last:step, which includes its end."""
    if text.count(":") != 2 or ".py:" in text:
        return [text]
    first, last, step = map(real(), text.split(":"))
    if step <= 0 or not 0 <= (last - first) / step < _MOST_VALUES:
        raise argparse.ArgumentTypeError(f"{text} must be first:last:step, rising, with under {_MOST_VALUES:,} values.")
    return [f"{first + index * step:.12g}" for index in range(int((last - first) / step + 1e-9) + 1)]


class _Joined(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        before = getattr(namespace, self.dest)
        joined = [*(() if before is self.default else before), *(value for group in values for value in group)]
        setattr(namespace, self.dest, list(dict.fromkeys(joined)))


def add_list(
    parser: argparse.ArgumentParser, flag: str, item: Callable[[str], Any], default: Any, summary: str
) -> None:
    """Add a flag that takes values apart, with commas, as first:last:step, or by being repeated."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # so that -5:10:5 is a value, not a flag
    shown = f" (default: {' '.join(format(value, 'g') for value in default)})" if default else ""
    parser.add_argument(
        flag, nargs="+", action=_Joined, default=default, help=summary + shown,
        type=lambda text: [item(value) for part in text.split(",") for value in _expand(part)],
    )  # fmt: skip


def add_value(parser: Any, flag: str, kind: Callable[[str], Any], default: Any, summary: str, **more: Any) -> None:
    """Add a flag that takes one value."""
    shown = "" if default in (None, "") else " (default: %(default)s)"
    parser.add_argument(flag, type=kind, default=default, help=summary + shown, **more)


def add_switch(parser: Any, flag: str, summary: str) -> None:
    """Add a flag that takes no value."""
    parser.add_argument(flag, action="store_true", help=summary)


def add_comparison(parser: argparse.ArgumentParser, snrs: list[float]) -> None:
    """Add the flags of a command that compares cases over SNRs."""
    add_list(parser, "--snr", real(-60, 100), snrs, "in dB")
    add_list(parser, "--selector", selector, None, f"any of: {', '.join(SELECTORS)}, {_OWN}")
    add_list(parser, "--precoder", precoder, None, f"any of: {', '.join(PRECODERS)}, {_OWN}")
    add_list(parser, "--modulation", one_of("modulation", MODULATIONS), None, f"any of: {', '.join(MODULATIONS)}")
    add_value(parser, "--seed", whole(0), 0, "the same seed gives the same results")
    add_switch(parser, "--json", "print the results as JSON")


def add_case(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a command that runs one case."""
    add_value(parser, "--selector", selector, "phase-aware", f"one of: {', '.join(SELECTORS)}, {_OWN}")
    add_value(parser, "--precoder", precoder, "mpe", f"one of: {', '.join(PRECODERS)}, {_OWN}")
    add_value(parser, "--modulation", str, "bpsk", "auto gives each user one stream or two", choices=MODULATIONS)


def chosen_cases(options: argparse.Namespace, defaults: Sequence[Case]) -> list[Case]:
    """Return the cases that the flags ask for."""
    return pairings(options.selector, options.precoder, options.modulation, defaults)


def add_file_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `load_channels`."""
    group = parser.add_argument_group("reading a channel file")
    add_value(group, "--variable", str, None, "the array to read, or RE,IM for one in two parts")
    add_value(group, "--axes", str, None, f"a letter per axis: {_AXES}")
    shape = _argument(lambda text: [whole(-1)(size) for size in re.split("[x, ]+", text.strip("() "))])
    add_value(group, "--shape", shape, None, "USERS,ANTENNAS, to cut a raw file or a flat list into snapshots")
    add_value(group, "--layout", str, None, "what a text file's columns are", choices=LAYOUTS)
    add_value(group, "--decimal", str, None, "a text file's decimal mark: . or ,")
    add_value(group, "--skip-rows", whole(0), 0, "lines to pass over at the top of a text file")
    for flag, what in ("--header", "first row names its columns"), ("--index", "first column numbers its rows"):
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=f"whether a text file's {what}")
    add_value(group, "--dtype", str, None, "a raw file's sample type (default: complex64)")


def read_channels(path: Path, options: argparse.Namespace) -> ComplexArray:
    """Load a channel file, and say how it was understood."""
    H = load_channels(path, **{name: getattr(options, name) for name in vars(Options())})
    band = f" on {H.shape[1]:,} subcarrier(s)" if H.ndim == 4 else ""
    say(f"Read {len(H):,} snapshot(s) of {H.shape[-2]:,} user(s) and {H.shape[-1]} antenna(s){band}.")
    return H


def shuffled_channels(options: argparse.Namespace, users: int | None, antennas: int | None) -> ComplexArray:
    """Return the first users and antennas of flat `--channels`, at unit mean entry power, in a seeded order."""
    if "f" in (options.axes or ""):
        raise ValueError(
            f"--axes {options.axes} keeps a band, but this command takes flat channels. Write s for f to make each "
            "subcarrier a snapshot, or use sweep or link."
        )
    return shuffled_snapshots(read_channels(options.channels, options), users, antennas, options.seed)


def say(text: str) -> None:
    """Tell the user something that is not a result."""
    print(text, file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    """Print strict JSON, with null for NaN."""
    print(json.dumps(plain(value), indent=2))
