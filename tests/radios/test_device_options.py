import argparse

import pytest
from gnuradio.mpe.cli._device_options import add_device_options, make_radio
from gnuradio.mpe.radios.soapy import Soapy
from gnuradio.mpe.radios.usrp import Usrp


def radio(flags, transmits):
    parser = argparse.ArgumentParser()
    add_device_options(parser, transmits)
    return make_radio(parser.parse_args(flags.split()), transmits)


def test_the_radio_is_a_usrp_unless_a_receiver_asks_for_soapy():
    assert isinstance(radio("--frequency 9e8", transmits=False), Usrp)
    assert isinstance(radio("--frequency 9e8 --radio soapy --device driver=hackrf", transmits=False), Soapy)
    with pytest.raises(SystemExit):
        radio("--frequency 9e8 --gain 0 --radio soapy --device driver=hackrf", transmits=True)


@pytest.mark.parametrize(("flags", "transmits"), [("--gain 3", True), ("--frequency 9e8", True), ("", False)])
def test_there_is_no_default_frequency_or_transmit_gain(flags, transmits):
    with pytest.raises(ValueError, match="--frequency"):
        radio(flags, transmits)
