"""`gr-mpe rx --input` on one stored capture, laid out in the ways that SigMF allows."""

import json
import tarfile

import pytest
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.radios.recording import Recording
from gnuradio.mpe.settings import LinkSettings
from support import gr_mpe, gr_mpe_json


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    """Return a clean capture's metadata, its bytes, and its number of bits."""
    folder = tmp_path_factory.mktemp("capture")
    (row,) = mpe.run_link(users=1, selector="all", snr=30, frames=6, payload_bytes=256, save_samples=folder)
    assert row["ber"] == 0 < row["bits"]
    return (
        json.loads((folder / "user0.sigmf-meta").read_text()),
        (folder / "user0.sigmf-data").read_bytes(),
        row["bits"],
    )


def save(folder, metadata, data, captures, **fields):
    fields = {"core:dataset": "samples.dat", **{f"core:{key}": value for key, value in fields.items()}}
    metadata = {**metadata, "global": metadata["global"] | fields, "captures": captures}
    (folder / "samples.dat").write_bytes(data)
    (folder / "a.sigmf-meta").write_text(json.dumps(metadata))
    return folder / "a.sigmf-meta"


def test_an_archive_with_header_bytes_decodes_without_error(capture, tmp_path):
    metadata, data, bits = capture
    starts = range(0, len(data) // 8, 1000)
    framed = b"".join(b"a header, 19 bytes." + data[8 * start : 8 * (start + 1000)] for start in starts)
    captures = [{"core:sample_start": start, "core:header_bytes": 19} for start in starts]
    save(tmp_path, metadata, framed + b"\xff" * 80, captures, trailing_bytes=80)
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        for name in "a.sigmf-meta", "samples.dat":
            archive.add(tmp_path / name, f"a/{name}")
    stats = gr_mpe_json("rx", "--input", tmp_path / "a.sigmf")
    assert (stats["bits"], stats["ber"], stats["overflows"], stats["bad_samples"]) == (bits, 0, 0, 0)


def test_a_gap_costs_the_frame_that_it_cuts_and_no_bit_errors(capture, tmp_path):
    metadata, data, bits = capture
    cut, lost = make_waveform(LinkSettings(payload_bytes=256)).samples * 38 // 10, 101
    captures = [{"core:sample_start": 0}, {"core:sample_start": cut, "core:global_index": cut + lost}]
    data = data[: 8 * cut] + data[8 * (cut + lost) :]
    stats = gr_mpe_json("rx", "--input", save(tmp_path, metadata, data, captures))
    assert (stats["bits"], stats["ber"], stats["overflows"]) == (bits * 5 // 6, 0, 1)
    assert gr_mpe_json("rx", "--input", save(tmp_path, metadata, data, captures[:1]))["ber"] > 0.01


def test_a_setting_of_the_wrong_type_is_refused(capture, tmp_path):
    path = save(tmp_path, *capture[:2], [], sample_rate="fast")
    assert "sample_rate" in gr_mpe("rx", "--input", path, status=1).stderr


def test_a_capture_that_shrinks_while_it_is_played_ends_as_a_failure(capture, tmp_path):
    recording, graph = Recording(save(tmp_path, *capture[:2], [])), gr.top_block()
    (tmp_path / "samples.dat").write_bytes(capture[1][:800])
    graph.connect(recording.open_source(0, 1e6).output, blocks.null_sink(8))
    graph.run()
    assert "cut short" in recording.failure
