"""Files and pipes as the ends of a byte stream."""

import contextlib
import hashlib
import os
from pathlib import Path

import pytest
from gnuradio.mpe.io.places import check_unshared
from gnuradio.mpe.io.transfers import FileSource, open_sink
from support import wait_for

DATA = bytes(range(256)) * 1000


def verdict(end, data=DATA):
    return wait_for(
        lambda: [held for held in [end.holds(len(data), hashlib.sha256(data).digest())] if held is not None]
    )[0]


def overwrite(path):
    with path.open("r+b") as file:
        file.write(b"x")
    os.utime(path, (0, 0))  # the file system's clock may not have ticked


def replace(path):
    path.with_name("other").write_bytes(DATA[::-1])
    path.with_name("other").replace(path)


CHANGES = {
    "overwritten": overwrite,
    "truncated": lambda path: os.truncate(path, 5),
    "extended": lambda path: os.truncate(path, len(DATA) + 1),
    "replaced": replace,
    "deleted": Path.unlink,
    "made a pipe": lambda path: (path.unlink(), os.mkfifo(path)),
}


@pytest.mark.parametrize("was_verified", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_both_ends_see_any_change_on_the_disk(change, was_verified, tmp_path):
    path = tmp_path / "file"
    with contextlib.closing(open_sink(path)) as sink:
        sink.write(DATA)
        with contextlib.closing(FileSource(path)) as source:
            if was_verified:
                assert (verdict(sink), verdict(source)) == (True, True)
            CHANGES[change](path)
            assert (verdict(sink), verdict(source)) == (False, False)


def test_a_file_that_is_only_touched_is_read_again_and_still_holds(tmp_path):
    with contextlib.closing(open_sink(tmp_path / "file")) as sink:
        sink.write(DATA)
        assert verdict(sink)
        os.utime(tmp_path / "file", (0, 0))
        assert sink.holds(len(DATA), hashlib.sha256(DATA).digest()) is None
        assert verdict(sink)


def test_a_file_behind_a_descriptor_keeps_what_it_had_and_is_checked_from_there(tmp_path):
    (tmp_path / "log").write_bytes(b"earlier")
    with (tmp_path / "log").open("ab") as file, contextlib.closing(open_sink(Path(f"/dev/fd/{file.fileno()}"))) as sink:
        assert not list(sink.existing())
        sink.write(DATA)
        assert verdict(sink)
        assert (tmp_path / "log").read_bytes() == b"earlier" + DATA
        file.write(b"more")
        file.flush()
        assert not verdict(sink)


def test_a_named_pipe_is_never_waited_for_and_holds_once_it_has_taken_all(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with contextlib.closing(open_sink(tmp_path / "pipe")) as sink:
        room = sink.room()
        sink.write(DATA)
        assert (sink.room(), sink.holds(len(DATA), b"")) == (room - len(DATA), None)
        with contextlib.closing(FileSource(tmp_path / "pipe")) as source:
            taken = b""
            while len(taken) < len(DATA):
                sink.room()
                taken += source.read(1 << 20)
            assert (taken, verdict(sink), source.read(1)) == (DATA, True, None)
        with pytest.raises(BrokenPipeError):
            sink.write(b"to nobody")


def test_only_what_can_be_read_twice_may_go_to_two_users(tmp_path):
    (tmp_path / "file").write_bytes(DATA)
    check_unshared({0: tmp_path / "file", 1: tmp_path / "file", 2: Path("/dev/zero"), 3: Path("/dev/zero")})
    reader, writer = os.pipe()
    with os.fdopen(reader), os.fdopen(writer, "w"), pytest.raises(ValueError, match="users 0 and 2 the same stream"):
        check_unshared({0: Path(f"/dev/fd/{reader}"), 1: tmp_path / "file", 2: Path(f"/dev/fd/{writer}")})
