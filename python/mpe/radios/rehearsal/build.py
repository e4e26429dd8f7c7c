"""Compiling the test devices, once for each version of their source and of UHD."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

PACKAGES = "g++ libuhd-dev libboost-dev librtlsdr-dev soapysdr-module-rtlsdr iproute2"
_SOURCES = Path(__file__).parent
_COMPILE = ("g++", "-std=c++17", "-fPIC")
_STEPS = (
    ("-O3", "-fcx-limited-range", "-c", _SOURCES / "air.cpp"),
    ("-O2", "-shared", _SOURCES / "rtlsdr.cpp", "air.o", "-o", "librtlsdr.so.0"),
    ("-shared", _SOURCES / "usrp.cpp", "air.o", "-luhd", "-o", "uhd/rehearsal.so"),
)


def _compiler(*arguments: str | Path, folder: Path | None = None) -> bytes:
    cure = f"On Debian or Ubuntu, run `sudo apt-get install {PACKAGES}`."
    if not shutil.which(_COMPILE[0]):
        raise ValueError(f"the test devices need a C++ compiler, and there is no g++. {cure}")
    done = subprocess.run([*_COMPILE, *arguments], cwd=folder, capture_output=True, check=False)
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines()
        cause = next((line for line in lines if "error" in line), f"g++ exited with {done.returncode}")
        raise ValueError(f"the test devices did not compile ({cause}). {cure}")
    return done.stdout


def _version() -> str:
    uhd = Path(os.fsdecode(_compiler("-print-file-name=libuhd.so").strip())).resolve().name
    sources = [path.read_bytes() for path in sorted(_SOURCES.glob("*.?pp"))]
    return hashlib.sha256(b"".join([uhd.encode(), *sources])).hexdigest()[:16]


def built(notice: Callable[[str], Any] = lambda text: None) -> Path:
    """Return the folder with our librtlsdr, and with the UHD module in `uhd`. Compile them if need be."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache.absolute() / "gr-mpe" / f"devices-{_version()}"
    (folder / "uhd").mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "ready").exists():
            notice(f"Compiling the test devices into {folder}")
            for step in _STEPS:
                _compiler(*step, folder=folder)
            shutil.copy(folder / "librtlsdr.so.0", folder / "librtlsdr.so.2")  # its name from version 2 on
            (folder / "ready").touch()
    return folder
