"""`gr-mpe network`, and IP between stations in namespaces that have no route out."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest
from gnuradio.mpe.cli._network_namespaces import FOLDER, enclosed, require_tools
from gnuradio.mpe.cli._network_traffic import echoes_in
from gnuradio.mpe.radios.simulated.simulated_radio import simulated_radio
from gnuradio.mpe.settings import RoomSettings
from support import wait_for

NETWORK = [sys.executable, "-m", "gnuradio.mpe", "network", "--users=2", "--sample-rate=250e3", "--payload-bytes=256"]


@pytest.fixture
def namespaces():
    try:
        require_tools("iperf3")
    except ValueError as error:
        pytest.skip(str(error))


def marked(mark):
    """Return the command lines of the processes that have inherited a mark."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if mark.encode() in (folder / "environ").read_bytes():
                found.append((folder / "cmdline").read_text())
    return found


def test_every_user_answers_and_downloads(namespaces, tmp_path):
    mark = uuid.uuid4().hex
    variables = os.environ | {"MARK": mark, "TMPDIR": str(tmp_path)}
    command = [*NETWORK, "--pings=3", "--bytes=16384", "--json"]
    ran = subprocess.run(command, capture_output=True, text=True, env=variables, cwd=tmp_path, timeout=300, check=False)
    assert ran.returncode == 0, ran.stderr
    results = json.loads(ran.stdout)
    assert [row["user"] for row in results["users"]] == [0, 1]
    for row, packets in zip(results["users"], results["base_station"]["packets_down"]):
        assert row["idle_lost"] < row["idle_sent"] == 3
        assert row["bytes"] >= 16384
        assert packets > 16384 / 1500  # so they came by the air, not by the feedback's cable
    assert not marked(mark)
    assert not FOLDER.exists()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_signal_leaves_nothing(namespaces, number, status):
    mark = uuid.uuid4().hex
    with subprocess.Popen(NETWORK, env=os.environ | {"MARK": mark}) as process:
        try:
            wait_for(lambda: any("--user=1" in line for line in marked(mark)))
        finally:
            process.send_signal(number)
    assert process.returncode == status
    wait_for(lambda: not marked(mark))
    assert not FOLDER.exists()


def test_groups_reach_everyone_and_connections_outlive_both_ends(namespaces):
    script = Path(__file__).with_name("network_restarts.py")
    with enclosed([sys.executable, str(script)], stdout=subprocess.PIPE) as process:
        assert process.wait(400) == 0
        results = json.load(process.stdout)
    for group in ("broadcast", "multicast", "multicast6"):
        assert results[group] == [f"{group} 0", f"{group} 1"]
    assert results["base station"] == results["user"] == [True, True]


def test_only_the_first_pings_count_and_each_once():
    replies = [(1, "10.0 ms"), (1, "90.0 ms (DUP!)"), (3, "30.0 ms"), (5, "500 ms")]
    output = "".join(f"64 bytes from 10.77.0.2: icmp_seq={number} ttl=64 time={rest}\n" for number, rest in replies)
    assert echoes_in(output + "6 packets transmitted, 3 received", 4) == (4, 2, 20.0)


def test_one_user_walks_and_one_is_weaker():
    def channels(**room):
        radio = simulated_radio(2, 4, **RoomSettings(doppler=10, delay_spread=1e-7, **room).fitted(1e6).as_dict())
        return radio.channel_at(0), radio.channel_at(0.05)

    start, later = channels()
    own_start, own_later = channels(moving_users=1, path_loss="0,20,0,0")
    np.testing.assert_allclose(own_start, start * [[1], [0.1], [1], [1]])
    np.testing.assert_array_equal(own_later[0], later[0])
    np.testing.assert_array_equal(own_later[1:], own_start[1:])
    assert not np.isclose(later, start).any()
