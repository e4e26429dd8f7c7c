"""What a long day in the lab does to a running flowgraph."""

import gc
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pmt
import pytest
from flowgraphs import Link, Tap, channels, meta, pdu, plan, plan_for, post, read, running
from gnuradio import analog, blocks, gr, mpe
from gnuradio.mpe.blocks._messages.channels import decode_channels, encode_channels
from gnuradio.mpe.blocks._messages.plans import decode_plan, encode_plan
from hypothesis import example, given
from hypothesis import strategies as st
from support import gaussian, wait_for


class Loopback:
    """The symbol-level chain, with almost no noise. Nothing but the flowgraph refers to its filters."""

    def __init__(self):
        self.graph = graph = gr.top_block()
        self.source, self.collector = mpe.channel_source(2, 4, 1e-4, period=0.02), mpe.channel_collector(2, max_age=0)
        self.selector, self.design = mpe.user_selector(), mpe.precoder_design()
        self.precoder, self.channel = mpe.precoder(2, 4), mpe.miso_channel(2, 4, 1e-7)
        self.meters = [mpe.ber_meter(user) for user in range(4)]
        graph.msg_connect(self.source, "estimate", self.collector, "estimate")
        graph.msg_connect(self.source, "truth", self.channel, "channels")
        graph.msg_connect(self.collector, "channels", self.selector, "channels")
        graph.msg_connect(self.selector, "channels", self.design, "channels")
        graph.msg_connect(self.design, "plan", self.precoder, "plan")
        for antenna in range(2):
            graph.connect((self.precoder, antenna), (self.channel, antenna))
        for user, meter in enumerate(self.meters):
            bits = analog.random_uniform_source_b(0, 2, user + 1)
            graph.connect(bits, (self.precoder, user))
            graph.connect((self.channel, user), mpe.receive_filter(user), meter)
            graph.connect(bits, (meter, 1))

    def flow(self, bits=100_000):
        """Wait for more bits at every user, and check that none has ever been wrong."""
        before = [meter.stats()["bits"] for meter in self.meters]
        wait_for(lambda: all(meter.stats()["bits"] > count + bits for meter, count in zip(self.meters, before)))
        assert [meter.stats()["errors"] for meter in self.meters] == [0] * 4


def looped_list():
    pair = pmt.cons(pmt.cons(pmt.intern("a"), pmt.PMT_T), pmt.PMT_NIL)
    pmt.set_cdr(pair, pair)
    return pair


def wrong_everywhere():
    empty = pmt.init_c32vector(0, [])
    return [
        pmt.PMT_NIL,
        pmt.PMT_T,
        pmt.PMT_EOF,
        pmt.intern("{} %s {0}"),
        pmt.from_long(-1),
        pmt.from_uint64(2**64 - 1),
        pmt.from_double(np.nan),
        pmt.from_complex(1j),
        pmt.make_tuple(),
        pmt.make_vector(3, pmt.PMT_NIL),
        empty,
        pmt.make_u8vector(5, 0),
        pmt.cons(pmt.PMT_T, pmt.PMT_F),
        pmt.cons(pmt.PMT_NIL, empty),
        pmt.cons(pmt.PMT_T, empty),
        pmt.list2(pmt.from_long(1), pmt.from_long(2)),
        pmt.cons(looped_list(), empty),
        looped_list(),
        pmt.cons(meta(user=0, noise=0.1), pmt.make_c32vector(2**20 + 1, 0j)),
        pdu(b"", user=0),
        pdu(b"x", user=255),
        pdu([1, 2], shape=(10**9, 10**9)),
        pdu([1, 2], shape=(-1, -2)),
        pdu([1, 2], shape="wide"),
    ]


H, U = np.ones((2, 2)), np.eye(2)
WRONG_MATRICES = [
    channels(H * np.nan),
    channels(H * np.inf),
    channels(H * 1e30),
    channels(H, users=[1, 1]),
    channels(H, users=[-1, 0]),
    channels(H, users=[0.5, 1]),
    channels(H, users=[0]),
    channels(H, version=2),
    pdu([1, 2, 3], shape=(2, 2), noise=0.1),
]
WRONG_CHANNELS = [
    *WRONG_MATRICES,
    *(channels(H, noise) for noise in (0.0, -1.0, np.nan, 1e-300, [0.1] * 3, "loud")),
    pdu(H, shape=(2, 2)),
    channels(H, estimate_error=-1.0),
    channels(H, estimate_error=1e300),
    channels(H, sequence=1.5),
    channels(H, epoch="now"),
]
WRONG_PLANS = [
    plan(0, [0, 1], U * np.nan, [1, 1]),
    plan(0, [0, 1], U, [1, 0]),
    plan(0, [0, 1], U, [1, np.inf]),
    plan(0, [0, 1], U, [1]),
    plan(0, [1, 1], U, [1, 1]),
    plan(-1, [0, 1], U, [1, 1]),
    plan(0, [0, 1], U, [1, 1], error_probability=[0.1, 2.0]),
    pdu(U, shape=(2, 2)),
    channels(H),
]
MISFITS = [plan(0, [0], np.ones((3, 1)), [1]), plan(0, [0, 300], U, [1, 1])]


def bombard(block, port, extra=()):
    messages, before = [*wrong_everywhere(), *extra], block.dropped
    post(block, port, *messages)
    wait_for(lambda: block.dropped >= before + len(messages), 20)
    assert block.dropped == before + len(messages)


def test_wrong_messages_on_every_symbol_level_port_are_counted_and_harmless():
    loop, lone_filter = Loopback(), mpe.receive_filter(tap_source="message", tap=1)
    loop.graph.connect(loop.channel, lone_filter, blocks.null_sink(1))
    with running(loop.graph):
        loop.flow()
        bombard(loop.collector, "estimate", [*WRONG_CHANNELS, channels(np.ones((1, 3)))])
        bombard(loop.collector, "clock", [meta(epoch=1), meta(epoch=1, sequence=1, frame_seconds=0.0)])
        bombard(loop.selector, "channels", WRONG_CHANNELS)
        bombard(loop.design, "channels", WRONG_CHANNELS)
        bombard(loop.channel, "channels", [*WRONG_MATRICES, channels(np.ones((5, 2)))])
        bombard(loop.precoder, "plan", WRONG_PLANS + MISFITS)
        post(loop.source, "next", *wrong_everywhere())  # these two ports take anything
        post(loop.meters[0], "reset", *wrong_everywhere())
        post(lone_filter, "plan", *wrong_everywhere(), *WRONG_PLANS)
        wait_for(lambda: lone_filter.dropped >= len(wrong_everywhere() + WRONG_PLANS))
        loop.flow()


def test_wrong_messages_on_every_link_port_are_counted_and_harmless(rng, tmp_path):
    link, recorder = Link(burst=True, radio={"seed": 1}), mpe.recorder(tmp_path / "run.jsonl")
    link.graph.msg_connect(link.design, "plan", recorder, "plan")
    event = pmt.intern("uhd_async_msg")
    with running(link.graph):
        link.serve(1)
        crowded, blind = plan_for(gaussian(rng, 5, 2), np.arange(5)), plan(0, [0, 1], U, [1, 1])
        bombard(link.transmitter, "plan", [*WRONG_PLANS, *MISFITS, crowded, blind])
        bombard(link.transmitter, "packets", [pdu(b"x"), pdu([1j], user=0), pdu(b"x", user="me")])
        bombard(link.transmitter, "async_msgs", [pmt.cons(event, meta(event_code=1)), pmt.cons(event, pmt.PMT_T)])
        for port in ("estimate", "channels", "plan", "stats"):
            bombard(recorder, port)
        post(link.transmitter, "retune", *wrong_everywhere())
        link.serve(10)
    assert link.total("errors") == 0


values = st.one_of(
    st.integers(-2, 4),
    st.integers(-(2**63), 2**63 - 1),
    st.floats(),
    st.complex_numbers(),
    st.booleans(),
    st.just("text"),
).flatmap(lambda value: st.sampled_from([value, (value,), (value, value), ()]))
KEYS = [
    "shape",
    "users",
    "user",
    "noise",
    "estimate_error",
    "sequence",
    "epoch",
    "taps",
    "plan_id",
    "H",
    "error_probability",
]


@given(st.dictionaries(st.sampled_from(KEYS), values, max_size=2), st.sets(st.sampled_from(KEYS), max_size=1))
@example({"taps": (1.3e308 + 1.3e308j,) * 2}, set())
@example({}, set())
@example({"sequence": 3, "epoch": 1, "estimate_error": 0.5}, {"error_probability"})
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("decode", "encode", "ignored"),
    [
        (decode_channels, encode_channels, {"taps", "plan_id", "H", "error_probability"}),
        (decode_plan, encode_plan, {"user"}),
    ],
)
def test_a_mangled_message_decodes_to_something_sound_or_raises_a_value_error(
    decode, encode, ignored, changes, removed
):
    good = {"shape": (2, 2), "users": (0, 1), "noise": 0.1, "taps": (1j, 1j), "plan_id": 0, "H": (1j,) * 4}
    fields = {key: value for key, value in (good | changes).items() if key not in removed}
    harmless = {"sequence": 3, "epoch": 1, "estimate_error": 0.5}.items()
    must_pass = not (removed & set(good)) - ignored and all(i in harmless or i[0] in ignored for i in changes.items())
    try:
        decoded = decode(pmt.cons(pmt.to_pmt(fields), pmt.make_c32vector(4, 1j)))
    except ValueError:
        assert not must_pass
        return
    assert all(np.isfinite(value).all() for value in decoded if isinstance(value, (np.ndarray, float)))
    assert read(encode(decoded))["users"].tolist() == decoded.users.tolist()


def test_an_estimate_for_a_user_with_no_input_stops_nobody():
    loop = Loopback()
    loop.selector.set_priorities({300: 100})
    with running(loop.graph):
        post(loop.collector, "estimate", pdu([1, 1j], user=300, noise=1e-4))
        wait_for(lambda: loop.precoder.dropped)
        loop.flow()  # every plan from here on names user 300, and the others take turns as their channels change
    assert "[300] cannot exist" in loop.precoder.last_error


def test_an_estimate_for_a_user_that_no_header_can_name_stops_nobody():
    link = Link(radio={"seed": 1})
    link.selector.set_priorities({300: 100})
    with running(link.graph):
        link.serve(1)
        post(link.collector, "estimate", pdu([1, 1j], user=300, noise=1e-4))
        wait_for(lambda: link.collector.dropped)
        link.serve(10)
    assert (link.transmitter.dropped, link.total("errors")) == (0, 0)


def test_a_flood_on_the_control_ports_does_not_stall_the_stream(rng):
    loop, stop = Loopback(), threading.Event()
    stale, bad = channels(gaussian(rng, 1, 2), sequence=0), plan(0, [9], [[1]], [1])

    def flood():
        while not stop.is_set():
            post(loop.collector, "estimate", *[stale] * 50)
            post(loop.precoder, "plan", *[bad] * 50)

    thread = threading.Thread(target=flood)
    with running(loop.graph):
        loop.flow()
        thread.start()
        try:
            wait_for(lambda: loop.precoder.dropped > 20_000)
            loop.flow(50_000)
            assert all(
                len(inbox) <= 4096 for block in (loop.collector, loop.precoder) for inbox, _ in block._inboxes.values()
            )
        finally:
            stop.set()
            thread.join()


def test_a_flood_is_shed_down_to_its_newest_messages():
    graph, collector = gr.top_block(), mpe.channel_collector(2, max_age=0)
    out = Tap(graph, collector, "channels")
    post(collector, "estimate", *[pdu([1, 1j], user=0, noise=0.1)] * 50_000)
    post(collector, "estimate", *(pdu([1, 1j], user=user, noise=0.1) for user in range(1, 4097)))
    with running(graph):
        assert out[0]["users"].tolist() == list(range(1, 4097))
    assert (collector.dropped, collector.nmsgs(pmt.intern("estimate"))) == (50_000, 0)


def test_a_flood_that_comes_while_a_batch_is_read_is_shed_before_the_batch_ends(monkeypatch):
    graph, collector, port, waiting = gr.top_block(), mpe.channel_collector(2), pmt.intern("estimate"), []
    message, add = pdu([1, 1j], user=0, noise=0.1), collector._table.add

    def flooded(*arguments):
        """Ten more come for each message that is read, however fast this computer is."""
        waiting.append(collector.nmsgs(port))
        post(collector, "estimate", *[message] * 10 * (len(waiting) < 3000))
        return add(*arguments)

    monkeypatch.setattr(collector._table, "add", flooded)
    Tap(graph, collector, "channels")
    post(collector, "estimate", *[message] * 4000)
    with running(graph):
        wait_for(lambda: len(waiting) >= 3000)
    assert max(waiting) < 10_000  # reading the batch to its end would let 30,000 pile up
    assert collector.dropped > 10_000


def test_setters_and_garbage_collection_do_no_harm_while_running():
    loop = Loopback()
    with running(loop.graph):
        for turn in range(8):
            loop.selector.set_method(("sus", "phase-aware")[turn % 2])
            loop.selector.set_fair(turn % 3)
            loop.selector.set_priorities({turn % 4: 2})
            loop.design.set_method(("mpe-ml", "mpe")[turn % 2])
            loop.design.set_power(1 + turn)
            loop.design.set_peak(turn % 2)
            loop.design.set_weights([1, 2])
            loop.source.set_k_factor(turn / 8)
            loop.source.set_noise(1e-4 / (1 + turn))
            loop.channel.set_noise([0, 1e-8, 0, 0])
            loop.precoder.set_symbols_per_plan(5000 * (turn % 2))
            with pytest.raises(ValueError, match="unknown precoder"):
                loop.design.set_method("best")
            gc.collect()
            loop.flow(5000)
    assert loop.design.dropped == loop.selector.dropped == 0


def test_finished_flowgraphs_give_their_buffers_back():
    def mappings_after_a_run():
        link = Link(radio={"seed": 1})
        with running(link.graph):
            link.serve(1)
        del link
        gc.collect()
        return sum(line.split()[1] == "rw-s" for line in Path("/proc/self/maps").read_text().splitlines())

    assert mappings_after_a_run() >= mappings_after_a_run()


def test_flowgraphs_start_stop_and_start_again():
    loop, link = Loopback(), Link(burst=True, radio={"seed": 1})
    for _ in range(3):
        with running(loop.graph):
            loop.flow()
        with running(link.graph):
            link.serve(3)
    assert link.total("errors") == 0


def test_nan_samples_never_leave_the_channel():
    graph, channel, sink = gr.top_block(), mpe.miso_channel(1, 1, 0.0, channel=[[2]]), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c([1, np.nan, complex(0, np.inf), 3e38, 1j]), channel, sink)
    graph.run()
    assert (sink.data(), channel.bad_samples) == ([2, 0, 0, 0, 2j], 3)


FULL_DISK = """
import resource, signal, sys, time, pmt
from gnuradio import gr, mpe
graph, source, recorder = gr.top_block(), mpe.channel_source(period=0.002), mpe.recorder(sys.argv[1])
graph.msg_connect(source, "estimate", recorder, "channels")
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, resource.RLIM_INFINITY))
graph.start()
while recorder.dropped < 5:
    time.sleep(0.01)
before = recorder.written
resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
while recorder.written < before + 5:
    time.sleep(0.01)
graph.stop(), graph.wait()
print(recorder.written)
"""


def test_the_recorder_outlasts_a_full_disk_and_loses_nothing_written(tmp_path):
    output = subprocess.check_output([sys.executable, "-c", FULL_DISK, tmp_path / "run.jsonl"], text=True, timeout=60)
    with pytest.warns(UserWarning, match="1 damaged line"):
        assert len(mpe.load_channels(tmp_path / "run.jsonl")) == int(output.split()[-1])


def test_a_fault_is_logged_with_its_cause(capfd):
    graph, design = gr.top_block(), mpe.precoder_design()
    Tap(graph, design, "plan")
    with running(graph):
        post(design, "channels", channels(H, "{loud}"))
        wait_for(lambda: design.dropped)
    assert "dropped a message on port channels: noise must be real numbers, but got '(loud)'" in "".join(
        capfd.readouterr()
    )
