import json
import tarfile

import numpy as np
import pytest
from gnuradio import mpe

NOISE = np.random.default_rng(0).normal(size=(6, 4, 4)).view(complex)
WHOLE = np.round(20 * NOISE)


def stored(path, H, part, offset=0):
    (H.view(float) + offset).astype(part).tofile(path)
    return path


def load(path, **options):
    return mpe.load_channels(path, shape=(4, 2), **options)


@pytest.mark.parametrize(
    ("names", "part", "offset"),
    [
        (["complex128", "cf64_le", "fc64", "<c16", np.complex128, complex], "<f8", 0),
        (["complex64", "cf32_le", "fc32", "CF32"], "<f4", 0),
        (["cf32_be", ">c8"], ">f4", 0),
        (["ci16_le", "sc16", "cs16"], "<i2", 0),
        (["ci16_be"], ">i2", 0),
        (["ci8", "sc8"], "i1", 0),
        (["cu8"], "u1", 128),
    ],
)
def test_a_type_is_read_unscaled_under_each_of_its_names(names, part, offset, tmp_path):
    for name in names:
        np.testing.assert_array_equal(load(stored(tmp_path / "a.bin", WHOLE, part, offset), dtype=name), WHOLE)


@pytest.mark.parametrize("name", ["", "sc12", "object", "bool", "U8", "f4,f4", "(2,)f4", "c64", 5, "datetime64"])
def test_an_unknown_type_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match="unknown dtype"):
        load(stored(tmp_path / "a.bin", WHOLE, "<f4"), dtype=name)


def test_a_real_type_warns_unless_its_meaning_is_settled(tmp_path):
    path = stored(tmp_path / "a.bin", WHOLE, "<i2")
    with pytest.warns(UserWarning, match='dtype="ci16"'):
        np.testing.assert_array_equal(load(path, dtype="int16"), WHOLE.view(float).reshape(-1, 4, 2))
    np.testing.assert_array_equal(mpe.load_channels(path, dtype="int16", shape=(4, 2, 2), axes="uac"), WHOLE)


@pytest.mark.parametrize(
    ("H", "part", "offset", "name"),
    [
        (NOISE, "<f8", 0, "complex128"),
        (NOISE * 1e-9, "<f8", 0, "complex128"),
        (WHOLE, "<f8", 0, "complex128"),
        (np.round(NOISE[:1], 1), "<f8", 0, "complex128"),
        (NOISE.astype("c8").astype(complex), "<f8", 0, "complex128"),
        (NOISE, ">f4", 0, "cf32_be"),
        (NOISE, ">f8", 0, "cf64_be"),
        (WHOLE, "<i2", 0, "ci16_le"),
        (WHOLE * 300 + 7, "<i2", 0, "ci16_le"),
        (WHOLE, "<i4", 0, "ci32_le"),
        (WHOLE, "i1", 0, "ci8"),
        (WHOLE, "u1", 128, "cu8"),
    ],
)
def test_another_type_is_refused_and_the_advice_reads_it(H, part, offset, name, tmp_path):
    path = stored(tmp_path / "a.dat", H, part, offset)
    for options in {}, {"shape": (4, 2)}:
        with pytest.raises(ValueError, match=f'dtype="{name}"'):
            mpe.load_channels(path, **options)
    np.testing.assert_allclose(load(path, dtype=name), H, rtol=1e-7)


def test_naming_complex64_insists(tmp_path):
    H = np.full((1, 4, 2), 2.0**100 + 2.0**-100 * 1j)
    with pytest.raises(ValueError, match="not plausible as complex64"):
        load(path := stored(tmp_path / "a.c64", H, "<f4"))
    np.testing.assert_array_equal(load(path, dtype="complex64"), H)


def test_real_complex64_channels_are_never_refused(tmp_path):
    turns = np.exp(0.5j * np.pi * np.arange(48).reshape(NOISE.shape))
    spread = NOISE * 10.0 ** -np.arange(0, 24, 6)[:, None]
    kinds = [NOISE, WHOLE, np.round(NOISE), 1j * np.round(NOISE.real), abs(NOISE) + 0j, turns, spread]
    for H in [scale * H for H in kinds for scale in (1e-30, 1e-12, 1e-3, 1, 1e6, 1e30)] + [1e-41 * NOISE]:
        for part in H, H[:1]:
            np.testing.assert_array_equal(load(stored(tmp_path / "a.bin", part, "<f4")), part.astype("c8"))


def test_a_suffix_that_names_a_type_is_believed(tmp_path):
    np.testing.assert_array_equal(load(stored(tmp_path / "a.sc16", WHOLE, "<i2")), WHOLE)


def test_text_is_not_read_as_raw_samples(tmp_path):
    (path := tmp_path / "a.dat").write_text("1+2j 3+4j 5+66j\n" * 4)
    with pytest.raises(ValueError, match="it is text"):
        load(path, dtype="complex64")


def recording(folder, datatype, header=0, **fields):
    capture = {"core:sample_start": 0, "core:header_bytes": header}
    metadata = {"global": {"core:datatype": datatype, "core:version": "1.2.0", **fields}, "captures": [capture]}
    (folder / "a.sigmf-meta").write_text(json.dumps(metadata))
    return folder / "a.sigmf-data"


@pytest.mark.parametrize(("datatype", "part", "H"), [("cf64_le", "<f8", NOISE), ("ci16_be", ">i2", WHOLE)])
def test_sigmf_is_read_from_either_file_or_an_archive(datatype, part, H, tmp_path):
    recording(tmp_path, datatype, header=5).write_bytes(b"start" + H.view(float).astype(part).tobytes())
    with tarfile.open(tmp_path / "b.sigmf", "w") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.add(tmp_path / name, f"b/{name}")
    for name in ("a.sigmf-meta", "a.sigmf-data", "b.sigmf"):
        np.testing.assert_array_equal(load(tmp_path / name), H)
    with pytest.raises(ValueError, match=f"metadata says {datatype}"):
        load(tmp_path / "a.sigmf-data", dtype="complex64")
    with pytest.raises(ValueError, match="users and antennas in `shape`"):
        mpe.load_channels(tmp_path / "b.sigmf")


def test_sigmf_with_a_channel_for_each_antenna_is_read_in_the_order_stored(tmp_path):
    path = stored(recording(tmp_path, "cf32_le", **{"core:num_channels": 2}), WHOLE, "<f4")
    np.testing.assert_array_equal(load(path), WHOLE)


@pytest.mark.filterwarnings("ignore")
def test_random_bytes_give_channels_or_a_value_error(tmp_path):
    rng, loaded = np.random.default_rng(2), 0
    for _ in range(300):
        alphabet = rng.integers(256, size=rng.choice([1, 2, 5, 256]), dtype="u1")
        rng.choice(alphabet, rng.choice([1, 7, 16, 64, 640])).tofile(path := tmp_path / "a.bin")
        try:
            loaded += load(path, dtype=rng.choice([None, None, "cu8", "cf64_be", "float16"])).shape[1:] == (4, 2)
        except ValueError:
            continue
    assert 0 < loaded < 300
