import os
import shutil

import pytest
from gnuradio.mpe.radios.rehearsal.lab import B210
from lab import new_lab, running
from support import ROOT, wait_for

from examples import carries_bits, compiled, loaded, loopback_matches_theory, python


def test_grcc_makes_the_program_that_these_tests_run(tmp_path):
    flowgraph = ROOT / "examples/ofdm_link_qt.grc"
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "GRC_HIER_PATH": str(tmp_path)}
    python(tmp_path, shutil.which("grcc"), "-o", "grcc", flowgraph, env=environment)
    script = compiled(tmp_path, flowgraph)
    ours, theirs = (sorted((folder / script).read_text().splitlines()) for folder in (tmp_path, tmp_path / "grcc"))
    assert ours == theirs  # the connections between two blocks come in the order of a set


@pytest.mark.parametrize("name", ["usrp_tx_2", "usrp_tx_4", "usrp_rx", "soapy_rx"])
def test_one_parameter_chooses_a_radio_examples_waveform_and_shows_its_sizes(name):
    for changes, waveform, sizes in (
        ({}, "single-carrier", {"samples_per_symbol"}),
        ({"value": "ofdm"}, "ofdm", {"subcarriers", "prefix"}),
    ):
        graph = loaded(ROOT / "examples" / f"{name}.grc", waveform=changes)
        end = graph.get_block("station")
        assert graph.is_valid()
        assert end.params["waveform"].get_evaluated() == waveform
        assert "waveform=waveform," in end.templates.render("make")
        assert {
            key for key in ("samples_per_symbol", "subcarriers", "prefix") if end.params[key].hide != "all"
        } == sizes


def test_the_headless_loopback_ends_by_itself_and_matches_theory(tmp_path):
    loopback_matches_theory(tmp_path, ROOT / "examples/loopback.grc")


@pytest.mark.parametrize("name", ["loopback_qt", "link_qt", "ofdm_link_qt"])
def test_an_example_compiles_and_carries_bits(name, tmp_path):
    carries_bits(tmp_path, [ROOT / "examples" / f"{name}.grc"], 4, 0.1)


@pytest.mark.parametrize("names", [("usrp_tx_2", "soapy_rx"), ("usrp_tx_4", "usrp_rx")], ids="-".join)
def test_radio_examples_carry_bits_through_the_real_drivers(names, tmp_path):
    result = carries_bits(tmp_path, [ROOT / "examples" / f"{name}.grc" for name in names], 1, 1e-4)
    assert result["phase_repeats"] or names[0] == "usrp_tx_2"


def test_an_example_whose_radio_dies_exits_with_its_name(tmp_path):
    lab = new_lab(tmp_path)
    script = compiled(tmp_path, ROOT / "examples/usrp_tx_2.grc", samp_rate={"value": "250e3"})
    with running(lab, script, "--device", f"{B210},serial=7", "--frequency", "915e6", "--gain", "70") as example:
        wait_for(lambda: lab.emission().samples)
        lab.unplug("7")
        assert example.wait(60) == 1
        assert "serial=7' has taken no samples" in example.log.read_text()


def test_an_example_whose_radio_changes_as_it_starts_sends_nothing(tmp_path):
    lab = new_lab(tmp_path)
    flowgraph = ROOT / "examples/usrp_tx_2.grc"
    moved = loaded(flowgraph).get_block("check").params["code"].value + "\nself.usrp.set_center_freq(916e6, 1)"
    script = compiled(tmp_path, flowgraph, check={"code": moved})
    with running(lab, script, "--device", B210, "--frequency", "915e6", "--gain", "70") as example:
        assert example.wait(120) == 1
        assert "nothing was sent" in example.log.read_text()
    assert lab.emission().samples == 0
