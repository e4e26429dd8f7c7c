"""A field is stated once, and its check, its keyword and its flag follow."""

import argparse
import dataclasses
import inspect

import pytest
from gnuradio.mpe._fields import SWITCH, Settings, keywords_from, one_of, real, setting, whole
from gnuradio.mpe.channels.assumptions import stated_assumptions
from gnuradio.mpe.cli._settings import add_settings, given
from gnuradio.mpe.cli._wording import in_flags, use_flags_of
from gnuradio.mpe.settings import LinkSettings, RoomSettings
from gnuradio.mpe.streams import Stream, are_streams, modulation_of, streams_of


@dataclasses.dataclass(frozen=True)
class Kitchen(Settings):
    hob_rings: int = setting(4, whole(2, 8, multiple_of=2), "on the hob")
    heat: float | None = setting(None, real(0, 250), "in degrees")
    fuel: str = setting("gas", one_of(["gas", "wood"]), "what burns")
    vent: bool = setting(True, SWITCH, "open the window")


@pytest.fixture
def parser():
    parser = argparse.ArgumentParser()
    add_settings(parser, Kitchen)
    return parser


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"hob_rings": 10}, "hob_rings must be a whole number from 2 to 8"),
        ({"hob_rings": 3}, "hob_rings must be a multiple of 2"),
        ({"hob_rings": None}, "hob_rings must be a whole number"),
        ({"heat": float("nan")}, "heat must be a finite number"),
        ({"fuel": "coal"}, "unknown fuel 'coal'"),
    ],
)
def test_a_value_out_of_range_is_refused_by_name(keywords, words):
    with pytest.raises(ValueError, match=words):
        Kitchen(**keywords)


def test_flags_give_the_fields_back(parser):
    assert Kitchen(**given(parser.parse_args([]), Kitchen)) == Kitchen()
    options = parser.parse_args(["--hob-rings=6", "--heat=1e2", "--fuel=wood", "--no-vent"])
    assert Kitchen(**given(options, Kitchen)) == Kitchen(6, 100.0, "wood", False)
    assert "on the hob (default: 4)" in " ".join(parser.format_help().split())


def test_a_function_gets_a_keyword_for_each_field_and_takes_no_other():
    @keywords_from(Kitchen)
    def cook(fuel="wood", **settings):
        return Kitchen(fuel=fuel, **settings)

    defaults = {name: each.default for name, each in inspect.signature(cook).parameters.items()}
    assert defaults == {"fuel": "wood", "hob_rings": 4, "heat": None, "vent": True}
    assert cook(heat=180) == Kitchen(4, 180.0, "wood")
    assert "hob_rings: on the hob." in cook.__doc__
    with pytest.raises(TypeError, match="unexpected keyword argument 'hob_ring'"):
        cook(hob_ring=2)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("hob_rings must be even.", "--hob-rings must be even."),
        ('Lower `heat`, or set `fuel="wood"` or `vent=False`.', "Lower --heat, or set --fuel wood or --no-vent."),
        ("the heat must fall. See `lsusb` and `gr-mpe doctor`.", None),
    ],
)
def test_a_command_turns_the_librarys_arguments_into_its_own_flags(message, shown, parser):
    use_flags_of(parser)
    assert in_flags(message) == (shown or message)


def test_the_other_waveforms_sizes_are_ignored_whatever_they_hold():
    assert LinkSettings(waveform="ofdm", samples_per_symbol=1).waveform == "ofdm"
    with pytest.raises(ValueError, match="samples_per_symbol"):
        LinkSettings(samples_per_symbol=1)


@pytest.mark.parametrize("name", ["compression", "iq_image", "leakage"])
def test_an_impairment_of_0_db_is_among_the_stated_assumptions(name):
    words = f"{name.replace('_', ' ')} 0 dB"
    assert words in stated_assumptions(RoomSettings(**{name: 0}).fitted(5e5).as_dict())
    assert words not in stated_assumptions(RoomSettings().fitted(5e5).as_dict())


def test_a_user_that_stands_twice_has_both_axes():
    streams = streams_of([7, 7, 2])
    assert streams == (Stream(7, 0), Stream(7, 1), Stream(2, 0))
    assert (modulation_of(streams[:2]), modulation_of(streams[2:])) == ("qpsk", "bpsk")
    assert [are_streams(users) for users in ([7, 7, 2], [7, 2, 7], [7, 7, 7])] == [True, False, False]
