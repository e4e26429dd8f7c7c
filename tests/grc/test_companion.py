"""Opens the real Companion, as the README says to, on a virtual screen."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.mpe.cli import _installation, doctor
from support import ROOT, started, wait_for

pytestmark = [
    pytest.mark.skipif(Path(sys.prefix).resolve() != (ROOT / ".venv").resolve(), reason="it needs ./run's environment"),
    pytest.mark.skipif(
        not (shutil.which("apt-get") or (shutil.which("Xvfb") and shutil.which("xdotool"))),
        reason="it needs Xvfb and xdotool, which ./run test installs only with apt",
    ),
]


@pytest.fixture
def screen():
    with started("-displayfd", 1, "-nolisten", "tcp", "-noreset", command=["Xvfb"], stderr=None) as server:
        number = int(server.stdout.readline())
        yield f":{number}"
        server.terminate()
        server.wait()


def test_run_companion_shows_the_example_and_loads_our_blocks(screen, tmp_path):
    hidden = ("GRC_", "XDG_", "WAYLAND_", "DBUS_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(hidden)}
    environment |= {"HOME": str(tmp_path), "DISPLAY": screen, "GDK_BACKEND": "x11", "PYTHONUNBUFFERED": "1"}
    search = ["xdotool", "search", "--onlyvisible", "--name", r"^loopback_qt\.grc"]
    log = tmp_path / "log"

    def window_is_shown():
        assert companion.poll() is None, log.read_text()
        return subprocess.run(search, env=environment, capture_output=True).returncode == 0

    with (
        log.open("w") as output,
        started("companion", command=[ROOT / "run"], env=environment, stdout=output, stderr=output) as companion,
    ):
        wait_for(window_is_shown, 180)
    printed = log.read_text()
    assert ">>> Done" in printed
    assert str(ROOT / "grc") in printed.partition("Block paths:")[2].partition("Loading:")[0]
    assert "Traceback" not in printed


def test_doctor_tells_a_working_screen_from_a_wrong_one(screen, monkeypatch):
    companion = _installation.find_companion()
    monkeypatch.setenv("GDK_BACKEND", "x11")
    monkeypatch.setenv("DISPLAY", screen)
    assert doctor._window(companion) == ("Companion", "GTK loads and reaches the screen", "")
    monkeypatch.setenv("DISPLAY", "no screen")
    assert "Set DISPLAY" in doctor._window(companion).cure
