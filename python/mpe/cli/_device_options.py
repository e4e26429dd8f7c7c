"""The flags that choose and tune a real radio."""

import argparse

from ..radios.devices import DEVICES
from ..radios.radio import Radio
from ..radios.tuning import Tuning
from . import _options as opt

_DEFAULT_RECEIVE_GAIN = 20.0


def add_device_options(parser: argparse.ArgumentParser, transmits: bool) -> None:
    """Add the flags of a radio that transmits, or of one that receives."""
    group = parser.add_argument_group("the radio")
    drivers = [name for name, kind in DEVICES.items() if kind.abilities.transmits or not transmits]
    opt.add_value(group, "--radio", str, "uhd", "its driver", choices=drivers)
    examples = "type=b200 or " + ("addr0=...,addr1=..." if transmits else "driver=rtlsdr")
    opt.add_value(group, "--device", str, "", f"device arguments, such as {examples}")
    opt.add_value(group, "--frequency", opt.positive, None, "the carrier in Hz")
    default = "" if transmits else f" (default: {_DEFAULT_RECEIVE_GAIN:g})"
    opt.add_value(group, "--gain", opt.real(), None, f"in dB{default}")
    opt.add_value(group, "--port", str, "", "the antenna port, such as TX/RX")
    opt.add_value(group, "--subdev", str, "", "the subdevice specification of each USRP motherboard")
    opt.add_value(group, "--reference", str, "", "the source of clock and PPS, such as external")
    opt.add_value(group, "--clock-source", str, "", "the source of the 10 MHz clock alone")
    opt.add_value(group, "--time-source", str, "", "the source of PPS alone")


def make_radio(options: argparse.Namespace, transmits: bool) -> Radio:
    """Return the radio that the flags ask for, not yet opened."""
    if transmits and (options.frequency is None or options.gain is None):
        raise ValueError("transmitting needs an explicit --frequency and --gain, on a band that you may use.")
    if options.frequency is None:
        raise ValueError("receiving needs the transmitter's --frequency, or a capture as --input.")
    settings = {name: getattr(options, name) for name in Tuning._fields}
    if options.gain is None:
        settings["gain"] = _DEFAULT_RECEIVE_GAIN
    return DEVICES[options.radio](Tuning(**settings))
