"""Tuning, against a stand-in that has the methods of gr-uhd's blocks and no others."""

from unittest import mock

import pytest
from gnuradio import uhd
from gnuradio.mpe.radios.usrp import Tuning, Usrp


def stand_in(monkeypatch, name, tuned):
    radio = mock.Mock(spec=getattr(uhd, name))
    radio.get_num_mboards.return_value, radio.get_center_freq.return_value = 2, tuned
    radio.get_time_now.return_value = uhd.time_spec(1.0)
    monkeypatch.setattr(uhd, name, factory := mock.Mock(return_value=radio))
    return factory, radio


def test_all_transmit_channels_tune_at_one_time_on_one_time_base(monkeypatch):
    factory, radio = stand_in(monkeypatch, "usrp_sink", 2.4e9)
    Usrp(Tuning("a", 2.4e9, 10, "TX/RX", "A:0 B:0", "external")).open_sink(None, 4, 1e6, burst=True)
    _, streams, length_tag = factory.call_args.args
    assert (list(streams.channels), length_tag) == ([0, 1, 2, 3], "packet_len")
    calls = [name for name, _, _ in radio.method_calls if name.startswith(("set", "clear"))]
    first = calls.index("set_time_unknown_pps")
    assert calls[:first].count("set_time_source") == 2
    assert calls[first + 1 : first + 7] == ["set_command_time", *["set_center_freq"] * 4, "clear_command_time"]
    assert radio.set_command_time.call_args.args[0].get_real_secs() > 1.0


def test_a_frequency_that_the_radio_replaces_is_refused(monkeypatch):
    stand_in(monkeypatch, "usrp_source", 6e9)
    with pytest.raises(ValueError, match="cannot tune to 2.4e\\+10 Hz"):
        Usrp(Tuning("a", 24e9, 10)).open_source(0, 1e6)
