import numpy as np
import pmt
import pytest
from flowgraphs import Link, Tap, post, read, running
from gnuradio import gr, mpe
from support import gaussian, wait_for


@pytest.fixture(scope="module")
def published():
    """One message from every port of the link, by name."""
    link = Link(users=1, test_pattern=False)
    ports = [(link.collector, "channels"), (link.design, "plan"), (link.transmitter, "status")]
    ports += [(link.receivers[0], port) for port in ("packets", "estimate", "stats", "symbols")]
    taps = {port: Tap(link.graph, block, port) for block, port in ports}
    link.transmitter.send(0, b"hello")
    with running(link.graph):
        wait_for(lambda: all(map(len, taps.values())))
    return {port: [tap.store.get_message(n) for n in range(len(tap))] for port, tap in taps.items()}


def test_stock_to_python_reads_every_message(published):
    for messages in published.values():
        for message in messages:
            converted, expected = pmt.to_python(message), read(message)
            if "data" in expected:
                np.testing.assert_array_equal(converted[1], expected.pop("data").ravel())
                converted = converted[0]
            np.testing.assert_equal(converted, expected)


def test_every_message_survives_reading_and_making(published):
    for messages in published.values():
        for message in messages:
            again, expected = read(mpe.make_message(**mpe.read_message(message))), read(message)
            assert set(again) == set(expected)
            for key, value in expected.items():
                np.testing.assert_allclose(again[key], value, atol=1e-6)
    assert mpe.read_message(published["packets"][0]) == {"user": 0, "sequence": 0, "data": b"hello"}
    assert mpe.read_message(published["estimate"][0])["H"].shape == (1, 2)


def test_made_messages_drive_the_blocks(rng):
    H, graph, collector, design = (
        gaussian(rng, 2, 2),
        gr.top_block(),
        mpe.channel_collector(),
        mpe.precoder_design("zf"),
    )
    graph.msg_connect(collector, "channels", design, "channels")
    plans = Tap(graph, design, "plan")
    with running(graph):
        post(collector, "estimate", *(mpe.make_message(H=h, noise=0.1, user=7 + k) for k, h in enumerate(H)))
        wait_for(lambda: len(plans[-1]["users"]) == 2)
    plan = mpe.read_message(plans.store.get_message(len(plans) - 1))
    assert plan["users"].tolist() == [7, 8]
    np.testing.assert_allclose(np.abs(H @ plan["U"]) > 1e-5, np.eye(2))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"H": [[1, 2]]}, '"noise" is missing'),
        ({"H": np.ones((2, 2, 2, 2)), "noise": 1}, "one matrix"),
        ({"H": [[1, np.nan]], "noise": 1}, "finite"),
        ({"U": np.eye(2), "taps": [1]}, "taps has 1 entries"),
        ({"data": "text", "user": 0}, "must be bytes"),
        ({"data": b"x"}, '"user" is missing'),
        ({"data": b"", "user": 0}, "must have 1 to"),
        ({"data": [1, 2], "user": 0}, "must be bytes"),
        ({"note": {"a": 1}}, "note must be"),
        ({"count": 2**64 - 1}, "count must be"),
        ({}, "empty"),
        ({"H": [1, 1j], "noise": 0.1, "usr": 3}, "unknown key 'usr'"),
        ({"h": [1, 1j], "noise": 0.1}, "unknown key"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        mpe.make_message(**fields)


@pytest.mark.parametrize("message", [None, {"H": 1}, pmt.PMT_NIL, pmt.from_long(3)], ids=repr)
def test_only_messages_can_be_read(message):
    with pytest.raises(ValueError, match="expected a PMT dictionary or PDU"):
        mpe.read_message(message)
