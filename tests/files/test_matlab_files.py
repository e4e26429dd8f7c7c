import gzip
import struct
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from files.matlab_writers import WRITERS, Opaque, cells, element, mat, mat7, mat73, octave_hdf5, octave_text
from gnuradio import mpe
from gnuradio.mpe import _limits
from gnuradio.mpe.io.channels.formats import read_array
from gnuradio.mpe.io.channels.options import Options

BAND = np.random.default_rng(0).normal(size=(3, 4, 5, 4)).view(complex)
H = BAND[0, 0]
COUNTS = np.arange(6, dtype=np.int16).reshape(2, 3)
every_form = pytest.mark.parametrize("write", WRITERS)


def nested(depth, wrap):
    return wrap(nested(depth - 1, wrap)) if depth else H


def read(path, variable=None):
    return read_array(path, Options(variable)).array


VALUES = {  # what is saved as x, and the name and contents of its array
    "matrix": (H, "x", H),
    "four axes": (BAND, "x", BAND),
    "integers": (COUNTS, "x", COUNTS),
    "sparse": (scipy.sparse.csc_matrix(np.triu(H)), "x", np.triu(H)),
    "struct": ({"note": "lab", "run": {"H": H, "fc": np.ones((1, 1))}}, "x.run.H", H),
    "cells": (cells(BAND.reshape(12, 5, 2), (3, 4)), "x", BAND),
    "a user in each cell": (cells(H[:, :, None]), "x", H),
    "struct array": (cells([{"id": "a", "H": h} for h in BAND.reshape(12, 5, 2)], (3, 4)), "x.H", BAND),
    "struct arrays in each other": (cells([{"u": cells([{"H": h} for h in row])} for row in BAND]), "x.u.H", BAND),
    "structs in cells in structs": (cells([{"c": cells([cells([{"H": h}]) for h in r])} for r in BAND]), "x.c.H", BAND),
    "deep cells": (nested(12, lambda value: cells([value])), "x", H),
    "deep structs": (nested(12, lambda value: {"s": value}), "x" + ".s" * 12, H),
}


@every_form
@pytest.mark.parametrize("case", VALUES)
def test_every_form_gives_the_same_name_and_values(write, case, tmp_path):
    value, name, expected = VALUES[case]
    others = {"a": "# name: x\n# type: scalar\n1", "room": Opaque("string"), "mask": np.eye(3, dtype=bool)}
    write(path := tmp_path / "lab.dat", others | {"x": value, "z": np.ones((1, 1))})
    found = read_array(path, Options())
    assert found.is_matlab
    assert found.array.shape == expected.shape
    np.testing.assert_array_equal(found.array, expected)
    np.testing.assert_array_equal(read(path, name), expected)


@every_form
def test_two_candidates_are_named_and_either_can_be_chosen(write, tmp_path):
    write(path := tmp_path / "a.mat", {"A": H, "s": {"B": 2 * H, "re": H.real, "im": H.imag}})
    with pytest.raises(ValueError, match=r"'A' \(5, 2\), 's.B' \(5, 2\)"):
        read(path)
    with pytest.raises(ValueError, match=r"no array 's.C'.*'s.B'"):
        read(path, "s.C")
    np.testing.assert_array_equal(read(path, "s.B"), 2 * H)
    np.testing.assert_array_equal(read(path, "s.re,s.im"), H)


@every_form
def test_a_setting_is_not_taken_for_the_channels_when_their_cells_have_a_hole(write, tmp_path):
    write(path := tmp_path / "a.mat", {"fc": np.ones((1, 1)), "H": cells([H, "lost", H])})
    with pytest.raises(ValueError, match="some cells of H are empty or hold no numbers"):
        read(path)


@pytest.mark.parametrize("write", [mat, mat7, mat73])
def test_a_table_gives_way_to_a_matrix_and_is_otherwise_named(write, tmp_path):
    write(path := tmp_path / "a.mat", {"T": Opaque("table"), "H": H.real})
    np.testing.assert_array_equal(read(path), H.real)
    write(path, {"T": Opaque("table"), "f": np.ones((1, 9))})
    with pytest.raises(ValueError, match=r"T is a table.*table2array\(T\)"):
        read(path)


@pytest.mark.parametrize("value", [H, H.real.astype("f4"), scipy.sparse.csc_matrix(np.triu(H))])
def test_version_4_is_known_by_its_contents(value, tmp_path):
    scipy.io.savemat(path := tmp_path / "a.dat", {"note": "lab", "H": value}, format="4", appendmat=False)
    np.testing.assert_array_equal(read(path), value.toarray() if scipy.sparse.issparse(value) else value)


def test_of_version_4s_matrices_of_one_name_the_last_counts(tmp_path):
    with (path := tmp_path / "a.mat").open("wb") as file:
        scipy.io.savemat(file, {"H": H, "fc": 1.0}, format="4")
        scipy.io.savemat(file, {"H": 2 * H[:3]}, format="4")
    np.testing.assert_array_equal(read(path), 2 * H[:3])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", ["4", "5"])
def test_any_one_wrong_byte_gives_channels_or_a_value_error(version, tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 1 << 20)
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"H": H[:1], "S": scipy.sparse.csc_matrix(H[:1])}, format=version)
    whole = path.read_bytes()
    refused = 0
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + b"\xfd" + whole[at + 1 :])
        try:
            read(path, "H")
            read(path, "S")
        except ValueError:
            refused += 1
    assert 0 < refused < len(whole)


def test_a_big_endian_file_with_packed_elements_and_shrunk_parts_is_read(tmp_path):
    body = struct.pack(">8I", 6, 8, 0x806, 0, 5, 8, 2, 2) + b"\0\1\0\1H\0\0\0" + b"\0\4\0\2\1\2\3\xff"
    body += struct.pack(">II4h", 3, 8, -300, 0, 1, 2)
    (path := tmp_path / "a").write_bytes(b"MATLAB".ljust(124) + b"\1\0MI" + struct.pack(">II", 14, len(body)) + body)
    np.testing.assert_array_equal(read(path), [[1 - 300j, 3 + 1j], [2, 255 + 2j]])


def test_a_wrong_checksum_is_noticed(tmp_path):
    mat7(path := tmp_path / "a.mat", {"s": {"H": H, "padding": "x" * 300_000}})
    path.write_bytes(path.read_bytes()[:-4] + bytes(4))
    with pytest.raises(ValueError, match="damaged"):
        read(path)


def test_references_in_a_loop_hold_nothing(tmp_path):
    mat73(path := tmp_path / "a.mat", {"H": H, "c": cells([H, H])})
    with h5py.File(path, "r+") as file:
        file["c"][...] = np.array([[file["c"].ref]] * 2)
    np.testing.assert_array_equal(read(path), H)


def test_nesting_without_end_is_refused(tmp_path):
    (path := tmp_path / "a.txt").write_text("# name: c\n# type: cell\n# rows: 1\n# columns: 1\n" * 2000)
    with pytest.raises(ValueError, match="nested too deeply"):
        read(path)


def test_values_that_octave_failed_to_write_are_not_read_as_zeros(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["H/type"] = np.bytes_("float complex matrix")
        file.create_dataset("H/value", (2, 4), [("real", "f4"), ("imag", "f4")])
    with pytest.raises(ValueError, match="Octave failed to write"):
        read(path)


OCTAVE_TEXTS = {
    "double_range\n# base, limit, increment\n0 0.3 0.1\n": [[0, 0.1, 0.2, 0.3]],
    "range\n# base, limit, increment\n5 0 -2\n": [[5, 3, 1]],
    "complex diagonal matrix\n# rows: 2\n# columns: 3\n(1,2)\n(3,4)\n": [[1 + 2j, 0, 0], [0, 3 + 4j, 0]],
    "permutation matrix\n# size: 3\n# orient: c\n2\n3\n1\n": np.eye(3)[:, [1, 2, 0]],
    "permutation matrix\n# size: 3\n# orient: r\n2\n3\n1\n": np.eye(3)[[1, 2, 0]],
    "float complex matrix\n# rows: 1\n# columns: 2\n (0.100000001,0) (0,-Inf)\n": [
        [np.float32(0.1), complex(0, -np.inf)]
    ],
    "global matrix\n# rows: 1\n# columns: 3\n NA NaN 1\n": [[np.nan, np.nan, 1]],
    "complex scalar\n(1,-2)\n": [[1 - 2j]],
}


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("text", OCTAVE_TEXTS)
def test_octaves_special_types_are_written_out(text, newline, tmp_path):
    (path := tmp_path / "a.csv").write_bytes(f"# name: x\n# type: {text}\n\n".replace("\n", newline).encode())
    np.testing.assert_array_equal(read(path), OCTAVE_TEXTS[text])


@pytest.mark.parametrize("body", [" (1,2)\n", " (1,2) (3,4) (5,6)\n", " (1,2) (3,4", " 1 2 3 4\n", " (1,2) (3,x)\n"])
def test_octave_text_that_differs_from_its_description_is_refused(body, tmp_path):
    (path := tmp_path / "a.txt").write_text(f"# name: H\n# type: complex matrix\n# rows: 1\n# columns: 2\n{body}")
    with pytest.raises(ValueError, match="damaged or cut short near line 5"):
        read(path)


def test_a_real_octave_matrix_still_takes_a_layout(tmp_path):
    octave_text(path := tmp_path / "a.txt", {"X": H.view(float)})
    np.testing.assert_array_equal(mpe.load_channels(path, layout="pairs"), [H])


def test_a_comment_that_looks_like_octaves_stays_a_comment(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", H, header="name: H\ntype: measured")
    np.testing.assert_array_equal(mpe.load_channels(path), [H])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("write", [mat, mat7, octave_text])
def test_damage_anywhere_gives_channels_or_a_value_error(write, tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 1 << 20)
    sparse, rng = scipy.sparse.csc_matrix(H), np.random.default_rng(1)
    write(path := tmp_path / "a.mat", {"x": cells([{"t": "ab", "H": H[:2], "S": sparse}] * 2), "f": Opaque("string")})
    whole, refused = path.read_bytes(), 0
    for trial in range(200):
        at, length = rng.integers(len(whole)), rng.integers(4)
        patch = rng.choice([b"", b"9" * 12, b"-1", b"\n", b"#", rng.bytes(length)])
        damaged = whole[:at] + bytes(patch) + whole[at + length :]
        path.write_bytes(gzip.compress(damaged) if trial % 4 == 0 else damaged)
        try:
            mpe.load_channels(path, variable=["x.H", "x.S"][trial % 2])
        except ValueError:
            refused += 1
    assert 0 < refused < 200


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("write", [mat, mat7, mat73, octave_hdf5])
def test_cells_past_the_limit_are_refused_unread_and_do_not_block_another_array(write, tmp_path, monkeypatch):
    block = np.zeros((4096, 16), "i1")
    write(path := tmp_path / "a.mat", {"big": {"c": cells([block] * 9)}, "H": H})
    read(path, "H")  # so that imports are not counted
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 8 << 20)

    def refuse():
        with pytest.raises(ValueError, match="past the limit"):
            read(path, "big.c")

    assert peak_bytes(refuse) < 1 << 20
    assert peak_bytes(lambda: np.testing.assert_array_equal(read(path), H)) < 1 << 20


@pytest.mark.filterwarnings("ignore:.*the axes that Octave shows")
@pytest.mark.parametrize("write", [mat, mat7, mat73, octave_hdf5])
def test_loading_takes_little_more_than_twice_the_result(write, tmp_path):
    block = np.ones((1 << 14, 4, 4), complex)
    write(path := tmp_path / "a.mat", {"s": {"c": cells([block] * 2), "other": block}})
    read(path, "s.other")
    assert peak_bytes(lambda: mpe.load_channels(path, variable="s.c", axes="ssau")) < 2.5 * 2 * block.nbytes


def test_cells_past_counting_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 1 << 20)
    head = element(6, struct.pack("<II", 1, 0)) + element(5, struct.pack("<ii", 1, 20_000)) + element(1, b"c")
    body = element(14, head + element(14, b"") * 20_000)
    (path := tmp_path / "a.mat").write_bytes(b"MATLAB".ljust(124) + b"\0\1IM" + body)
    with pytest.raises(ValueError, match="c is past the limit of 1,024 cells"):
        read(path)


def test_octaves_dataset_by_its_path_keeps_the_stored_order(tmp_path):
    octave_hdf5(path := tmp_path / "a.h5", {"H": H})
    with pytest.warns(UserWarning, match="in reverse"):
        np.testing.assert_array_equal(mpe.load_channels(path, variable="H/value", axes="au"), [H])
    with pytest.warns(UserWarning, match="was to reverse them"):
        mpe.load_channels(path, axes="au")
