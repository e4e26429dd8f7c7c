"""`gr-mpe rx --input` on one stored capture, laid out in the ways that SigMF allows."""

import json
import tarfile

import pmt
import pytest
import sigmf
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.radios.recording import Recording
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.stations.options import UserStationSettings
from gnuradio.mpe.stations.receiving import ReceiveEnd
from gnuradio.mpe.stations.user import run_user_station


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


def decoded(path, **own):
    result = run_user_station(UserStationSettings(input=path, **own))
    assert result.failures == []
    return result.stats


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
    stats = decoded(tmp_path / "a.sigmf")
    assert (stats["bits"], stats["ber"], stats["overflows"], stats["bad_samples"]) == (bits, 0, 0, 0)


def test_a_gap_costs_the_frame_that_it_cuts_and_no_bit_errors(capture, tmp_path):
    metadata, data, bits = capture
    cut, lost = make_waveform(LinkSettings(payload_bytes=256)).samples * 38 // 10, 101
    captures = [{"core:sample_start": 0}, {"core:sample_start": cut, "core:global_index": cut + lost}]
    data = data[: 8 * cut] + data[8 * (cut + lost) :]
    stats = decoded(save(tmp_path, metadata, data, captures))
    assert (stats["bits"], stats["ber"], stats["overflows"]) == (bits * 5 // 6, 0, 1)
    assert decoded(save(tmp_path, metadata, data, captures[:1]))["ber"] > 0.01


def test_a_setting_of_the_wrong_type_is_refused(capture, tmp_path):
    path = save(tmp_path, *capture[:2], [], sample_rate="fast")
    with pytest.raises(ValueError, match="sample_rate"):
        decoded(path)


def test_a_capture_in_which_no_frame_decodes_is_a_failure(capture, tmp_path):
    result = run_user_station(UserStationSettings(input=save(tmp_path, *capture[:2], [])), {"waveform": "ofdm"})
    assert [failure.partition(":")[0] for failure in result.failures] == ["user 0 decoded no frame"]


def test_saved_samples_keep_their_overflows(tmp_path):
    graph, radio = gr.top_block(), mpe.simulated_radio(1, 1, overflow_rate=30, seed=1)
    head, heard = blocks.head(8, 300_000), blocks.vector_sink_c()
    graph.connect(mpe.transmitter(1), radio, head, heard)
    end = ReceiveEnd(graph, LinkSettings(antennas=1), 0, head)
    end.save_samples(tmp_path / "a", 915e6)
    graph.run()
    times = {tag.offset: pmt.to_python(tag.value) for tag in heard.tags() if str(tag.key) == "rx_time"}
    first = sum(times[0])
    saved = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    saved.validate()
    marks = [(entry["core:sample_start"], entry["core:global_index"]) for entry in saved.get_captures()]
    assert marks == [(sample, round(1e6 * (sum(time) - first))) for sample, time in times.items()]
    offline, live = decoded(tmp_path / "a"), end.receiver.stats()
    assert offline["overflows"] == live["overflows"] == len(times) - 1 > 2
    assert offline["frames"] >= live["frames"] > 0


def test_a_capture_that_shrinks_while_it_is_played_ends_as_a_failure(capture, tmp_path):
    recording, graph = Recording(save(tmp_path, *capture[:2], [])), gr.top_block()
    (tmp_path / "samples.dat").write_bytes(capture[1][:800])
    graph.connect(recording.open_source(0, 1e6).output, blocks.null_sink(8))
    graph.run()
    assert "cut short" in recording.failure
