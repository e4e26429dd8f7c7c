"""The flags and the output that `tx` and `rx` share."""

from __future__ import annotations

import argparse
import contextlib
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..radios.devices import drivers
from ..radios.radio import DEFAULT_RECEIVE_GAIN
from ..settings import RadioSettings
from ..stations.options import StationSettings
from . import _options as opt
from ._settings import add_link_settings, add_setting, add_settings

if TYPE_CHECKING:
    from ..stations.running import Callbacks, Result


def path(text: str) -> Path:
    """Return a flag's path. `-` stands for a standard stream, and `./-` for a file."""
    return Path(text).absolute() if Path(text) == Path("-") and text != "-" else Path(text)


def add_radio_flags(parser: argparse.ArgumentParser, transmits: bool) -> None:
    """Add the flags of a radio that transmits, or of one that receives."""
    group = parser.add_argument_group("the radio")
    add_setting(group, RadioSettings, "radio", choices=drivers(transmits))
    add_settings(group, RadioSettings, leave_out=("radio", "gain"))
    usual_gain = "" if transmits else f" (default: {DEFAULT_RECEIVE_GAIN:g})"
    add_setting(group, RadioSettings, "gain", help=RadioSettings.declared()["gain"].help + usual_gain)


def add_station_flags(parser: argparse.ArgumentParser, transmits: bool) -> None:
    """Add the flags that both ends of a link have."""
    add_link_settings(parser)
    add_radio_flags(parser, transmits)
    add_setting(parser, StationSettings, "record", type=path, metavar="FILE")
    add_setting(parser, StationSettings, "feedback", metavar="ADDRESS")
    add_setting(parser, StationSettings, "air", metavar="ADDRESS")
    add_setting(parser, StationSettings, "seconds")
    add_setting(parser, StationSettings, "tun", metavar="ADDRESS/PREFIX")
    add_setting(parser, StationSettings, "tun_name", metavar="NAME")
    add_setting(parser, StationSettings, "key", type=Path, metavar="FILE")
    opt.add_switch(parser, "--json", "print the final statistics as JSON")


def _show(line: str) -> None:
    """On a terminal, write over the last line of progress."""
    if sys.stderr.isatty():
        print("\r\033[K" + line[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
    elif line:
        opt.say(line)


def _say(text: str) -> None:
    _show("")
    opt.say(text)


@contextlib.contextmanager
def printing() -> Iterator[Callbacks]:
    """Give the callbacks that print a station's progress and notices."""
    from ..stations.running import Callbacks

    try:
        yield Callbacks(notice=_say, progress=_show, trouble=lambda cause: _say(f"gr-mpe: {cause}"))
    finally:
        _show("")


def report(result: Result, as_json: bool) -> int:
    """Print how a run ended, and return the exit status."""
    if as_json:
        opt.print_json({**result.stats, "failures": result.failures})
    else:
        print(result.summary)
    sys.stdout.flush()
    for failure in result.failures:
        opt.say(f"gr-mpe: {failure}")
    return 1 if result.failures else 0
