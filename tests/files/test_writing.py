"""A write that fails halfway spoils no earlier file, leaves no scraps, and names its file."""

import errno
import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe import _writing
from gnuradio.mpe._writing import write_together, write_whole
from gnuradio.mpe.io.checkpoints import Checkpoint
from gnuradio.mpe.io.records import RecordWriter
from support import COMMAND, ROOT, started

# Each output is written under a limit on the size of files. The result is the name in each one's error.
FULL_DISK = """
import argparse, json, resource, signal, types
from pathlib import Path
import numpy as np
from gnuradio import gr, mpe
from gnuradio.mpe.cli import examples, install_blocks, report
from gnuradio.mpe.io import captures, checkpoints, designs, records, transfers
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.stations.flowgraph import Flowgraph
from gnuradio.mpe.studies import plots, tables
import gnuradio.mpe.studies.report.page

rows = [{"snr_db": snr, "throughput": 1.0} for snr in range(99)]
install_blocks.find_companion = lambda: types.SimpleNamespace(user_folder=Path("grc"), imports_this_package=False)
link = {"users": 1, "selector": "all", "snr": 20, "frames": 2, "payload_bytes": 128}
mpe.run_link(**link, record="whole.jsonl")
options = argparse.Namespace(folder=Path("examples"), remove=False, output=Path("page.html"), title="")
options.records = [Path("whole.jsonl")]
writers = {
    **{name: lambda path: designs.save_design(path, {"U": np.ones(999)}) for name in ("d.npz", "d.mat", "d.json")},
    "table.csv": lambda path: tables.write_csv(path, rows),
    "plot.png": lambda path: plots.save_plot(path, plots.Panel("", rows, "throughput", name=lambda row: "one")),
    "page.html": lambda path: report.run(options),
    "examples": lambda path: examples.run(options),
    "grc": lambda path: install_blocks.run(options),
    "new.sigmf-meta": lambda path: captures.start_capture(path, {**vars(LinkSettings()), "user": 0}),
    "checkpoint.jsonl": lambda path: checkpoints.Checkpoint(path).store("1", np.ones((8, 8)), np.ones((1, 5))),
    "record.jsonl": lambda path: mpe.run_link(**link, record=path),
    "received": lambda path: transfers.FileSink(path).write(bytes(999)),
    "samples": lambda path: mpe.run_link(**link, save_samples=path),
}
hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
def limit(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))

def start(graph):  # GNU Radio's buffers are files too, so they are made with no limit
    limit(hard)
    gr.top_block.start(graph)
    limit(1000)

Flowgraph.start, named = start, {}
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for name, write in writers.items():
    limit(1000 if name == "samples" else 200)
    try:
        write(Path(name))
    except OSError as error:
        named[name] = error.filename
print(json.dumps(named))
"""


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_every_kind_of_output_fails_halfway_and_the_earlier_file_is_whole(tmp_path):
    replaced = ["d.npz", "d.mat", "d.json", "table.csv", "plot.png", "page.html", "page.pdf"]
    replaced += ["grc/gr-mpe/activate.py", "grc/gr-mpe/mpe_receiver.block.yml"]
    appended = {
        "checkpoint.jsonl": b'{"format": "gr-mpe sweep", "version": 3}\n',
        "record.jsonl": b'{"format": "gr-mpe record", "version": 1}\n',
        "received": b"earlier",
    }
    (tmp_path / "grc/gr-mpe").mkdir(parents=True)
    for name, content in (dict.fromkeys(replaced, b"earlier") | appended).items():
        (tmp_path / name).write_bytes(content)
    child = subprocess.run([sys.executable, "-c", FULL_DISK], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert child.returncode == 0, child.stderr
    assert json.loads(child.stdout.splitlines()[-1]) == {
        **{name: name for name in (*replaced[:6], *appended, "new.sigmf-meta")},
        "examples": f"examples/{min(path.name for path in (ROOT / 'examples').glob('*.grc'))}",
        "grc": "grc/gr-mpe/activate.py",
        "samples": "samples/user0.sigmf-data",
    }
    left = contents(tmp_path)
    assert all(left.pop(name) == b"earlier" for name in replaced)
    assert all(left.pop(name).startswith(content) for name, content in appended.items())
    assert sorted(left) == ["samples/user0.sigmf-data", "samples/user0.sigmf-meta", "whole.jsonl"]


def test_ctrl_c_at_the_second_file_leaves_both_as_they_were(tmp_path, monkeypatch):
    synced = []

    def sync(descriptor):
        if synced:
            raise KeyboardInterrupt
        synced.append(descriptor)

    (tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(KeyboardInterrupt):
        write_together({tmp_path / "a": b"new", tmp_path / "b": b"new"})
    assert contents(tmp_path) == {"a": b"old"}


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    target, link, plain = tmp_path / ("n" * 250), tmp_path / "link", tmp_path / "plain"
    link.symlink_to(target.name)
    write_whole(link, b"old")
    plain.touch()
    assert target.stat().st_mode == plain.stat().st_mode
    target.chmod(0o604)
    write_whole(link, b"new")
    assert (link.is_symlink(), target.read_bytes(), stat.S_IMODE(target.stat().st_mode)) == (True, b"new", 0o604)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_whole(tmp_path / "pipe", b"through")
        assert reader.read() == b"through"


def test_a_commands_standard_output_is_added_to_and_not_replaced(tmp_path):
    np.save(tmp_path / "H.npy", np.eye(2, dtype=complex))
    (tmp_path / "out.json").symlink_to("/dev/stdout")
    (tmp_path / "log").write_text("earlier\n")
    with (tmp_path / "log").open("a") as log:
        subprocess.run([*COMMAND, "precode", "H.npy", "--output=out.json"], cwd=tmp_path, stdout=log, check=True)
    text = (tmp_path / "log").read_text()
    assert text.startswith("earlier\n")
    assert '"format": "gr-mpe design"' in text


@pytest.mark.parametrize("content", [b"", b"new", b"a longer content"])
def test_a_file_that_is_mounted_in_its_place_is_overwritten(content, tmp_path, monkeypatch):
    def busy(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    (tmp_path / "a").write_bytes(b"earlier")
    monkeypatch.setattr(type(tmp_path), "replace", busy)
    write_whole(tmp_path / "a", content)
    assert contents(tmp_path) == {"a": content}


def test_a_read_only_file_is_kept_and_one_in_a_read_only_folder_is_overwritten(tmp_path, monkeypatch):
    def opened(file, mode, output=_writing.Output):
        if mode == "x":
            raise OSError(errno.EACCES, "Permission denied")
        return output(file, mode)

    (tmp_path / "a").write_bytes(b"earlier")
    with monkeypatch.context() as patch, pytest.raises(PermissionError):
        patch.setattr(_writing.os, "access", lambda *_: False)  # root may write anywhere
        write_whole(tmp_path / "a", b"new")
    assert contents(tmp_path) == {"a": b"earlier"}
    monkeypatch.setattr(_writing, "Output", opened)
    write_whole(tmp_path / "a", b"new")
    assert contents(tmp_path) == {"a": b"new"}


@pytest.mark.parametrize("name", ["absent/a", "folder", "loop"])
def test_an_error_names_the_file_and_not_its_draft(name, tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(OSError, match=f"{name}'$"):
        write_whole(tmp_path / name, b"new")


def test_a_checkpoint_resumes_wherever_its_first_line_was_torn(tmp_path):
    path, header = tmp_path / "checkpoint.jsonl", b'{"format": "gr-mpe sweep", "version": 3}\n'
    for torn in [*(header[:size] for size in range(len(header))), header[:9] + bytes(40), b'{"fo\n{"form']:
        path.write_bytes(torn)
        for key in "12":
            (checkpoint := Checkpoint(path)).store(key, np.ones((8, 8)), np.ones((1, 5)))
            checkpoint.close()
        assert (list(checkpoint.sums), path.read_bytes().startswith(torn)) == (["1", "2"], True)


@pytest.mark.filterwarnings("ignore:Skipped 1 damaged")
@pytest.mark.parametrize("size", [1, 12, 25, 40])
def test_a_record_with_a_torn_first_line_is_added_to_and_read(size, tmp_path):
    (path := tmp_path / "run.jsonl").write_bytes(b'{"format": "gr-mpe record", "version": 1, "run": '[:size])
    for _ in range(2):
        (writer := RecordWriter(path)).write("channels", {"users": [0], "H": np.array([[1j, 2]])})
        writer.close()
    assert mpe.load_channels(path).tolist() == [[[1j, 2]]] * 2
    assert len(mpe.read_record(path)) == 2
    torn, _, *rest = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([torn, *rest]))  # the first run now has no whole first line
    assert [run.channels["H"].tolist() for run in mpe.read_record(path)] == [[[1j, 2]]] * 2


@pytest.mark.parametrize("opener", [Checkpoint, RecordWriter])
@pytest.mark.parametrize(
    "foreign", [b"notes", b'{\n "a": 1\n}\n', b"{\n{1, 2},\n", b'{"format": "other"}\n', b'{"format": "oth', bytes(64)]
)
def test_a_foreign_file_is_not_taken_for_a_torn_one(opener, foreign, tmp_path):
    (tmp_path / "file").write_bytes(foreign)
    with pytest.raises(ValueError, match="not a"):
        opener(tmp_path / "file")
    assert (tmp_path / "file").read_bytes() == foreign


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no device that is always full")
def test_a_transmitter_that_cannot_write_its_record_fails_and_names_it(tmp_path):
    (tmp_path / "run.jsonl").symlink_to("/dev/full")
    sockets = f"--air=ipc://{tmp_path}/air", f"--feedback=ipc://{tmp_path}/feedback"
    with started(
        "tx", "--simulate=1", "--record=run.jsonl", *sockets, cwd=tmp_path, text=True, stderr=subprocess.STDOUT
    ) as tx:
        next(line for line in tx.stdout if "No space left" in line)
        tx.terminate()
        assert tx.stdout.read().endswith("gr-mpe: run.jsonl: No space left on device.\n")
        assert tx.wait(60) == 1
