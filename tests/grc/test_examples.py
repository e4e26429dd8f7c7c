import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT


def python(folder, *arguments, status=0):
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "GRC_HIER_PATH": str(folder)}
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True, timeout=150
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout


def compiled(folder, name):
    python(folder, shutil.which("grcc"), "-o", folder, ROOT / "examples" / f"{name}.grc")
    return f"{name}.py"


def test_the_headless_loopback_ends_by_itself_and_matches_theory(tmp_path):
    lines = re.findall(
        r"(\d+) bits, BER (\S+), predicted (\S+) \+- (\S+)", python(tmp_path, compiled(tmp_path, "loopback"))
    )
    assert len(lines) == 4
    for bits, measured, predicted, bound in (map(float, line) for line in lines):
        assert bits > 350_000
        assert abs(measured - predicted) < bound


@pytest.mark.parametrize(
    ("names", "users", "ber"),
    [
        (["loopback_qt"], 4, 0.1),
        (["link_qt"], 4, 0.1),
        (["usrp_tx_2", "usrp_rx"], 1, 1e-4),
        (["usrp_tx_4", "usrp_rx"], 1, 1e-4),
    ],
)
def test_an_example_compiles_and_carries_bits(names, users, ber, tmp_path):
    output = python(tmp_path, ROOT / "tests/grc/drive_example.py", *(compiled(tmp_path, name) for name in names))
    result = json.loads(output.splitlines()[-1])
    assert (result["faults"], len(result["bers"])) == (0, users)
    assert max(result["bers"]) < ber
