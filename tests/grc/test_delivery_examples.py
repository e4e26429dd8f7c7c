import contextlib
import json
import socket
import sys

from gnuradio import mpe
from support import ROOT, started, wait_for

from examples import compiled, python


def test_the_file_transfer_ends_by_itself_with_every_byte(rng, tmp_path):
    (tmp_path / "sent").write_bytes(data := rng.bytes(600_000))
    script = compiled(tmp_path, ROOT / "examples/file_transfer.grc")
    python(tmp_path, script, "--input-file", "sent", "--output-file", "received")
    assert (tmp_path / "received").read_bytes() == data


def bound():
    end = socket.socket(type=socket.SOCK_DGRAM)
    end.bind(("127.0.0.1", 0))
    return end


def test_the_udp_link_carries_datagrams_whole_in_order_and_once(rng, tmp_path):
    script = compiled(tmp_path, ROOT / "examples/udp_link.grc")
    sent, received = [rng.bytes(size) for size in (1, 1472, 4000, *rng.integers(10, 1000, 20))], []
    with bound() as near, bound() as far:
        with bound() as spare:
            entry = spare.getsockname()
        ports = "--in-port", entry[1], "--out-port", far.getsockname()[1]
        with started(script, *ports, command=[sys.executable], cwd=tmp_path, stdout=None, stderr=None) as link:

            def is_up():
                assert link.poll() is None
                near.sendto(b"hello", entry)
                with contextlib.suppress(TimeoutError):
                    return far.recv(65536)

            far.settimeout(0.5)
            wait_for(is_up, 150)
            far.settimeout(60)
            for data in sent:
                near.sendto(data, entry)
            while len(received) < len(sent):
                if (data := far.recv(65536)) != b"hello":
                    received.append(data)
    assert received == sent


def test_the_network_gives_each_user_its_own_datagrams_and_counts_them(tmp_path):
    script = compiled(tmp_path, ROOT / "examples/network_qt.grc")
    result = json.loads(python(tmp_path, ROOT / "tests/grc/drive_network.py", script).splitlines()[-1])
    assert [set(each) for each in result["received"]] == [{"for 0"}, {"for 1"}]
    assert result["faults"] == 0
    traffic = mpe.read_record(tmp_path / "record.jsonl")[0].traffic
    assert all(traffic["packets_down"][traffic["user"] == user][-1] >= 5 for user in range(2))
