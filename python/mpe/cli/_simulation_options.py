"""The flags that set up the simulated radio, for `link` and `tx --simulate`."""

import argparse
from typing import Any

from ..channels.queue_depths import MAX_QUEUE_DEPTH, QUEUE_DEPTHS
from ..studies.link import impairments as link_impairments
from . import _options as opt

NAMES = (*link_impairments.IMPAIRMENTS, "doppler", "feedback_loss", "snr", "seed", "air")  # of no meaning on air


def _depth(text: str) -> int:
    return QUEUE_DEPTHS[text] if text in QUEUE_DEPTHS else opt.whole(0, MAX_QUEUE_DEPTH)(text)


def add_simulation_options(parser: argparse.ArgumentParser) -> Any:
    """Add them, and return their group."""
    group = parser.add_argument_group("the simulated radio")
    for flag, kind, default, summary in (
        ("--carrier-offset", opt.real(0), None, "the largest, in Hz (default: 12e3, or less at a low symbol rate)"),
        ("--clock-offset", opt.real(0, 100), 5.0, "the largest, in ppm"),
        ("--linewidth", opt.real(0), None, "of each user's phase noise, in Hz (default: 1, or less likewise)"),
        ("--skew", opt.real(0), None, "each antenna's largest, in seconds (default: 10e-9, or less at a high rate)"),
        ("--delay-spread", opt.real(0), 0.0, "of the echoes, in seconds rms"),
        ("--path-loss", opt.real(0, 100), 0.0, "each user's is drawn from 0 to this many dB"),
        ("--iq-image", opt.real(-100, 0), None, "the image that IQ imbalance makes at each end, in dB below 0"),
        ("--leakage", opt.real(-100, 0), None, "each transmit antenna's carrier leakage, in dB below 0"),
        ("--compression", opt.real(-20, 100), None, "the amplifiers' back-off from saturation, in dB"),
        ("--queue-depth", _depth, 0, f"samples queued in the radio, or one of: {', '.join(QUEUE_DEPTHS)}"),
    ):
        opt.add_value(group, flag, kind, default, summary)
    return group


def impairments(options: argparse.Namespace, symbol_rate: float) -> dict[str, Any]:
    """Return the arguments of `simulated_radio`."""
    return link_impairments.impairments(vars(options), symbol_rate)


def given(options: argparse.Namespace) -> list[str]:
    """Return the flags of these, and of the command's own for the simulation, that were set to have an effect."""
    names = (name for name in (*link_impairments.IMPAIRMENTS, "doppler", "feedback_loss") if name != "clock_offset")
    return ["--" + name.replace("_", "-") for name in names if getattr(options, name, None)]


describe = link_impairments.describe
