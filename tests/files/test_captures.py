"""SigMF recordings built byte by byte from the specification, with no help from the sigmf library."""

import gzip
import hashlib
import io
import json
import re
import struct
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import pytest
from gnuradio.mpe.io.captures import Capture, add_gaps, start_capture
from gnuradio.mpe.io.channels import load_channels
from gnuradio.mpe.io.sigmf.recordings import is_sigmf
from gnuradio.mpe.settings import LinkSettings
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

SAMPLES = [complex(n, -n - 0.5) for n in range(10)]
DATA = b"".join(struct.pack("<ff", z.real, z.imag) for z in SAMPLES)


def core(fields):
    return {key if ":" in key else f"core:{key}": value for key, value in fields.items()}


def metadata(*captures, **fields):
    fields = {"datatype": "cf32_le", "version": "1.2.0", **fields}
    return json.dumps({"global": core(fields), "captures": list(map(core, captures)), "annotations": []}).encode()


def record(folder, data, *captures, **fields):
    (folder / fields.get("dataset", "a.sigmf-data")).write_bytes(data)
    (folder / "a.sigmf-meta").write_bytes(metadata(*captures, **fields))
    return folder / "a.sigmf-meta"


def archive(path, files):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
            for name, content in files.items():
                packed.writestr(name, content)
        return path
    with tarfile.open(path, "w:" + path.suffix[1:].replace("sigmf", ""), format=tarfile.PAX_FORMAT) as packed:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            packed.addfile(member, io.BytesIO(content))
    return path


def read(path, **options):
    capture = Capture(path)
    samples = np.concatenate(list(capture.chunks(**options)))
    assert (capture.count, samples.dtype) == (len(samples), np.complex128 if options else np.complex64)
    return samples.tolist()


CODES = {"f64": "d", "f32": "f", "i32": "i", "i16": "h", "u32": "I", "u16": "H", "i8": "b", "u8": "B"}


@pytest.mark.parametrize(
    "datatype", ["ci8", "cu8", *(f"c{kind}_{order}" for kind in list(CODES)[:6] for order in ("le", "be"))]
)
def test_every_complex_type_is_read_in_its_byte_order(datatype, tmp_path):
    kind, _, order = datatype[1:].partition("_")
    half = 2 ** (int(kind[1:]) - 1)
    parts = [1 + 2.0 ** (-40 if kind == "f64" else -20), -3, 0, 0.25] if kind[0] == "f" else [half - 1, -half, 0, 3]
    stored = [part + half for part in parts] if kind[0] == "u" else parts
    path = record(tmp_path, struct.pack(f"{'>' if order == 'be' else '<'}4{CODES[kind]}", *stored), datatype=datatype)
    exact = [complex(*parts[:2]), complex(*parts[2:])]
    assert read(path, raw=True) == exact
    assert read(path) == pytest.approx([z / (1 if kind[0] == "f" else half) for z in exact], abs=2e-7)


@pytest.mark.parametrize(("offset", "first"), [(0, 0), (5000, 5000), (5000, 0)])
def test_headers_and_a_trailer_are_no_samples_wherever_the_count_starts(offset, first, tmp_path):
    data = b"abc" + DATA[:32] + b"defgh" + DATA[32:] + b"the end of it all"
    captures = [{"sample_start": first + start, "header_bytes": size} for start, size in ((0, 3), (4, 5), (7, 0))]
    path = record(tmp_path, data, *captures, dataset="other.dat", trailing_bytes=17, offset=offset)
    assert read(path) == read(tmp_path / "other.dat") == read(tmp_path / "a") == SAMPLES
    assert Capture(path).gaps == []


def test_samples_before_the_first_capture_are_kept_and_captures_past_the_end_are_ignored(tmp_path):
    captures = {"sample_start": 2, "header_bytes": 1}, {"sample_start": 99, "header_bytes": 8, "global_index": 500}
    path = record(tmp_path, DATA[:16] + b"h" + DATA[16:] + b"cut", *captures)
    assert (read(path), Capture(path).gaps) == (SAMPLES, [])


def at(seconds, **fields):
    return {"datetime": f"2024-02-29T23:59:{seconds}Z", **fields}


@pytest.mark.parametrize(
    ("first", "second", "is_gap"),
    [
        ({"global_index": 70}, {"global_index": 74}, False),
        ({"global_index": 70}, {"global_index": 75}, True),
        ({}, {"global_index": 4}, False),
        ({}, {"global_index": 9}, True),
        ({"frequency": 1e9}, {"frequency": 10**9}, False),
        ({"frequency": 1e9}, {}, False),
        ({"frequency": 1e9}, {"frequency": 2e9}, True),
        (at("00"), at("00.000000400"), False),
        (at("00"), at("00.000000500"), True),
        (at("00.001"), at("00.001"), False),
        (at("00.001"), at("00.003"), True),
        (at("00"), at("01"), True),
        (at("09.5"), at("01.5"), True),
        (at("59.9999999"), {"datetime": "2024-03-01T00:00:00.0000003Z"}, False),
        (at("00.000", global_index=0), at("00.020", global_index=4), False),
    ],
)
def test_a_gap_is_a_jump_in_count_time_or_frequency(first, second, is_gap, tmp_path):
    path = record(tmp_path, DATA, {"sample_start": 0, **first}, {"sample_start": 4, **second}, sample_rate=1e7)
    assert (Capture(path).gaps, read(path)) == ([4] * is_gap, SAMPLES)


@pytest.mark.parametrize("packing", ["", ".gz", ".xz", ".bz2", ".zip"])
def test_an_archive_is_read_in_place_and_refused_once_cut_short(packing, tmp_path):
    files = {
        "./r/r.bin": b"head" + DATA,
        "./r/._r.sigmf-meta": b"\0\5\26\7 as tar on macOS adds",
        "./r/r.sigmf-meta": metadata({"sample_start": 0, "header_bytes": 4}, dataset="r.bin"),
    }
    path = archive(tmp_path / f"r.sigmf{packing}", files)
    assert (read(path), is_sigmf(path), list(tmp_path.iterdir())) == (SAMPLES, True, [path])
    path.write_bytes(path.read_bytes()[: -9 if packing else 550])
    with pytest.raises(ValueError, match="r.sigmf.* cut short"):
        read(path)


def test_one_of_an_archives_recordings_is_chosen_by_name(tmp_path):
    files = {f"{name}/{name}.sigmf-meta": metadata() for name in "xy"}
    path = archive(tmp_path / "two.sigmf", {**files, "x/x.sigmf-data": DATA, "y/y.sigmf-data": DATA[:8]})
    for unclear in path, path / "z":
        with pytest.raises(ValueError, match=r"x/x, y/y\. Name one, as .*two.sigmf/x/x"):
            Capture(unclear)
    assert (read(path / "x/x"), read(path / "y"), read(path / "y/y.sigmf-meta")) == (SAMPLES, SAMPLES[:1], SAMPLES[:1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("extensions", [{"antenna": "optional", "mpe": "v1.0.0"}, {"mpe": "required"}, ["antenna"]])
def test_metadata_from_before_version_1_is_read(extensions, tmp_path):
    path = record(tmp_path, DATA, version="0.0.2", datatype="cf32", extensions=extensions, **{"mpe:user": 3})
    assert (read(path), Capture(path).settings) == (SAMPLES, {"user": 3})


@pytest.mark.parametrize(
    ("fields", "doubt"),
    [
        ({"extensions": [{"name": "odd", "version": "1.0.0", "optional": False}]}, "extension 'odd'"),
        ({"extensions": {"odd": "v1.2.3"}}, "extension 'odd'"),
        ({"sha512": hashlib.sha512(DATA + DATA).hexdigest()}, "core:sha512"),
    ],
)
def test_a_doubt_is_a_warning(fields, doubt, tmp_path):
    with pytest.warns(UserWarning, match=doubt):
        assert read(record(tmp_path, DATA, **fields)) == SAMPLES


@pytest.mark.filterwarnings("error")
def test_a_checksum_covers_the_whole_file_and_a_dataset_outweighs_metadata_only(tmp_path):
    fields = {"sha512": hashlib.sha512(DATA + b"end").hexdigest().upper(), "trailing_bytes": 3, "metadata_only": True}
    assert read(record(tmp_path, DATA + b"end", dataset="a.dat", **fields)) == SAMPLES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (metadata(datatype="rf32_le"), "one channel of complex"),
        (metadata(num_channels=2), "has 2 of cf32_le"),
        (metadata(datatype="ci12_le"), "'ci12_le' is none of SigMF's"),
        (metadata(trailing_bytes=80), "no samples"),
        (metadata({"sample_start": 0, "header_bytes": -4}), "core:header_bytes must be a whole number"),
        (metadata({"sample_start": 0}, {"frequency": 1}), "'core:sample_start' is missing"),
        (metadata(extensions={"mpe": "v2.0.0"}), "upgrade gr-mpe"),
        (b'{"global": ', "not JSON"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(text, cause, tmp_path):
    (path := record(tmp_path, DATA)).write_bytes(text)
    with pytest.raises(ValueError, match=f"cannot read a.sigmf-meta as SigMF: .*{cause}"):
        Capture(path)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"metadata_only": True}, "metadata alone"), ({}, "a.sigmf-data is not"), ({"dataset": "../up"}, "up is not")],
)
def test_a_dataset_is_looked_for_beside_its_metadata_only(fields, cause, tmp_path):
    (tmp_path / "up").write_bytes(DATA)
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.sigmf-meta").write_bytes(metadata(**fields))
    with pytest.raises(ValueError, match=cause):
        Capture(tmp_path / "in/a.sigmf-meta")


def test_only_a_file_that_metadata_describes_is_sigmf(tmp_path):
    described = ["a.sigmf-data", "named.dat", "c.bin", "d.fc32"]
    others = ["a.bin", "b.sigmf-data", "b.bin", "c.npy", "c.csv", "lone.sigmf-data", "n" * 250]
    for name in described + others:
        (tmp_path / name).write_bytes(DATA)
    for name, fields in {"a": {}, "b": {"dataset": "named.dat"}, "c": {}, "d.fc32": {}, "e": {"dataset": "."}}.items():
        (tmp_path / f"{name}.sigmf-meta").write_bytes(metadata(**fields))
    assert [name for name in [*described, *others, "absent"] if is_sigmf(tmp_path / name)] == described
    assert all(read(tmp_path / name) == SAMPLES for name in described)
    with pytest.raises(ValueError, match="no .sigmf-meta file beside it"):
        Capture(tmp_path / "b.sigmf-data")


def test_reading_does_not_import_the_sigmf_library(tmp_path):
    script = "import sys, pathlib; sys.modules['sigmf'] = None; from gnuradio.mpe.io.captures import Capture\n"
    script += "assert Capture(pathlib.Path(sys.argv[1])).count == 10"
    subprocess.run([sys.executable, "-c", script, record(tmp_path, DATA)], check=True, timeout=60)


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-1, 12)
    | st.floats()
    | st.sampled_from(["", "ci8", "2024-13-01T00:00:00Z"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["name", "mpe"]), inner),
    max_leaves=3,
)
GLOBALS = ["datatype", "dataset", "offset", "trailing_bytes", "extensions", "sample_rate", "num_channels", "sha512"]
CAPTURES = ["sample_start", "header_bytes", "global_index", "datetime", "frequency"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(
    st.dictionaries(st.sampled_from(GLOBALS), VALUES, max_size=2),
    st.lists(st.dictionaries(st.sampled_from(CAPTURES), VALUES, max_size=2), max_size=3),
)
def test_any_metadata_is_read_or_refused_with_a_value_error(tmp_path_factory, fields, captures):
    path = record(tmp_path_factory.getbasetemp(), DATA)
    path.write_bytes(metadata(*({"sample_start": 3 * n, **entry} for n, entry in enumerate(captures)), **fields))
    try:
        assert 0 < len(read(path)) <= len(DATA) // 2
    except ValueError as error:
        assert str(error).startswith("cannot read a.sigmf-meta as SigMF")


def test_the_extensions_page_defines_every_field_that_is_written_with_its_default(tmp_path):
    settings = {"user": 0, **vars(LinkSettings(waveform="ofdm"))}
    start_capture(tmp_path / "a", settings)
    written = json.loads((tmp_path / "a.sigmf-meta").read_text())["global"]
    page = (ROOT / "docs/reference/mpe.sigmf-ext.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| false \| \w+ \| [\d.]+ \| `?(.*?)`? \|", page, re.MULTILINE)
    defaults = {key: value for key, value in written.items() if key.startswith("mpe:")}
    assert {f"mpe:{name}": json.loads(value) for name, value in rows} == defaults | {"mpe:waveform": "single-carrier"}
    assert page.partition("\n")[0].endswith(f"v{written['core:extensions'][0]['version']}")


@pytest.mark.parametrize(
    ("link", "version"), [({}, "1.0.0"), ({"antennas": 4, "prefix": 8}, "1.0.0"), ({"waveform": "ofdm"}, "1.1.0")]
)
def test_a_capture_has_the_lowest_version_that_states_its_settings(link, version, tmp_path):
    start_capture(tmp_path / "a", {"user": 3, **link}).write_bytes(DATA)
    written = json.loads((tmp_path / "a.sigmf-meta").read_text())["global"]
    assert (written["core:extensions"][0]["version"], "mpe:prefix" in written) == (version, version == "1.1.0")
    assert Capture(tmp_path / "a").settings["antennas"] == link.get("antennas", 2)


def test_gaps_that_are_added_at_different_times_are_all_read_back(tmp_path):
    start_capture(tmp_path / "a", {"user": 0}, 915e6).write_bytes(DATA)
    add_gaps(tmp_path / "a", [(2, 1), (3, 500)])
    add_gaps(tmp_path / "a", [(7, 1)])
    assert Capture(tmp_path / "a").gaps == [2, 3, 7]


def test_channels_come_from_any_dataset_that_metadata_describes(tmp_path):
    expected, header = np.reshape(SAMPLES, (5, 1, 2)), {"sample_start": 0, "header_bytes": 8}
    files = {"a.sigmf-meta": metadata(header, num_channels=2), "a.sigmf-data": bytes(8) + DATA}
    (tmp_path / "b.sigmf-meta").write_bytes(metadata(header))
    (tmp_path / "b.c64").write_bytes(bytes(8) + DATA)
    (tmp_path / "c.sigmf-meta").write_bytes(metadata(header, dataset="blob.bin"))
    (tmp_path / "blob.bin.gz").write_bytes(gzip.compress(bytes(8) + DATA))
    for path in archive(tmp_path / "a.sigmf", files), tmp_path / "b.c64", tmp_path / "blob.bin.gz":
        np.testing.assert_array_equal(load_channels(path, shape=(1, 2)), expected)
    with pytest.warns(UserWarning, match="sample 400, so the dataset is cut short"):
        Capture(record(tmp_path, DATA, {"sample_start": 0}, {"sample_start": 400}))
