"""What release 1.0.0 (commit 12f8fdc) sent and stored. The files in samples/ are its own, and are never made again."""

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
from released.make_samples import FRAMES, FULL_SCALE, PRECODE, SWEEP, packets_of, send
from support import ROOT, gaussian, gr_mpe, gr_mpe_json, wait_for

from examples import carries_bits, loopback_matches_theory

SAMPLES = ROOT / "tests/released/samples"


@pytest.mark.parametrize("name", FRAMES)
def test_a_default_transmitter_sends_the_released_samples(name):
    stored = np.load(SAMPLES / f"{name}.npz")
    sent = send(name, stored["H"], stored["U"], stored["taps"])
    np.testing.assert_allclose(sent.view(np.float32) * FULL_SCALE, stored["parts"], atol=0.6)


@pytest.mark.parametrize("name", FRAMES)
def test_every_user_decodes_the_released_samples(name, rng):
    (M, payload_bytes, pattern, frames), stored = FRAMES[name], np.load(SAMPLES / f"{name}.npz")
    sent = np.pad((stored["parts"] / FULL_SCALE).view(complex), ((0, 0), (500, 4000)))
    for user, h in enumerate(stored["H"][::-1], 1):
        graph, receiver = gr.top_block(), mpe.receiver(user, M, payload_bytes=payload_bytes)
        graph.connect(blocks.vector_source_c(h @ sent + 0.01 * gaussian(rng, sent.shape[1])), receiver)
        packets = Tap(graph, receiver, "packets")
        graph.run()
        stats = receiver.stats()
        assert (stats["frames_served"], stats["errors"], stats["packet_errors"]) == (frames, 0, 0)
        if pattern:
            assert stats["bits"] == 8 * payload_bytes * frames
        else:
            assert [bytes(packet["data"].tolist()) for packet in packets.all()] == packets_of(user)


def test_the_released_capture_decodes_alike():
    before = json.loads((SAMPLES / "user0.json").read_text())
    now = gr_mpe_json("rx", "--input", SAMPLES / "user0.sigmf-meta")
    assert before["errors"] > 10
    assert set(now) >= set(before)
    for key in ("user", "sequence", "frames", "frames_served", "bits", "bad_headers"):
        assert now[key] == before[key]
    assert now["errors"] <= before["errors"] + 3
    assert now["snr_db"] == pytest.approx(before["snr_db"], abs=0.3)


def test_the_released_record_replays_alike():
    np.testing.assert_array_equal(mpe.load_channels(SAMPLES / "record.jsonl"), np.load(SAMPLES / "record.npy"))


def test_the_released_checkpoint_opens_and_its_study_gives_the_same_rows(tmp_path):
    checkpoint = shutil.copyfile(SAMPLES / "checkpoint.jsonl", tmp_path / "checkpoint.jsonl")
    with contextlib.closing(Checkpoint(checkpoint)) as opened:
        stored = [json.loads(line)["sums"] for line in checkpoint.read_text().splitlines()[1:]]
        assert [sums.tolist() for sums in opened.sums.values()] == stored != []
    rows = gr_mpe_json(*SWEEP, "--output", tmp_path)
    for now, before in zip(rows, json.loads((SAMPLES / "sweep.json").read_text()), strict=True):
        assert {key: now[key] for key in before} == pytest.approx(before)
    assert checkpoint.read_text().startswith((SAMPLES / "checkpoint.jsonl").read_text())


@pytest.mark.parametrize(
    ("suffix", "load"), [("npz", np.load), ("mat", scipy.io.loadmat), ("json", lambda p: json.loads(p.read_text()))]
)
def test_a_design_is_saved_as_it_was(suffix, load, tmp_path):
    gr_mpe(*PRECODE, SAMPLES / "channel.npy", "--output", tmp_path / f"design.{suffix}")
    now, before = load(tmp_path / f"design.{suffix}"), load(SAMPLES / f"design.{suffix}")
    for key in (key for key in before if not key.startswith("__")):
        same = (
            np.testing.assert_array_equal if np.asarray(before[key]).dtype.kind in "Ub" else np.testing.assert_allclose
        )
        same(now[key], before[key])
        assert np.shape(now[key]) == np.shape(before[key])


def test_released_messages_are_taken_and_answered_alike():
    estimate, plan, status = (
        pmt.deserialize_str((SAMPLES / f"{port}.pmt").read_bytes()) for port in ("estimate", "plan", "status")
    )
    graph, design, collector = gr.top_block(), mpe.precoder_design("zf"), mpe.channel_collector()
    plans, offers = Tap(graph, design, "plan"), Tap(graph, collector, "channels")
    with running(graph):
        post(design, "channels", estimate)
        post(collector, "clock", status)
        assert offers[0]["epoch"] == read(status)["epoch"]
        wait_for(lambda: len(plans))
    for key, value in read(plan).items():
        np.testing.assert_allclose(plans[0][key], value, rtol=1e-5, atol=1e-7)
    users = pmt.dict_ref(pmt.car(plans.store.get_message(0)), pmt.intern("users"), pmt.PMT_NIL)
    assert pmt.s64vector_elements(users) == [0, 1]


def test_the_released_loopback_runs(tmp_path):
    loopback_matches_theory(tmp_path, SAMPLES / "loopback.grc")


@pytest.mark.parametrize(("names", "users", "ber"), [(["link_qt"], 4, 0.1), (["usrp_tx_2", "usrp_rx"], 1, 1e-4)])
def test_the_released_link_flowgraphs_run(names, users, ber, tmp_path):
    carries_bits(tmp_path, [SAMPLES / f"{name}.grc" for name in names], users, ber)
