"""Answer CMake's questions about the interpreter that runs this: `prefix`, `packages PREFIX` or `missing`."""

import importlib.util
import site
import sys
import sysconfig
from pathlib import Path


def packages(prefix: str) -> str:
    """Return the folder under a prefix that this interpreter searches, or else the usual one."""
    for folder in map(Path, site.getsitepackages()):
        if folder.is_relative_to(Path(prefix) / "lib"):
            return str(folder.relative_to(prefix))
    return f"lib/python{sysconfig.get_python_version()}/site-packages"


def missing() -> str:
    """Return the dependencies that are not installed."""
    names = (
        "numpy",
        "scipy",
        "numba",
        "matplotlib",
        "tqdm",
        "cloudpickle",
        "h5py",
        "cvxpy",
        "sigmf",
        "zmq",
        "pyroute2",
    )
    return " ".join(name for name in names if importlib.util.find_spec(name) is None)


if __name__ == "__main__":
    question = sys.argv[1]
    print(
        sysconfig.get_path("data")
        if question == "prefix"
        else missing()
        if question == "missing"
        else packages(sys.argv[2])
    )
