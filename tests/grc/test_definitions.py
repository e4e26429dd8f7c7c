import contextlib
import inspect
import re

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import mpe
from gnuradio.mpe.phy.waveforms import WAVEFORMS
from support import ROOT

DEFINITIONS = {path.name[4:-10]: yaml.safe_load(path.read_text()) for path in (ROOT / "grc").glob("*.block.yml")}
SIMULATION_ONLY = {
    "transmitter": {"lockstep", "seed"},
    "base_station": {"lockstep", "seed", "feedback_delay", "feedback_loss"},
}
ENDS = ["transmitter", "receiver", "base_station", "user_station"]


def parameters(name):
    return {p["id"]: p for p in DEFINITIONS[name]["parameters"] if p["dtype"] != "gui_hint"}


def value(parameter, text):
    if parameter["dtype"] in ("string", "file_open", "file_save"):
        return text
    return [eval(str(text))] if parameter["dtype"] == "real_vector" else eval(str(text))


def failed_asserts(name, values):
    return [check for check in DEFINITIONS[name].get("asserts", ()) if not eval(check[2:-1], {}, values)]


def test_every_block_has_a_definition():
    assert set(DEFINITIONS) == set(mpe._BLOCKS)


def test_the_menus_are_the_tables_of_methods():
    for name, key, methods in (
        ("user_selector", "method", mpe.SELECTORS),
        ("precoder_design", "method", mpe.PRECODERS),
        ("base_station", "selector", mpe.SELECTORS),
        ("base_station", "precoder", mpe.PRECODERS),
    ):
        assert tuple(parameters(name)[key]["options"]) == methods
        assert not any(failed_asserts(name, defaults(name) | {key: method}) for method in methods)


@pytest.mark.parametrize("name", ENDS)
def test_the_waveform_menu_is_the_table_of_waveforms(name):
    assert parameters(name)["waveform"]["options"] == list(WAVEFORMS)


def stated_defaults(name):
    return {key: value(parameter, parameter["default"]) for key, parameter in parameters(name).items()}


def defaults(name):
    """Without a station's address, which another program may hold."""
    return stated_defaults(name) | ({"feedback": ""} if name.endswith("_station") else {})


@pytest.mark.parametrize("name", ["base_station", "user_station"])
def test_a_station_has_the_same_defaults_in_the_editor_as_in_python(name):
    signature = inspect.signature(getattr(mpe, name)).parameters
    nothing = {"frequency": 0, "tun": "", "key": ""}  # the editor's forms of None
    assert stated_defaults(name) == {key: signature[key].default for key in parameters(name)} | nothing


@pytest.mark.parametrize("name", sorted(set(DEFINITIONS) - {"dashboard"}))
def test_a_definition_matches_its_class(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    definition, kind = DEFINITIONS[name], getattr(mpe, name)
    assert set(parameters(name)) == set(inspect.signature(kind).parameters) - SIMULATION_ONLY.get(name, set())
    callbacks = {call.split("(")[0] for call in definition["templates"].get("callbacks", ())}
    assert callbacks == {f"set_{key}" for key in parameters(name) if f"set_{key}" in vars(kind)}
    block = kind(**defaults(name) | ({"address": "ipc://feedback"} if name == "feedback_source" else {}))
    assert not failed_asserts(name, defaults(name))
    for side, ports in (("inputs", block.message_ports_in()), ("outputs", block.message_ports_out())):
        real = {str(pmt.vector_ref(ports, index)) for index in range(pmt.length(ports))} - {"system", "_wake"}
        listed = {port["id"] for port in definition.get(side, ()) if port["domain"] == "message"}
        assert listed == real or name in (
            "simulated_radio",
            "stream_input",
            "base_station",
            "user_station",
        )  # a hierarchical block lists no ports of its own


@pytest.mark.parametrize("name", sorted(set(DEFINITIONS) - {"dashboard", "recorder", "feedback_source"}))
def test_the_editor_and_the_class_both_refuse_a_bad_value(name):
    numeric = [key for key, default in defaults(name).items() if type(default) in (int, float, list)]
    assert numeric
    for key in numeric:
        values = defaults(name) | {key: [-1000] if key == "noise" else -1000}
        values |= {"waveform": "ofdm"} if key in ("subcarriers", "prefix") else {}
        assert failed_asserts(name, values), key
        with pytest.raises(ValueError, match="(?i)" + key):
            getattr(mpe, name)(**values)


SIZES = [
    ({"waveform": "OFDM"}, False),
    ({"waveform": "ofdm", "subcarriers": 96, "prefix": 48, "samples_per_symbol": 1}, True),
    ({"waveform": "ofdm", "subcarriers": 80}, False),
    ({"waveform": "ofdm", "subcarriers": 1056}, False),
    ({"waveform": "ofdm", "prefix": 33}, False),
    ({"subcarriers": 80, "prefix": 0}, True),
]
CHANNELS = [
    ({"channel": np.ones((4, 2)), "delay_spread": 1e-7}, True),
    ({"channel": np.ones((2, 4))}, False),
    ({"channel": np.ones((8, 4, 2))}, True),
    ({"channel": np.ones((4, 2, 8))}, False),
    ({"channel": np.ones((8, 4, 2)), "delay_spread": 1e-7}, False),
]


@pytest.mark.parametrize(("name", "cases"), [*((end, SIZES) for end in ENDS), ("simulated_radio", CHANNELS)])
def test_the_editor_and_the_class_agree_on_sizes_and_shapes(name, cases):
    for changes, good in cases:
        values = defaults(name) | changes
        assert good != bool(failed_asserts(name, values)), changes
        with contextlib.nullcontext() if good else pytest.raises(ValueError, match="|".join(changes)):
            getattr(mpe, name)(**values)


@pytest.mark.parametrize("name", sorted(DEFINITIONS))
def test_the_help_covers_every_port_and_parameter(name):
    definition = DEFINITIONS[name]
    sections = re.split(r"\n(?:Input|Output|Parameters):\n", definition["documentation"])[1:]
    for section, key in zip(sections, ("inputs", "outputs", "parameters"), strict=True):
        for item in definition.get(key, ()):
            assert f"    {item.get('label', item.get('id'))}: " in section
