"""Makes the samples that pin a release, through its public names alone. The tests send the same frames again.

Usage, with the release's own Python and from its checkout: python make_samples.py FOLDER
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr, mpe

FULL_SCALE = 2**15  # frames are stored as 16-bit I and Q
FRAMES = {"frames_2": (2, 1024, False, 1), "frames_4": (4, 128, True, 2)}  # antennas, bytes, test pattern, frames
SWEEP = ["sweep", "--antennas=2", "--users=3", "--snr=5,10", "--selector=sus", "--precoder=zf", "--draws=20"]
PRECODE = ["precode", "--snr=12", "--selector=all", "--precoder=wl-mmse"]
FLOWGRAPHS = ("loopback", "link_qt", "usrp_tx_2", "usrp_rx")


def packets_of(user):
    return [f"packet {number} for user {user} ".encode() * (number + 1) for number in range(3)]


def plan_message(H, U, taps):
    K, M = H.shape
    fields = {"shape": (M, K), "plan_id": 513, "users": tuple(range(K, 0, -1)), "noise": 1e-3}
    meta = pmt.to_pmt({**fields, "taps": taps.tolist(), "H": H.ravel().tolist()})
    return pmt.cons(meta, pmt.init_c32vector(U.size, U.ravel().tolist()))


def send(name, H, U, taps):
    """Return a transmitter's (antennas, samples) output. Row j of H is user K - j."""
    M, payload_bytes, pattern, frames = FRAMES[name]
    graph, block = gr.top_block(), mpe.transmitter(M, payload_bytes=payload_bytes, test_pattern=pattern, seed=7)
    block.post(pmt.intern("plan"), plan_message(H, U, taps))
    for user in range(1, 2 * M + 1):
        for data in packets_of(user):
            block.send(user, data)
    length = frames * {2: 19_616, 4: 4896}[M]
    sinks = [blocks.vector_sink_c() for _ in range(M)]
    for antenna, sink in enumerate(sinks):
        graph.connect((block, antenna), blocks.head(gr.sizeof_gr_complex, length), sink)
    graph.run()
    return np.array([sink.data() for sink in sinks], np.complex64)


def messages(folder):
    graph, source, design = gr.top_block(), mpe.channel_source(2, 2), mpe.precoder_design("zf")
    transmitter = mpe.transmitter(lockstep=True, seed=7)
    graph.msg_connect(source, "estimate", design, "channels")
    for antenna in range(2):
        graph.connect((transmitter, antenna), blocks.null_sink(gr.sizeof_gr_complex))
    stores = {}
    for block, port in ((source, "estimate"), (design, "plan"), (transmitter, "status")):
        graph.msg_connect(block, port, stores.setdefault(port, blocks.message_debug()), "store")
    graph.start()
    while not all(store.num_messages() for store in stores.values()):
        time.sleep(0.01)
    graph.stop()
    graph.wait()
    for port, store in stores.items():
        (folder / f"{port}.pmt").write_bytes(pmt.serialize_str(store.get_message(0)))


def main(folder):
    def gr_mpe(*arguments):
        return subprocess.check_output([sys.executable, "-m", "gnuradio.mpe", *arguments], cwd=folder)

    rng = np.random.default_rng(0)
    for name, (M, *_) in FRAMES.items():
        pool = rng.normal(size=(20 * M, M, 2)) @ [1, 1j] / np.sqrt(2)
        H = pool[mpe.select_users(pool, "phase-aware", 1e-3)]
        design = mpe.precode(H, 0.02)
        parts = np.round(send(name, H, design.U, design.taps).view(np.float32) * FULL_SCALE).astype(np.int16)
        np.savez_compressed(folder / name, H=H, U=design.U, taps=design.taps, parts=parts)
    messages(folder)

    link = ["link", "--users=1", "--selector=all", "--snr=3", "--frames=2", "--payload-bytes=128"]
    gr_mpe(*link, "--save-samples=.", "--record=record.jsonl")
    (folder / "user0.json").write_bytes(gr_mpe("rx", "--input=user0.sigmf-meta", "--json"))
    np.save(folder / "record.npy", mpe.load_channels(folder / "record.jsonl"))
    (folder / "sweep.json").write_bytes(gr_mpe(*SWEEP, "--output=.", "--json"))
    for name in ("results.csv", "results.png"):
        (folder / name).unlink()
    np.save(folder / "channel.npy", H[:4, :2])
    for suffix in ("npz", "mat", "json"):
        gr_mpe(*PRECODE, "channel.npy", f"--output=design.{suffix}")
    for name in FLOWGRAPHS:
        shutil.copy(f"examples/{name}.grc", folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
