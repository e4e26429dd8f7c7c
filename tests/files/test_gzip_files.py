import gzip
import json
import tempfile

import numpy as np
import pytest
from files.matlab_writers import mat7, mat73, octave_text
from gnuradio import mpe
from gnuradio.mpe import _limits
from gnuradio.mpe.io.channels import formats

H = (np.arange(8) - 2.5 + 1j * np.arange(8) ** 2).reshape(4, 2)


def sigmf(path):
    H.tofile(path)
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "cf64_le"}}))


FORMS = {
    "a.npy": lambda p: np.save(p, H),
    "a.npz": lambda p: np.savez(p, H=H),
    "a.txt": lambda p: np.savetxt(p, H),
    "a.c64": lambda p: H.astype("<c8").tofile(p),
    "a.sigmf-data": sigmf,
    "7.mat": lambda p: mat7(p, {"H": H}),
    "73.mat": lambda p: mat73(p, {"H": H}),
    "octave.mat": lambda p: octave_text(p, {"H": H}),
}


@pytest.fixture(autouse=True)
def nothing_is_left_behind(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(("name", "suffix"), [*((name, ".gz") for name in FORMS), ("octave.mat", "")])
def test_every_form_loads_gzipped(name, suffix, tmp_path):
    FORMS[name](path := tmp_path / name)
    packed = gzip.compress(path.read_bytes())
    path.unlink()
    (path := tmp_path / (name + suffix)).write_bytes(packed)
    np.testing.assert_array_equal(mpe.load_channels(path, shape=(4, 2)), [H])


@pytest.mark.parametrize(("filler", "mebibytes"), [(b"\0", 4), (b"1 2\n", 2)])
def test_unpacking_stops_at_the_limit_for_the_format(filler, mebibytes, tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 4 << 20)
    monkeypatch.setattr(formats, "MAX_TEXT_BYTES", 2 << 20)
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(filler * (1 << 20)) * 6 + b"never reached")
    with pytest.raises(ValueError, match=f"unpacked, it is past the limit of {mebibytes} MiB"):
        mpe.load_channels(path)


def test_no_cut_or_changed_byte_gives_other_channels(tmp_path):
    whole, path = gzip.compress(H.astype("<c8").tobytes(), mtime=0), tmp_path / "a.bin.gz"
    for at in range(10, len(whole)):
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]:
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match="damaged or cut short"):
                mpe.load_channels(path, shape=(4, 2))


def test_a_lack_of_memory_is_a_value_error(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    np.save(path := tmp_path / "a.npy", H)
    path.write_bytes(gzip.compress(path.read_bytes()))
    monkeypatch.setattr(np.lib.format, "read_array", fail)
    with pytest.raises(ValueError, match="not enough free memory"):
        mpe.load_channels(path)
