import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import mpe
from support import ROOT


def test_strangers_forgers_and_replays_change_no_plan_and_reach_no_interface(tmp_path):
    script = Path(__file__).with_name("behind_a_key.py")
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests"), "PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
    command = ["unshare", "-rn", sys.executable, script, tmp_path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200, check=False)
    assert done.returncode == 0, done.stderr
    assert "refused a station on the feedback path" in done.stdout + done.stderr


def test_without_the_right_to_make_an_interface_the_way_out_is_named():
    program = "from gnuradio.mpe.io.tun import Tun; Tun([], 1500)"
    command = ["unshare", "-rn", "unshare", "-U", sys.executable, "-c", program]
    assert "or use `udp` instead" in subprocess.run(command, capture_output=True, text=True, check=False).stderr


@pytest.mark.parametrize("station", [mpe.base_station, mpe.user_station])
@pytest.mark.parametrize("address", ["tcp://*:5555", "tcp://192.0.2.1:5555", "tcp://0.0.0.0:5555"])
def test_ip_needs_a_key_beyond_this_computer(station, address):
    with pytest.raises(ValueError, match="same `key` file"):
        station(feedback=address, tun="10.77.0.1/24")


def test_a_port_in_use_is_named():
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match="another program holds it"):
            mpe.base_station(feedback=None, udp={0: holder.getsockname()[1]})
