"""Where this package's files are, and where GNU Radio Companion looks. It uses the standard library alone."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).resolve().parents[1]

# The Companion's per-user folder moved in 3.10.11, and its search path is its own business: ask it.
_ASK_COMPANION = """
import importlib.util, inspect, json, sys
from gnuradio import gr
from gnuradio.grc.core.Config import Config
extra = {"install_prefix": gr.prefix()} if "install_prefix" in inspect.signature(Config).parameters else {}
config = Config(version=gr.version(), version_parts=(3, 10, 0), prefs=gr.prefs(), **extra)
found = importlib.util.find_spec("gnuradio.mpe")
package = found.origin if found and importlib.util.find_spec("numba") else None
print(json.dumps([sys.executable, config.hier_block_lib_dir, config.block_paths, package]))
"""


class Companion(NamedTuple):
    """GNU Radio Companion, as it sees itself."""

    python: str
    user_folder: Path
    block_paths: list[Path]
    imports_this_package: bool


def data_folder(name: str) -> Path:
    """Return the folder `grc` or `examples`: inside an installed package, or at the top of a checkout."""
    return PACKAGE / name if (PACKAGE / name).is_dir() else PACKAGE.parents[1] / name


def _interpreters() -> list[str]:
    """Return the interpreters that may be the Companion's, most likely first."""
    home = Path(getattr(sys, "_base_executable", sys.executable))
    scripts = [home.with_name("grcc"), shutil.which("gnuradio-companion"), shutil.which("grcc")]
    found = []
    for script in (Path(script) for script in scripts if script and Path(script).is_file()):
        with script.open("rb") as file:
            words = file.readline(500).decode(errors="replace").removeprefix("#!").split()
        found += [shutil.which(word) for word in words[:2] if "python" in word]
    return list(dict.fromkeys(python for python in (*found, str(home), sys.executable) if python))


def find_companion() -> Companion | None:
    """Return the Companion that goes with this Python, or None if there is none."""
    for python in _interpreters():
        answer = subprocess.run(
            [python, "-E", "-c", _ASK_COMPANION], capture_output=True, text=True, cwd="/", check=False
        )
        if answer.returncode == 0:
            executable, folder, paths, package = json.loads(answer.stdout.splitlines()[-1])
            same = package is not None and Path(package).resolve().parent == PACKAGE
            return Companion(executable, Path(folder), [Path(path) for path in paths], same)
    return None
