import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.io.records import RecordWriter

# A record of version 1 must open in every later release.
VERSION_1 = """\
{"format": "gr-mpe record", "version": 1}
{"users": [3], "H": [[[1.0, 2.0], [0.0, -1.0]]], "noise": [0.1], "sequence": [7], "kind": "channels", "time": 1.0}
{"plan_id": 0, "users": [3], "kind": "plan", "time": 1.1}
{"users": [1, 3], "H": [[[2.0, 0.0], [0.5, 0.0]], [[1.0, 3.0], [0.0, 1.0]]], "kind": "channels", "time": 1.2}
"""
EXPECTED = [[[0, 0], [1 + 2j, -1j]], [[2, 0.5], [1 + 3j, 1j]]]


def test_version_1_replays_with_zero_rows_for_absent_users(tmp_path):
    (tmp_path / "a.jsonl").write_text(VERSION_1)
    np.testing.assert_array_equal(mpe.load_channels(tmp_path / "a.jsonl"), EXPECTED)


def test_a_record_cut_in_mid_line_opens_and_takes_another_run(tmp_path):
    (path := tmp_path / "a.jsonl").write_text(VERSION_1 + '{"users": [1], "H": [[[2.')
    writer = RecordWriter(path)
    writer.write("channels", {"users": [1], "H": np.array([[4j, 5]])})
    writer.close()
    with pytest.warns(UserWarning, match="1 damaged line"):
        np.testing.assert_array_equal(mpe.load_channels(path), [*EXPECTED, [[4j, 5], [0, 0]]])


def test_estimates_alone_are_grouped_by_sounding(tmp_path):
    writer = RecordWriter(tmp_path / "a.jsonl")
    for user, sequence in ((0, 1), (0, 2), (1, 1), (1, 2)):
        writer.write("estimate", {"users": [user], "H": np.array([[user + 1j * sequence]]), "sequence": [sequence]})
    writer.close()
    np.testing.assert_array_equal(mpe.load_channels(tmp_path / "a.jsonl")[..., 0], [[1j, 1 + 1j], [2j, 1 + 2j]])


def test_a_newer_version_is_refused(tmp_path):
    (tmp_path / "a.jsonl").write_text(VERSION_1.replace('"version": 1', '"version": 2'))
    with pytest.raises(ValueError, match="version 2. Upgrade"):
        mpe.load_channels(tmp_path / "a.jsonl")


def test_another_file_is_never_appended_to(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match="not a record"):
        RecordWriter(tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine"
