import os
import subprocess
import sys

import pytest
from support import ROOT, gr_mpe


@pytest.fixture
def new_user(tmp_path):
    hidden = ("GRC_", "XDG_CONFIG", "XDG_STATE", "DISPLAY", "WAYLAND_DISPLAY")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(hidden)}
    (home := tmp_path / "o'brien #${x}").mkdir()
    return environment | {"HOME": str(home), "GRC_HIER_PATH": str(tmp_path / "o'brien #%{x}")}


def test_doctor_sees_blocks_come_and_go(new_user):
    assert "Cure: Run `gr-mpe install-blocks`" in gr_mpe("doctor", env=new_user, status=1).stdout
    gr_mpe("install-blocks", env=new_user)
    assert "FAULT" not in gr_mpe("doctor", env=new_user).stdout
    gr_mpe("install-blocks", "--remove", env=new_user)
    gr_mpe("doctor", env=new_user, status=1)


def test_doctor_runs_when_a_dependency_is_broken(new_user, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs another NumPy')")
    report = gr_mpe("doctor", env=new_user | {"PYTHONPATH": str(tmp_path)}, status=1).stdout
    assert "Numba needs another NumPy" in report
    assert "pip install" in report


def test_doctor_reports_a_companion_without_gtk(new_user, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import gi\nreal = gi.require_version\ngi.require_version = lambda name, version: real(name + '_', version)"
    )
    report = gr_mpe("doctor", env=new_user | {"PYTHONPATH": str(tmp_path)}, status=1).stdout
    assert "FAULT  Companion  it cannot open: ValueError: Namespace Gtk_ not available" in report
    assert "apt-get install gir1.2-gtk-3.0" in report


def test_examples_are_copied_without_overwriting_edits(tmp_path):
    (tmp_path / "loopback.grc").write_text("mine")
    gr_mpe("examples", tmp_path)
    assert (tmp_path / "loopback.grc").read_text() == "mine"
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in (ROOT / "examples").glob("*.grc")}


def test_without_gnu_radio_a_block_says_what_is_missing():
    code = """
from gnuradio import mpe
import gnuradio
precode, gnuradio.__path__[:] = mpe.precode, []
print(precode([[1.0]], 0.1).U.shape)
mpe.precoder
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "(1, 1)\n"
    assert "ImportError: the blocks need GNU Radio 3.10" in result.stderr
