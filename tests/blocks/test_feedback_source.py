"""The feedback socket takes the released form on the wire, and survives any damage to it."""

import contextlib
import socket

import numpy as np
import pmt
import pytest
import zmq
from flowgraphs import Tap, running
from gnuradio import gr, mpe
from gnuradio.mpe.blocks._messages import wire
from gnuradio.mpe.radios import sockets
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, wait_for

REPORT = np.load(ROOT / "tests/released/bcd40ba/frame_2_antennas.npz")["acknowledgement"].tobytes()
SCALARS = (
    st.none() | st.booleans() | st.integers(-(2**62), 2**62) | st.floats(allow_nan=False) | st.text("ab", min_size=1)
)
VECTORS = st.builds(
    np.ones, st.integers(1, 9), st.sampled_from(["f4", "f8", "c8", "c16", "i1", "i2", "i4", "u1", "u2"])
)
VALUES = st.recursive(
    SCALARS | VECTORS | st.just(1j),
    lambda inner: (
        st.lists(inner, max_size=4) | st.tuples(inner, inner) | st.dictionaries(st.sampled_from("xyz"), inner)
    ),
)


def damaged(data):
    yield from (data[:length] for length in range(len(data)))
    for bit in range(8 * len(data)):
        flipped = bytearray(data)
        flipped[bit // 8] ^= 1 << bit % 8
        yield bytes(flipped)


@given(VALUES)
def test_whatever_gnu_radio_serialises_is_taken_and_no_part_of_it_is(value):
    data = pmt.serialize_str(pmt.to_pmt(value))
    assert pmt.serialize_str(wire.parse(data)) == pmt.serialize_str(pmt.deserialize_str(data))
    for wrong in (data[:-1], data[: len(data) // 2], data + b"\0"):
        with pytest.raises(ValueError, match="cut short"):
            wire.parse(wrong)


@pytest.mark.parametrize(
    "data",
    [
        b"\x07" * 100_000,
        b"\x08\x00\x00\x00\x01" * 100_000,
        b"\x0c\x7f\xff\xff\xff",
        b"\x0a\x0b\xff\xff\xff\xff\x01\x00",
    ],
    ids=["deep pairs", "deep vectors", "long tuple", "long vector"],
)
def test_a_message_that_would_exhaust_the_parser_is_refused(data):
    with pytest.raises(ValueError, match="more values|past the limit"):
        wire.parse(data)


@contextlib.contextmanager
def publisher(address):
    with zmq.Context() as context, context.socket(zmq.XPUB) as end:
        end.setsockopt(zmq.LINGER, 0)
        end.setsockopt(zmq.SNDHWM, 0)
        end.connect(address)
        assert end.poll(60_000)  # the subscription
        yield end


def test_every_cut_and_every_flipped_bit_of_a_report_leaves_the_base_station_listening(tmp_path):
    address = f"ipc://{tmp_path}/feedback"
    graph, source, collector = gr.top_block(), mpe.feedback_source(address), mpe.channel_collector(max_age=0)
    graph.msg_connect(source, "out", collector, "estimate")
    passed, offers = Tap(graph, source, "out"), Tap(graph, collector, "channels")
    messages = list(damaged(REPORT))
    with running(graph), publisher(address) as end:
        for data in messages:
            end.send(data)
        wait_for(lambda: len(passed) + source.dropped == len(messages))
        assert len(REPORT) < source.dropped < len(messages)
        end.send(pmt.serialize_str(mpe.make_message(H=[1, 1j], noise=0.1, user=77)))
        wait_for(lambda: 77 in offers[-1]["users"])


@pytest.mark.parametrize("bind", [mpe.feedback_source, lambda address: sockets.air_out(address.removesuffix("-0"), 0)])
def test_an_ipc_address_is_refused_while_it_is_held_and_a_file_there_is_kept(bind, tmp_path):
    path = tmp_path / "a-0"
    with socket.socket(socket.AF_UNIX) as holder:
        holder.bind(str(path))
        holder.listen()
        with pytest.raises(ValueError, match="another station or program holds it"):
            bind(f"ipc://{path}")
    bind(f"ipc://{path}")  # what a killed station leaves behind is no obstacle
    (file := tmp_path / "b-0").write_text("notes")
    with pytest.raises(ValueError, match="not a socket"):
        bind(f"ipc://{file}")
    assert file.read_text() == "notes"


def test_a_tcp_address_is_refused_while_it_is_held():
    with socket.create_server(("127.0.0.1", 0)) as holder, pytest.raises(ValueError, match="another station"):
        mpe.feedback_source(f"tcp://127.0.0.1:{holder.getsockname()[1]}")
