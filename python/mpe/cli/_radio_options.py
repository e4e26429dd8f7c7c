"""Flags and habits that `link`, `tx` and `rx` share."""

import argparse
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import _interrupts
from ..planning.rates import CODE_CHOICES
from . import _options as opt
from . import _settings
from ._device_options import add_device_options


def add_link_settings(parser: argparse.ArgumentParser) -> None:
    """Add the flags that both ends must agree on."""
    _settings.add_link_settings(parser)
    opt.add_value(parser, "--record", Path, None, "add estimates, plans and results to this record", metavar="FILE")


def given_settings(options: argparse.Namespace, stored: dict[str, Any] | None = None) -> dict[str, Any]:
    """Return the link settings that were given, over those that a capture has `stored`."""
    return _settings.given_link_settings(options, stored)


def add_scheduling_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how the transmitting end treats its users."""
    summary = "the payload's; auto picks each user's (default: none, but auto for files)"
    opt.add_value(parser, "--code", str, None, summary, choices=CODE_CHOICES)
    opt.add_switch(parser, "--fair", "select with proportional fairness")
    opt.add_switch(parser, "--no-predict", "use each user's newest report as it is, instead of predicting its channel")


def add_station_options(parser: argparse.ArgumentParser, transmits: bool) -> None:
    """Add the flags of one end of a link."""
    add_link_settings(parser)
    add_device_options(parser, transmits)
    opt.add_value(
        parser, "--feedback", str, "tcp://127.0.0.1:5555", "the transmitter's address for estimates", metavar="ADDRESS"
    )
    opt.add_value(
        parser,
        "--air",
        str,
        "tcp://127.0.0.1:5600",
        "with --simulate: user 0's samples, and so on up",
        metavar="ADDRESS",
    )
    opt.add_value(parser, "--seconds", opt.positive, None, "stop after this long (default: at Ctrl-C)")
    opt.add_switch(parser, "--json", "print the final statistics as JSON")


def true_rate(rate: float, wanted: float) -> float:
    """Return the rate that a radio really runs at, and say so if it differs."""
    if abs(rate / wanted - 1) > 1e-6:
        opt.say(f"The radio runs at {rate:.9g} samples a second, not {wanted:.9g}. Give the other end that rate.")
    return rate


def watch(
    seconds: float | None, finished: Callable[[], Any], describe: Callable[[], str], trouble: Callable[[], str]
) -> str:
    """Say what has changed once a second, until the work is finished, the time is up, or Ctrl-C.

    `trouble` gives the cause of anything that is wrong, which is said again now and then. The
    result says what cut the work short, or is empty.
    """
    began = spoke = checked = time.monotonic()
    said = ""
    try:
        while not finished():
            if seconds is not None and time.monotonic() > began + seconds:
                return f"the time of --seconds {seconds:g} ran out"
            time.sleep(0.02)
            _interrupts.check()
            if time.monotonic() > spoke + 1 and (line := describe()) != said:
                spoke, said = time.monotonic(), line
                _show(line)
            if time.monotonic() > checked + 2:
                checked = time.monotonic()
                if cause := trouble():
                    _show("")
                    opt.say(f"gr-mpe: {cause}")
                    checked += 8
    except KeyboardInterrupt:
        return "this end was told to stop"
    finally:
        _show("")
    return ""


def _show(line: str) -> None:
    """On a terminal, write over the last line of progress."""
    if sys.stderr.isatty():
        print("\r\033[K" + line[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
    elif line:
        opt.say(line)
