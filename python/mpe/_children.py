"""Starting a part of gr-mpe as a program of its own."""

import os
import subprocess
import sys
from typing import Any

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def start_child(module: str, *arguments: int, **options: Any) -> subprocess.Popen[bytes]:
    """Call a module's `main` in a new interpreter, with our import path and a pipe for its standard input.

    It leaves our process group, since the terminal's Ctrl-C is for the parent. It stays in our session: Linux would
    give one of its own as large a share of the processors as all of ours.

    Args:
        options: For `subprocess.Popen`.
    """
    steps = (
        "import os, sys",
        "os.setpgid(0, 0)",
        f"sys.path[:] = {sys.path!r}",
        f"from {module} import main",
        f"main(*{arguments!r})",
    )
    command = [sys.executable, "-c", "; ".join(steps)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, env=os.environ | _ONE_THREAD, **options)
