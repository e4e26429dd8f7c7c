import io
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio import mpe

H = (np.arange(24) - 7.5 + 0.25j * np.arange(24) ** 2).reshape(4, 3, 2)


def compound(array, names=("real", "imag")):
    return np.rec.fromarrays([array.real, array.imag], names=names)


def cell_array(items):
    cells = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        cells[0, index] = item
    return cells


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)


def matlab_73(path, name, value):
    """Write as MATLAB does: a text block first, axes reversed, compound complex, cells as references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        if isinstance(value, list):
            references = [file.create_dataset(f"#refs#/{i}", data=compound(item.T)).ref for i, item in enumerate(value)]
            file.create_dataset(name, data=np.array(references, h5py.ref_dtype)[:, None])
        else:
            file[name] = compound(value.T)
        file["note"] = np.ones((7, 3), np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


FORMS = {
    "plain.npy": (lambda p: np.save(p, H), {}),
    "fortran big-endian.npy": (lambda p: np.save(p, np.asfortranarray(H.astype(">c8"))), {}),
    "parts last.npy": (lambda p: np.save(p, np.stack([H.real, H.imag], -1)), {"axes": "suac"}),
    "two snapshot axes.npy": (lambda p: np.save(p, H.reshape(2, 2, 3, 2)), {}),
    "flat.npy": (lambda p: np.save(p, H.ravel()), {"shape": (3, 2)}),
    "with others.npz": (lambda p: np.savez_compressed(p, csi=H, snr=np.ones((4, 3)), note="x", extra={"a": 1}), {}),
    "parts.npz": (lambda p: np.savez(p, H_re=H.real, H_im=H.imag), {}),
    "chosen.npz": (lambda p: np.savez(p, a=2 * H, b=H), {"variable": "b"}),
    "named parts.npz": (lambda p: np.savez(p, x=H.real, y=H.imag), {"variable": "x,y"}),
    "v5.mat": (lambda p: scipy.io.savemat(p, {"H": H, "fc": 2.4e9, "t": np.arange(4.0)}), {}),
    "v7.mat": (lambda p: scipy.io.savemat(p, {"H": H}, do_compression=True), {}),
    "snapshots last.mat": (lambda p: scipy.io.savemat(p, {"H": H.transpose(1, 2, 0)}), {"axes": "uas"}),
    "cells.mat": (lambda p: scipy.io.savemat(p, {"H": cell_array(H)}), {}),
    "cells of cells.mat": (lambda p: scipy.io.savemat(p, {"H": cell_array([cell_array(rows) for rows in H])}), {}),
    "struct.mat": (lambda p: scipy.io.savemat(p, {"s": {"H": H, "name": "lab"}}), {"variable": "s.H"}),
    "parts.mat": (lambda p: scipy.io.savemat(p, {"Hr": H.real, "Hi": H.imag}), {}),
    "v73.mat": (lambda p: matlab_73(p, "H", H), {}),
    "v73 struct.mat": (lambda p: matlab_73(p, "s/H", H), {"variable": "s.H"}),
    "v73 cells.mat": (lambda p: matlab_73(p, "H", list(H)), {}),
    "native.h5": (lambda p: hdf5(p, **{"run/csi": H}), {}),
    "compound.h5": (lambda p: hdf5(p, H=compound(H, ("re", "im"))), {"variable": "/H"}),
    "parts.h5": (lambda p: hdf5(p, **{"csi/real": H.real, "csi/imag": H.imag}), {}),
    "sink.c64": (lambda p: H.astype("<c8").tofile(p), {"shape": (3, 2)}),
    "sink.dat": (lambda p: H.astype("<c8").tofile(p), {"shape": (-1, 3, 2)}),
    "transposed.bin": (lambda p: H.transpose(0, 2, 1).astype("<c8").tofile(p), {"shape": (2, 3), "axes": "au"}),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_binary_form_gives_the_same_channels_and_precoder(name, tmp_path):
    write, options = FORMS[name]
    write(tmp_path / name)
    loaded = mpe.load_channels(tmp_path / name, **options)
    np.testing.assert_array_equal(loaded, H)
    np.testing.assert_array_equal(mpe.precode(loaded[1], 5.0).U, mpe.precode(H[1], 5.0).U)


@pytest.mark.parametrize("name", [name for name in FORMS if not name.endswith(("c64", "dat", "bin"))])
def test_a_file_cut_short_is_refused(name, tmp_path):
    write, options = FORMS[name]
    write(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
    with pytest.raises(ValueError, match="cannot read"):
        mpe.load_channels(path, **options)


def huge_header():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": (10**10, 4, 4)})
    return header.getvalue()


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("H.npy", huge_header())


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (10**10, 4, 4), complex, chunks=(1, 4, 4))


def huge_sparse_file(path):
    with path.open("wb") as file:
        file.truncate(5 << 30)


REFUSALS = {
    "two.npz": (lambda p: np.savez(p, a=H, b=H), r"'a' \(4, 3, 2\), 'b' \(4, 3, 2\).*`variable`"),
    "parts last.npy": (lambda p: np.save(p, np.stack([H[0].real, H[0].imag], -1)), 'axes="uac"'),
    "snapshots last.npy": (lambda p: np.save(p, np.ones((4, 2, 500), complex)), "500 antennas.*`axes`"),
    "vector.npy": (lambda p: np.save(p, H.ravel()), "`shape`"),
    "sink.dat": (lambda p: H.astype("<c8").tofile(p), "`shape`"),
    "ragged.mat": (lambda p: scipy.io.savemat(p, {"H": cell_array([H[0], H[0, :2]])}), "differ in shape"),
    "all nan.npy": (lambda p: np.save(p, H * np.nan), "every snapshot holds NaN"),
    "empty.npy": (lambda p: p.touch(), "is empty"),
    "huge.npy": (lambda p: p.write_bytes(huge_header()), "past the limit"),
    "huge.npz": (huge_npz, "past the limit"),
    "huge.h5": (huge_hdf5, "past the limit"),
    "huge.c64": (huge_sparse_file, "past the limit"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_names_its_cause(name, tmp_path):
    write, message = REFUSALS[name]
    write(tmp_path / name)
    with pytest.raises(ValueError, match=message):
        mpe.load_channels(tmp_path / name)


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_ever_unpickled(tmp_path):
    payload = np.array([Marker(tmp_path / "ran")])
    np.save(tmp_path / "a.npy", payload)
    np.savez(tmp_path / "a.npz", H=payload)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(payload))
    for name in ("a.npy", "a.npz", "a.pkl"):
        with pytest.raises(ValueError, match="pickle"):
            mpe.load_channels(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_snapshots_with_nan_are_skipped_with_a_count(tmp_path):
    holed = H.copy()
    holed[1, 0, 0], holed[2, 2, 1] = np.nan, np.inf
    np.save(tmp_path / "a.npy", holed)
    with pytest.warns(UserWarning, match="Skipped 2 of 4 snapshots"):
        np.testing.assert_array_equal(mpe.load_channels(tmp_path / "a.npy"), H[[0, 3]])


def test_matlabs_usual_axis_order_is_not_misread_in_silence(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"H": H.transpose(1, 2, 0)})
    with pytest.warns(UserWarning, match='axes="uas"'):
        mpe.load_channels(tmp_path / "a.mat")
