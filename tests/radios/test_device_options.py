import argparse

import pytest
from gnuradio.mpe.cli._settings import given
from gnuradio.mpe.cli._stations import add_radio_flags
from gnuradio.mpe.radios.devices import make_radio
from gnuradio.mpe.radios.soapy import Soapy
from gnuradio.mpe.radios.usrp import Usrp
from gnuradio.mpe.settings import RadioSettings


def radio(flags, transmits):
    parser = argparse.ArgumentParser()
    add_radio_flags(parser, transmits)
    return make_radio(RadioSettings(**given(parser.parse_args(flags.split()), RadioSettings)), transmits)


def test_the_radio_is_a_usrp_unless_a_receiver_asks_for_soapy():
    assert isinstance(radio("--frequency 9e8", transmits=False), Usrp)
    assert isinstance(radio("--frequency 9e8 --radio soapy --device driver=hackrf", transmits=False), Soapy)
    with pytest.raises(SystemExit):
        radio("--frequency 9e8 --gain 0 --radio soapy --device driver=hackrf", transmits=True)
    with pytest.raises(ValueError, match="soapy"):
        make_radio(RadioSettings("soapy", "driver=hackrf", 9e8, 0), transmits=True)


@pytest.mark.parametrize(("flags", "transmits"), [("--gain 3", True), ("--frequency 9e8", True), ("", False)])
def test_there_is_no_default_frequency_or_transmit_gain(flags, transmits):
    with pytest.raises(ValueError, match="`frequency`"):
        radio(flags, transmits)
