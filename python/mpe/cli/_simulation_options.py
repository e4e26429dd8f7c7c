"""The flags that set up the simulated radio, for `link` and `tx --simulate`."""

import argparse
from typing import Any

from ..settings import RoomSettings, stated_assumptions
from ..studies.link import impairments as link_impairments
from ._settings import add_settings

NAMES = (*link_impairments.IMPAIRMENTS, "doppler", "feedback_loss", "snr", "seed", "air")  # of no meaning on air


def add_simulation_options(parser: argparse.ArgumentParser) -> Any:
    """Add them, and return their group."""
    group = parser.add_argument_group("the simulated radio")
    add_settings(group, RoomSettings, leave_out=("snr", "doppler"))
    return group


def impairments(options: argparse.Namespace, symbol_rate: float) -> dict[str, Any]:
    """Return the arguments of `simulated_radio`."""
    return link_impairments.impairments(vars(options), symbol_rate)


def given(options: argparse.Namespace) -> list[str]:
    """Return the flags of these, and of the command's own for the simulation, that were set to have an effect."""
    names = (name for name in (*link_impairments.IMPAIRMENTS, "doppler", "feedback_loss") if name != "clock_offset")
    return ["--" + name.replace("_", "-") for name in names if getattr(options, name, None)]


describe = stated_assumptions
