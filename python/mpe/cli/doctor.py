"""`gr-mpe doctor`. Each import is tried in a child process, since a broken one can crash or print pages."""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ._installation import Companion, data_folder, find_companion

_PACKAGES = ("numba", "scipy", "matplotlib", "tqdm", "cloudpickle", "h5py", "cvxpy", "sigmf", "zmq")
_OPEN_A_PLOT = """
from PyQt5 import Qt
from gnuradio import qtgui
application = Qt.QApplication(["doctor", "-platform", "offscreen"])
qtgui.const_sink_c(64, "", 1, None)
"""
# The Companion's own imports, which need no screen.
_LOAD_THE_COMPANION = """
import gi
gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")
gi.require_foreign("cairo", "Context")
from gi.repository import Gtk, PangoCairo
import gnuradio.grc.main
"""
# Only the modules are listed: asking Soapy for devices can search a network.
_SOAPY_MODULES = {"rtlsdr": "librtlsdrSupport", "hackrf": "libHackRFSupport", "plutosdr": "libPlutoSDRSupport"}
_SOAPY_PACKAGES = {
    "rtlsdr": "soapysdr-module-rtlsdr",
    "hackrf": "soapysdr-module-hackrf",
    "plutosdr": "SoapyPlutoSDR (which Debian 12 lacks: build it from its source)",
}
_GET_DRIVERS = "`./run drivers` in gr-mpe's checkout"


class Finding(NamedTuple):
    """One check's result. A fault has a cure."""

    subject: str
    text: str
    cure: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def _ask(code: str, python: str = sys.executable) -> tuple[bool, str]:
    """Run Python code. Return whether it worked, and the last line that it printed or raised."""
    answer = subprocess.run([python, "-c", code], capture_output=True, text=True, check=False)
    lines = (answer.stderr if answer.returncode else answer.stdout).strip().splitlines()
    return answer.returncode == 0, lines[-1] if lines else f"exit status {answer.returncode}"


def _gnuradio(companion: Companion | None) -> Iterator[Finding]:
    if importlib.util.find_spec("gnuradio.gr") is None:
        cure = (
            f"Install gr-mpe in an environment made by `{companion.python} -m venv --system-site-packages DIR`."
            if companion
            else "Run `sudo apt-get install gnuradio`, or install radioconda. The maths works without it."
        )
        yield Finding("GNU Radio", "this Python cannot import it", cure)
        return
    has_numpy, numpy = _ask("import numpy; print(numpy.__version__)")
    loads, text = _ask("from gnuradio import blocks, gr; print(gr.version())")
    if not loads and has_numpy and not numpy.startswith("1."):
        cure = f'If GNU Radio was built on NumPy 1, run `{sys.executable} -m pip install "numpy<2"`.'
        yield Finding("NumPy", f"GNU Radio does not load beside NumPy {numpy}: {text}", cure)
    elif not loads:
        yield Finding("GNU Radio", f"it does not load: {text}", "Reinstall GNU Radio and its NumPy.")
    else:
        yield Finding("GNU Radio", text, "" if text.lstrip("v").startswith("3.10") else "Install GNU Radio 3.10.")
        yield Finding("NumPy", f"{numpy}, which this GNU Radio loads beside")
        yield _plots()
        yield _uhd()
        yield _soapy()


def _printed(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def _uhd() -> Finding:
    """What only a real radio needs is no fault."""
    found, version = _ask("from gnuradio import uhd; print(uhd.get_version_string())")
    if not found:
        return Finding("UHD", version, "Install gr-uhd (conda-forge: gnuradio-uhd). Only USRPs need it.")
    if not shutil.which("uhd_config_info"):
        return Finding("UHD", f"{version}, without its tools (apt: uhd-host). For a USRP, run {_GET_DRIVERS}.")
    images = _printed("uhd_config_info", "--images-dir").partition(":")[2].strip()
    if not (images and (Path(images) / "usrp_b200_fw.hex").exists()):
        return Finding("UHD", f"{version}, without a B210's firmware. For one, run `sudo uhd_images_downloader`.")
    return Finding("UHD", f"{version}, with firmware in {images}; `uhd_find_devices` lists the radios")


def _soapy() -> Finding:
    if not _ask("from gnuradio import soapy")[0]:
        return Finding("Soapy", "there is no gr-soapy (conda-forge: gnuradio-soapy). Only `--radio soapy` needs it.")
    if not shutil.which("SoapySDRUtil"):
        return Finding("Soapy", f"without its tools (apt: soapysdr-tools). For `--radio soapy`, run {_GET_DRIVERS}.")
    modules = _printed("SoapySDRUtil", "--info")
    present = [driver for driver, module in _SOAPY_MODULES.items() if module in modules]
    absent = [_SOAPY_PACKAGES[driver] for driver in _SOAPY_MODULES if driver not in present]
    others = f"; other radios need {' or '.join(absent)}" if absent else ""
    return Finding("Soapy", f"drivers: {', '.join(present) or 'none'}{others}")


def _plots() -> Finding:
    works, text = _ask(_OPEN_A_PLOT)
    cure = "Only the Qt examples need them. With conda, install a Qwt built for Qt 5: 'qwt=6.3.0=*_0'."
    return Finding("Qt plots", "they open") if works else Finding("Qt plots", text, cure)


def _packages() -> Iterator[Finding]:
    if _ask(f"import {', '.join(_PACKAGES)}")[0]:
        yield Finding("Packages", ", ".join(_PACKAGES))
        return
    for name in _PACKAGES:
        works, text = _ask(f"import {name}")
        if not works:
            yield Finding(name, text, f"In gr-mpe's checkout, run `{sys.executable} -m pip install .` again.")


def _window(companion: Companion) -> Finding:
    loads, text = _ask(_LOAD_THE_COMPANION, companion.python)
    if not loads:
        cure = "Run `sudo apt-get install gir1.2-gtk-3.0 python3-gi-cairo` (conda-forge: gtk3 pygobject)."
        return Finding("Companion", f"it cannot open: {text}", cure)
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return Finding("Companion", "GTK loads, but there is no screen here. Open it from a desktop or over `ssh -X`.")
    opens, _ = _ask(_LOAD_THE_COMPANION + "assert Gtk.init_check()[0]", companion.python)
    cure = "Set DISPLAY to a screen that is running, or log in again with `ssh -X`."
    if opens:
        return Finding("Companion", "GTK loads and reaches the screen")
    return Finding("Companion", f"it cannot open: GTK cannot reach the screen {os.environ.get('DISPLAY', '')}", cure)


def _block_path(companion: Companion | None) -> Finding:
    if companion is None:
        return Finding("Blocks", "GNU Radio Companion was not found", "Install it (conda-forge: gnuradio-grc).")
    names = {path.name for path in data_folder("grc").glob("*.block.yml")}
    found = {path.name: path for folder in companion.block_paths for path in folder.rglob("mpe_*.block.yml")}
    cure = "Run `gr-mpe install-blocks`."
    if names - set(found):
        return Finding("Blocks", f"the Companion does not see {len(names - set(found))} of the {len(names)}", cure)
    folder = found[min(names)].parent
    if folder == data_folder("grc") or companion.imports_this_package or (folder / "activate.py").exists():
        return Finding("Blocks", f"the Companion finds them in {folder}")
    return Finding("Blocks", f"the Companion sees them, but its Python ({companion.python}) cannot run them", cure)


def run(options: argparse.Namespace) -> int:
    companion = find_companion()
    findings = [Finding("Python", f"{sys.version.split()[0]} at {sys.executable}")]
    findings += [*_gnuradio(companion), *_packages(), _block_path(companion)]
    findings += [_window(companion)] if companion else []
    for subject, text, cure in findings:
        print(f"{'FAULT' if cure else 'ok':5}  {subject:10} {text}")
        if cure:
            print(f"{'':18}Cure: {cure}")
    return int(any(finding.cure for finding in findings))
