"""The flags that set up the simulated radio, for `link` and `tx --simulate`."""

import argparse
from typing import Any

from ..channels.queue_depths import MAX_QUEUE_DEPTH, QUEUE_DEPTHS
from . import _options as opt

# A default, and the share of the symbol rate (or of a symbol's length) to which it shrinks rather than break the link.
_CARRIER_OFFSET, _LINEWIDTH, _SKEW = (12e3, 0.024), (1.0, 2e-5), (10e-9, 0.02)
_IN_DB = ("iq_image", "compression", "leakage", "path_loss")
_AS_GIVEN = ("clock_offset", "delay_spread", *_IN_DB, "queue_depth")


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
    fitted = {
        "carrier_offset": min(_CARRIER_OFFSET[0], _CARRIER_OFFSET[1] * symbol_rate),
        "linewidth": min(_LINEWIDTH[0], _LINEWIDTH[1] * symbol_rate),
        "skew": min(_SKEW[0], _SKEW[1] / symbol_rate),
    }
    flags = {name: getattr(options, name) for name in (*fitted, *_AS_GIVEN)}
    return fitted | {name: value for name, value in flags.items() if value is not None}


def given(options: argparse.Namespace) -> list[str]:
    """Return the flags of these, and of the command's own for the simulation, that were set to have an effect."""
    names = ("carrier_offset", "linewidth", "skew", *_AS_GIVEN[1:], "doppler", "feedback_loss")
    return ["--" + name.replace("_", "-") for name in names if getattr(options, name, None)]


def describe(values: dict[str, Any]) -> str:
    """Return what a simulation assumes of its room and its oscillators."""
    return (
        f"delay spread {1e9 * values['delay_spread']:g} ns, skew within {1e9 * values['skew']:g} ns, "
        f"carrier within {values['carrier_offset']:g} Hz, clock within {values['clock_offset']:g} ppm, "
        f"linewidth {values['linewidth']:g} Hz"
    ) + "".join(f", {name.replace('_', ' ')} {values[name]:g} dB" for name in _IN_DB if values.get(name))
