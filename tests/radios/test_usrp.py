"""Tuning, against a stand-in that has the methods of gr-uhd's blocks and no others."""

from unittest import mock

import pytest
from gnuradio import uhd
from gnuradio.mpe.radios import usrp
from gnuradio.mpe.radios.usrp import Usrp
from gnuradio.mpe.settings import RadioSettings


def lock(locked):
    return uhd.sensor_value_t("Ref", locked, "locked", "unlocked")


def stand_in(monkeypatch, name, tuned=2.4e9, model="X310", boards=2, clock="external"):
    radio = mock.Mock(spec=getattr(uhd, name))
    radio.get_num_mboards.return_value, radio.get_center_freq.return_value = boards, tuned
    radio.get_usrp_info.return_value, radio.get_clock_source.return_value = {"mboard_id": model}, clock
    radio.get_mboard_sensor_names.return_value = ["ref_locked"]
    radio.get_mboard_sensor.return_value = lock(True)
    radio.get_time_now.return_value = uhd.time_spec(1.0)
    monkeypatch.setattr(uhd, name, factory := mock.Mock(return_value=radio))
    return factory, radio


def test_all_transmit_channels_tune_at_one_time_on_one_time_base(monkeypatch):
    factory, radio = stand_in(monkeypatch, "usrp_sink", 2.4e9)
    Usrp(RadioSettings("uhd", "a", 2.4e9, 10, "TX/RX", "A:0 B:0", "external")).open_sink(None, 4, 1e6, burst=True)
    _, streams, length_tag = factory.call_args.args
    assert (list(streams.channels), length_tag) == ([0, 1, 2, 3], "packet_len")
    calls = [name for name, _, _ in radio.method_calls if name.startswith(("set", "clear"))]
    first = calls.index("set_time_unknown_pps")
    assert calls[:first].count("set_time_source") == 2
    assert calls[first + 1 : first + 7] == ["set_command_time", *["set_center_freq"] * 4, "clear_command_time"]
    assert radio.set_command_time.call_args.args[0].get_real_secs() > 1.0
    assert radio.set_command_time.call_args.args[1] == radio.clear_command_time.call_args.args[0] == uhd.ALL_MBOARDS


def test_a_frequency_that_the_radio_replaces_is_refused(monkeypatch):
    stand_in(monkeypatch, "usrp_source", 6e9)
    with pytest.raises(ValueError, match="cannot tune to 2.4e\\+10 Hz"):
        Usrp(RadioSettings("uhd", "a", 24e9, 10)).open_source(0, 1e6)


@pytest.mark.parametrize(
    ("model", "sources", "clock", "pps"),
    [
        ("B210", {}, None, None),
        ("B210", {"reference": "external"}, "external", "external"),
        ("B210", {"clock_source": "external"}, "external", None),
        ("B210", {"reference": "external", "time_source": "internal"}, "external", "internal"),
        ("B200mini", {"reference": "external"}, "external", None),
        ("B205mini", {"time_source": "external"}, None, "external"),
    ],
)
def test_clock_and_pps_are_set_apart(monkeypatch, model, sources, clock, pps):
    _, radio = stand_in(monkeypatch, "usrp_source", model=model, boards=1)
    Usrp(RadioSettings("uhd", "a", 2.4e9, 10, **sources)).open_source(0, 1e6)
    assert radio.set_clock_source.call_args == (clock and mock.call(clock, 0))
    assert radio.set_time_source.call_args == (pps and mock.call(pps, 0))


def test_a_b200mini_is_refused_both_signals(monkeypatch):
    stand_in(monkeypatch, "usrp_source", model="B200mini", boards=1)
    with pytest.raises(ValueError, match="^a B200mini takes 10 MHz or PPS"):
        Usrp(RadioSettings("uhd", "a", 2.4e9, 10, clock_source="external", time_source="external")).open_source(0, 1e6)


def test_a_missing_pps_names_the_settings_for_10_mhz_alone(monkeypatch):
    _, radio = stand_in(monkeypatch, "usrp_sink", model="B210", boards=1)
    radio.set_time_unknown_pps.side_effect = RuntimeError("Board 0 may not be getting a PPS signal!")
    with pytest.raises(ValueError, match="`clock_source=external` `time_source=internal`"):
        Usrp(RadioSettings("uhd", "a", 2.4e9, 10, reference="external")).open_sink(None, 2, 1e6, burst=True)


def test_a_slow_lock_is_waited_for(monkeypatch):
    _, radio = stand_in(monkeypatch, "usrp_source", boards=1)
    monkeypatch.setattr(usrp, "_LOCK_SECONDS", 600)
    radio.get_mboard_sensor.side_effect = [lock(False), lock(False), lock(True)]
    Usrp(RadioSettings("uhd", "a", 2.4e9, 10, reference="external")).open_source(0, 1e6)
    assert radio.get_mboard_sensor.call_count == 3


def test_a_board_that_never_locks_is_named(monkeypatch):
    _, radio = stand_in(monkeypatch, "usrp_sink")
    monkeypatch.setattr(usrp, "_LOCK_SECONDS", 0)
    radio.get_mboard_sensor.side_effect = lambda name, board: lock(board == 0)
    with pytest.raises(ValueError, match="^USRP 1 did not lock to its external clock"):
        Usrp(RadioSettings("uhd", "a", 2.4e9, 10, reference="external")).open_sink(None, 4, 1e6, burst=True)


def test_boards_on_their_own_clocks_are_refused(monkeypatch):
    stand_in(monkeypatch, "usrp_sink", clock="internal")
    with pytest.raises(ValueError, match="^2 USRPs run on their own clocks"):
        Usrp(RadioSettings("uhd", "a", 2.4e9, 10)).open_sink(None, 4, 1e6, burst=True)


@pytest.mark.parametrize("model", ["X310", "n310", ""])
def test_a_continuous_stream_that_could_stay_late_is_refused(monkeypatch, model):
    stand_in(monkeypatch, "usrp_sink", model=model, boards=1)
    with pytest.raises(ValueError, match="Leave `continuous` out"):
        Usrp(RadioSettings("uhd", "a", 2.4e9, 10)).open_sink(None, 2, 1e6, burst=False)


@pytest.mark.parametrize(("model", "antennas"), [("B210", 2), ("X310", 1)])
def test_a_continuous_stream_that_recovers_has_no_length_tag(monkeypatch, model, antennas):
    factory, _ = stand_in(monkeypatch, "usrp_sink", model=model, boards=1)
    Usrp(RadioSettings("uhd", "a", 2.4e9, 10)).open_sink(None, antennas, 1e6, burst=False)
    assert factory.call_args.args[2] == ""
