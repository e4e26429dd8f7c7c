"""Flags of `link`."""

import argparse
from pathlib import Path
from typing import Any

from ..planning.rates import CODE_CHOICES
from . import _options as opt
from . import _settings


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
