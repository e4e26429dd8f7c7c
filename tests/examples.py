"""Compiling and running saved flowgraphs."""

import json
import os
import re
import shutil
import subprocess
import sys

from support import ROOT


def python(folder, *arguments, status=0):
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "GRC_HIER_PATH": str(folder)}
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True, timeout=150
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout


def compiled(folder, flowgraph):
    python(folder, shutil.which("grcc"), "-o", folder, flowgraph)
    return f"{flowgraph.stem}.py"


def loopback_matches_theory(folder, flowgraph):
    output = python(folder, compiled(folder, flowgraph))
    lines = re.findall(r"(\d+) bits, BER (\S+), predicted (\S+) \+- (\S+)", output)
    assert len(lines) == 4
    for bits, measured, predicted, bound in (map(float, line) for line in lines):
        assert bits > 350_000
        assert abs(measured - predicted) < bound


def carries_bits(folder, flowgraphs, users, ber):
    output = python(folder, ROOT / "tests/grc/drive_example.py", *(compiled(folder, path) for path in flowgraphs))
    result = json.loads(output.splitlines()[-1])
    assert (result["faults"], len(result["bers"])) == (0, users)
    assert max(result["bers"]) < ber
