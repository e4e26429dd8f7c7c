"""What commit bcd40ba sent and stored. The files in bcd40ba/ are its own, and are never made again."""

import contextlib
import json
import shutil

import numpy as np
import pmt
import pytest
import scipy.io
from flowgraphs import Tap, post, read, running
from gnuradio import blocks, gr, mpe
from gnuradio.mpe.io.checkpoints import Checkpoint
from released import make_bcd40ba as made
from support import ROOT, gr_mpe, gr_mpe_json, wait_for

from examples import carries_bits, compiled, python

SAMPLES = ROOT / "tests/released/bcd40ba"
LOADERS = {"npz": np.load, "mat": scipy.io.loadmat, "json": lambda path: json.loads(path.read_text())}


def frame_named(name):
    stored = np.load(SAMPLES / f"{name}.npz")
    return made.FRAMES[name], stored, (stored["parts"] / made.FULL_SCALE).view(complex)


def message(serialised):
    return pmt.deserialize_str(bytes(serialised))


@pytest.mark.parametrize("name", made.FRAMES)
def test_a_transmitter_turns_the_released_plan_into_the_released_samples(name):
    frame, stored, samples = frame_named(name)
    sent, _ = made.send(frame, bytes(stored["plan"]), samples.shape[1])
    np.testing.assert_allclose(sent.view(np.float32) * made.FULL_SCALE, stored["parts"], atol=0.6)


@pytest.mark.parametrize("name", made.FRAMES)
def test_every_user_decodes_the_released_frame(name):
    frame, stored, samples = frame_named(name)
    for user, h in dict(zip(frame.users, stored["H"])).items():
        graph = gr.top_block()
        receiver = mpe.receiver(user, frame.antennas, payload_bytes=made.PAYLOAD_BYTES, waveform=frame.waveform)
        graph.connect(blocks.vector_source_c(made.heard(h @ samples)), receiver)
        packets = Tap(graph, receiver, "packets")
        graph.run()
        assert [bytes(packet["data"].tolist()) for packet in packets.all()] == made.packets_of(user)


@pytest.mark.parametrize("name", made.FRAMES)
def test_a_receiver_reports_in_the_released_form(name):
    frame, stored, samples = frame_named(name)
    report = made.report_on(frame, stored["H"][frame.users.index(1)] @ samples)
    assert len(report) == len(stored["report"])  # so every value has its type
    now, before = read(message(report)), read(message(stored["report"]))
    assert now.keys() == before.keys()
    for key, value in before.items():
        np.testing.assert_allclose(now[key], value, rtol=0.05, atol=1e-3 * np.abs(value).max())


@pytest.mark.parametrize("name", made.FRAMES)
def test_a_released_acknowledgement_is_collected_and_opens_a_session(name):
    frame, stored, _ = frame_named(name)
    graph, collector = gr.top_block(), mpe.channel_collector(frame.antennas)
    transmitter = mpe.transmitter(
        frame.antennas, payload_bytes=made.PAYLOAD_BYTES, waveform=frame.waveform, retransmit=True, seed=7
    )
    for antenna in range(frame.antennas):
        graph.connect((transmitter, antenna), blocks.null_sink(gr.sizeof_gr_complex))
    offers = Tap(graph, collector, "channels")
    transmitter.send(1, b"waits for a receiver")
    with running(graph):
        assert not len(wait_for(transmitter.status)["waiting"])
        post(transmitter, "feedback", message(stored["acknowledgement"]))
        post(collector, "estimate", message(stored["acknowledgement"]))
        wait_for(lambda: transmitter.status()["waiting"].tolist() == [1])
        assert offers[0]["users"].tolist() == [1]
    assert (transmitter.dropped, collector.dropped) == (0, 0)


def test_the_released_stream_records_give_the_bytes_and_the_released_progress():
    *records, closing = map(message, made.load_messages(SAMPLES / "stream_records.npz"))
    graph, output, sink = gr.top_block(), mpe.stream_output(5), blocks.vector_sink_b()
    graph.connect(output, sink)
    progress = Tap(graph, output, "progress")
    with running(graph):
        post(output, "packets", *records)
        wait_for(lambda: progress[-1]["state"] == "whole")
        post(output, "packets", closing)
        wait_for(lambda: bytes(sink.data()) == made.STREAM)
    now, before = progress[-1], read(message(made.load_messages(SAMPLES / "stream_progress.npz")[-1]))
    assert list(now) == list(before)  # the first key tells progress from a report
    for key in before.keys() - {"limit"}:
        np.testing.assert_array_equal(now[key], before[key])


def test_a_stream_is_cut_into_the_released_records():
    def without_attempt(records):
        data = [bytes(read(message(record))["data"].tolist()) for record in records]
        return list(
            dict.fromkeys(record[:1] + record[5:] if record[0] == 1 else record for record in data if record[0])
        )

    released = made.load_messages(SAMPLES / "stream_records.npz")
    assert without_attempt(made.carry_stream()[0]) == without_attempt(released)


def test_the_released_capture_decodes_alike():
    before = json.loads((SAMPLES / "user0.json").read_text())
    now = gr_mpe_json("rx", "--input", SAMPLES / "user0.sigmf-meta")
    assert before["packets"] > 0
    assert set(now) >= set(before)
    for key in ("user", "sequence", "frames", "frames_served", "bits", "bad_headers", "packets"):
        assert now[key] == before[key]
    assert now["errors"] <= before["errors"] + 3
    assert now["snr_db"] == pytest.approx(before["snr_db"], abs=0.3)


def test_the_released_record_opens_whole():
    before = dict(np.load(SAMPLES / "record.npz"))
    np.testing.assert_allclose(mpe.load_channels(SAMPLES / "record.jsonl", axes="sfua"), before.pop("replay"), 1e-9)
    (run,) = mpe.read_record(SAMPLES / "record.jsonl")
    for name, column in before.items():
        table, key = name.split()
        same = np.testing.assert_array_equal if column.dtype.kind in "Ub" else np.testing.assert_allclose
        same(getattr(run, table)[key], column)


def test_the_released_checkpoint_opens_and_its_study_gives_the_same_rows(tmp_path):
    checkpoint = shutil.copyfile(SAMPLES / "checkpoint.jsonl", tmp_path / "checkpoint.jsonl")
    lines = [json.loads(line) for line in checkpoint.read_text().splitlines()[1:]]
    with contextlib.closing(Checkpoint(checkpoint)) as opened:
        assert [sums.tolist() for sums in opened.sums.values()] == [line["sums"] for line in lines] != []
        assert [users.tolist() for users in opened.users.values()] == [line["users"] for line in lines]
    rows = gr_mpe_json(*made.SWEEP, "--output", tmp_path)
    for now, before in zip(rows, json.loads((SAMPLES / "sweep.json").read_text()), strict=True):
        assert {key: now[key] for key in before} == pytest.approx(before)
    assert checkpoint.read_text().startswith((SAMPLES / "checkpoint.jsonl").read_text())


@pytest.mark.parametrize("suffix", LOADERS)
@pytest.mark.parametrize("name", made.DESIGNS)
def test_a_design_is_saved_as_it_was(name, suffix, tmp_path):
    file = f"{name}.{suffix}"
    gr_mpe(*made.PRECODE, SAMPLES / "band.npy", "--axes=sfua", *made.DESIGNS[name], "--output", tmp_path / file)
    now, before = LOADERS[suffix](tmp_path / file), LOADERS[suffix](SAMPLES / file)
    for key in (key for key in before if not key.startswith("__")):
        if np.asarray(before[key]).dtype.kind in "Ub":
            np.testing.assert_array_equal(now[key], before[key])
        else:
            np.testing.assert_allclose(now[key], before[key], atol=1e-12)
        assert np.shape(now[key]) == np.shape(before[key])


def test_the_released_file_transfer_delivers(rng, tmp_path):
    (tmp_path / "sent").write_bytes(data := rng.bytes(20_000))
    script = compiled(tmp_path, SAMPLES / "file_transfer.grc")
    python(tmp_path, script, "--input-file", "sent", "--output-file", "received")
    assert (tmp_path / "received").read_bytes() == data


@pytest.mark.parametrize(("names", "users", "ber"), [(["ofdm_link_qt"], 4, 0.1), (["usrp_tx_2", "usrp_rx"], 1, 1e-4)])
def test_the_released_link_flowgraphs_run(names, users, ber, tmp_path):
    carries_bits(tmp_path, [SAMPLES / f"{name}.grc" for name in names], users, ber)
