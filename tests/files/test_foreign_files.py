import bz2
import gzip
import lzma
import struct

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mpe

ROWS = b"2.40 0.1 0 0.3 1.1 0.3 1.1 0.1 0\n2.41 0.1 0 0.4 1 0.4 1 0.1 0\n"
INTEL = struct.pack(">HB", 213, 0xBB) + struct.pack("<8xBB6xHH", 3, 1, 192, 0) + bytes(192)


def atheros(order):
    return struct.pack(order + "HQHH4xBBB4xH", 25 + 280 + 5, 99, 280, 2437, 56, 2, 1, 5) + bytes(285)


FILES = {
    "a.S2P": (ROWS, "Touchstone.*scikit-rf"),
    "1.txt": (b"! a remark\r\n" * 500 + b"#  hz S  dB r 50.0 ! more\r\n" + ROWS, "Touchstone"),
    "short.txt": (b"# GHz S\n" + ROWS, "Touchstone"),
    "2.ts": (b"!x\n[Version] 2.0\n# GHz S RI R 50\n[Network Data]\n" + ROWS, "Touchstone"),
    "a.s2p.gz": (gzip.compress(ROWS), "Touchstone"),
    "octave.mat": (b"Octave-1-L" + bytes(54), "Octave's binary.*save -v7"),
    "zipped.mat": (gzip.compress(b"Octave-1-B" + bytes(54)), "Octave's binary"),
    "intel.dat": (INTEL * 8, "Intel 5300.*csiread"),
    "payload first.dat": (b"\0\x1e\xc1" + bytes(29) + INTEL, "Intel 5300"),
    "atheros.dat": (atheros("<") * 8, "Atheros.*csiread"),
    "router.dat": (b"\xff" + atheros(">"), "Atheros"),
    "nexmon.pcap": (struct.pack("<IHH16x", 0xA1B2C3D4, 2, 4) + bytes(40), "Nexmon.*csiread"),
    "nexmon.bin": (struct.pack("<III", 0x0A0D0D0A, 28, 0x1A2B3C4D) + bytes(52), "Nexmon"),
    "a.bz2": (bz2.compress(ROWS), "bzip2. Unpack"),
    "a.npy": (lzma.compress(ROWS), "xz. Unpack"),
    "a.zst": (b"\x28\xb5\x2f\xfd" + bytes(60), "zstd. Unpack"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_format_that_is_not_read_is_named_whatever_the_options(name, tmp_path):
    contents, message = FILES[name]
    (tmp_path / name).write_bytes(contents)
    for options in {}, {"shape": (1, 1)}, {"shape": (1, 1), "dtype": "cu8"}, {"layout": "complex", "skip_rows": 1}:
        with pytest.raises(ValueError, match=message):
            mpe.load_channels(tmp_path / name, **options)


@pytest.mark.parametrize("comment", ["H", "H dB", "GHz", "S RI values", "2.4 GHz S"])
def test_a_comment_is_not_taken_for_touchstone(comment, tmp_path):
    np.savetxt(tmp_path / "a.txt", H := np.array([[3 + 1j, 2j], [5j, 7]]), header=comment)
    np.testing.assert_array_equal(mpe.load_channels(tmp_path / "a.txt"), [H])


def meta_sink(path, detached):
    """Record eight complex samples of two shorts each."""
    graph = gr.top_block()
    sink = blocks.file_meta_sink(4, str(path), 1e6, 1, blocks.GR_FILE_SHORT, True, 1000, pmt.make_dict(), detached)
    graph.connect(blocks.vector_source_s(range(16), vlen=2), sink)
    graph.run()
    sink.close()


def test_a_file_meta_sinks_inline_form_is_named(tmp_path):
    meta_sink(tmp_path / "a.dat", detached=False)
    with pytest.raises(ValueError, match=r"File Meta Sink.*File Meta Source"):
        mpe.load_channels(tmp_path / "a.dat", shape=(4, 2))


def test_a_detached_header_gives_the_type(tmp_path):
    meta_sink(tmp_path / "a.dat", detached=True)
    expected = np.arange(16.0).view(complex).reshape(1, 4, 2)
    np.testing.assert_array_equal(mpe.load_channels(tmp_path / "a.dat", shape=(4, 2)), expected)
    with pytest.raises(ValueError, match=r"detached header.*beside it, a\.dat"):
        mpe.load_channels(tmp_path / "a.dat.hdr", shape=(4, 2))
