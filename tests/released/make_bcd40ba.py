"""Makes the samples that pin release bcd40ba, through its public names alone. The tests send the same frames again.

Usage, with the release's own Python and from its checkout: python make_bcd40ba.py FOLDER
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr, mpe

FULL_SCALE = 2**15  # frames are stored as 16-bit I and Q
PAYLOAD_BYTES = 256
STREAM = bytes(range(251)) * 10
SWEEP = ["sweep", "--users=3", "--snr=5,10", "--selector=sus", "--precoder=zf", "--modulation=qpsk", "--code=auto"]
SWEEP += ["--draws=20"]
PRECODE = ["precode", "--snr=12", "--selector=all", "--precoder=wl-mmse"]
DESIGNS = {"design_2": ["--modulation=qpsk", "--keep-users=0,1", "--keep-subcarriers=0", "--flat"], "design_3": []}
FLOWGRAPHS = ("file_transfer", "ofdm_link_qt", "usrp_tx_2", "usrp_rx")


class Frame(NamedTuple):
    waveform: str
    antennas: int
    users: list  # of each stream
    codes: list | None


FRAMES = {
    "frame_2_antennas": Frame("single-carrier", 2, [3, 3, 1, 2], [1, 2, 0, 2]),
    "frame_4_antennas": Frame("single-carrier", 4, [6, 5, 5, 4, 3, 2, 1, 1], [0, 1, 1, 2, 0, 1, 2, 2]),
    "ofdm_2_antennas": Frame("ofdm", 2, [4, 3, 2, 1], None),
    "ofdm_2_antennas_coded": Frame("ofdm", 2, [3, 3, 1, 2], [1, 2, 0, 2]),
    "ofdm_4_antennas_coded": Frame("ofdm", 4, [6, 5, 5, 4, 3, 2, 1, 1], [0, 1, 1, 2, 0, 1, 2, 2]),
}


def packets_of(user):
    return [f"packet {number} for user {user} ".encode() * (number + 1) for number in range(2)]


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def stored(graph, block, port):
    store = blocks.message_debug()
    graph.msg_connect(block, port, store, "store")
    return store


def serialised(store):
    return [pmt.serialize_str(store.get_message(index)) for index in range(store.num_messages())]


def save_messages(path, messages):
    np.savez_compressed(path, *(np.frombuffer(message, np.uint8) for message in messages))


def load_messages(path):
    return [array.tobytes() for array in np.load(path).values()]


def send(frame, plan, length, **options):
    """Return the first (antennas, length) samples of a transmitter that has been given a serialised plan."""
    graph = gr.top_block()
    block = mpe.transmitter(frame.antennas, payload_bytes=PAYLOAD_BYTES, waveform=frame.waveform, seed=7, **options)
    block.post(pmt.intern("plan"), pmt.deserialize_str(plan))
    for user in set(frame.users):
        for data in packets_of(user):
            block.send(user, data)
    sinks = [blocks.vector_sink_c() for _ in range(frame.antennas)]
    for antenna, sink in enumerate(sinks):
        graph.connect((block, antenna), blocks.head(gr.sizeof_gr_complex, length), sink)
    graph.run()
    return np.array([sink.data() for sink in sinks], np.complex64), block.status()


def heard(samples):
    """Add silence around one user's samples, and faint noise that is the same on every call."""
    padded = np.pad(samples, (500, 4000))
    return padded + np.random.default_rng(0).normal(size=(len(padded), 2)) @ [0.002, 0.002j]


def report_on(frame, samples):
    """Return user 1's serialised report on one frame."""
    graph = gr.top_block()
    receiver = mpe.receiver(1, frame.antennas, payload_bytes=PAYLOAD_BYTES, waveform=frame.waveform)
    graph.connect(blocks.vector_source_c(heard(samples)), receiver)
    store = stored(graph, receiver, "estimate")
    graph.run()
    return serialised(store)[0]


def carry_stream():
    """Return the serialised records and progress of a byte stream whose two ends are wired together."""
    graph, source, sink = gr.top_block(), mpe.stream_input(5), mpe.stream_output(5)
    graph.connect(blocks.vector_source_b(list(STREAM)), source)
    graph.connect(sink, blocks.null_sink(1))
    graph.msg_connect(source, "packets", sink, "packets")
    graph.msg_connect(sink, "progress", source, "progress")
    records, progress = stored(graph, source, "packets"), stored(graph, sink, "progress")
    graph.start()
    until(
        lambda: (
            records.num_messages() and mpe.read_message(records.get_message(records.num_messages() - 1))["data"][0] == 4
        )
    )
    graph.stop()
    graph.wait()
    return serialised(records), serialised(progress)


def make_frames(folder, rng):
    for name, frame in FRAMES.items():
        M = frame.antennas
        pool = rng.normal(size=(200 * M, M, 2)) @ [1, 1j] / np.sqrt(2)
        unitary = np.linalg.qr(pool[:M])[0] * np.sqrt(M)
        rows, singles = {}, []
        for user in dict.fromkeys(frame.users):  # a QPSK user has a beam to itself, and two BPSK users share one
            if frame.users.count(user) == 1 and len(singles) % 2:
                rows[user] = 1j * rows[singles[-1]] + 0.1 * pool[M + user]
            else:
                rows[user], unitary = unitary[0], unitary[1:]
            singles += [user] * (frame.users.count(user) == 1)
        H = np.array([rows[user] for user in frame.users])
        design = mpe.precode(H, 0.05, modulation="auto")
        arrays = {"H": H, "U": design.U, "taps": design.taps}
        if frame.waveform == "ofdm":
            arrays = {key: np.repeat(value[None], 48, axis=0) for key, value in arrays.items()}
        message = mpe.make_message(**arrays, users=frame.users, codes=frame.codes, noise=1e-3, plan_id=513)
        plan = pmt.serialize_str(message)
        length = round(send(frame, plan, 1)[1]["frame_seconds"] * 1e6)
        parts = np.round(send(frame, plan, length)[0].view(np.float32) * FULL_SCALE).astype(np.int16)
        asking = send(frame, plan, length, retransmit=True)[0]
        messages = {
            "plan": plan,
            "report": report_on(frame, rows[1] @ (parts / FULL_SCALE).view(complex)),
            "acknowledgement": report_on(frame, rows[1] @ asking),
        }
        as_arrays = {key: np.frombuffer(value, np.uint8) for key, value in messages.items()}
        np.savez_compressed(folder / name, H=H, parts=parts, **as_arrays)


def main(folder):
    def gr_mpe(*arguments):
        return subprocess.check_output([sys.executable, "-m", "gnuradio.mpe", *arguments], cwd=folder)

    rng = np.random.default_rng(0)
    make_frames(folder, rng)
    for name, messages in zip(("stream_records", "stream_progress"), carry_stream()):
        save_messages(folder / name, messages)

    link = ["link", "--users=1", "--selector=all", "--snr=6", "--frames=2", "--payload-bytes=128", "--code=1/2"]
    gr_mpe(*link, "--waveform=ofdm", "--prefix=8", "--save-samples=.", "--record=record.jsonl")
    (folder / "user0.json").write_bytes(gr_mpe("rx", "--input=user0.sigmf-meta", "--json"))
    (run,) = mpe.read_record(folder / "record.jsonl")
    tables = ("frames", "streams", "receptions", "plans", "estimates", "channels", "truth")
    columns = {f"{table} {key}": value for table in tables for key, value in getattr(run, table).items()}
    np.savez_compressed(folder / "record", replay=mpe.load_channels(folder / "record.jsonl", axes="sfua"), **columns)

    (folder / "sweep.json").write_bytes(gr_mpe(*SWEEP, "--output=.", "--json"))
    for name in ("results.csv", "users.csv", "results.png"):
        (folder / name).unlink()
    np.save(folder / "band.npy", rng.normal(size=(1, 3, 3, 2, 2)) @ [1, 1j])
    for name, flags in DESIGNS.items():
        for suffix in ("npz", "mat", "json"):
            gr_mpe(*PRECODE, "band.npy", "--axes=sfua", *flags, f"--output={name}.{suffix}")
    for name in FLOWGRAPHS:
        shutil.copy(f"examples/{name}.grc", folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
