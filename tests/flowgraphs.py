"""Helpers for block tests. Messages are built and read with GNU Radio's own converters, not the package's."""

import contextlib

import numpy as np
import pmt
from gnuradio import blocks, gr, mpe
from support import wait_for


def meta(**fields):
    result = pmt.make_dict()
    for key, value in fields.items():
        plain = np.ravel(value).tolist() if np.ndim(value) else np.asarray(value).item()
        result = pmt.dict_add(result, pmt.intern(key), pmt.to_pmt(plain))
    return result


def pdu(data, **fields):
    if isinstance(data, bytes):
        return pmt.cons(meta(**fields), pmt.init_u8vector(len(data), list(data)))
    return pmt.cons(meta(**fields), pmt.init_c32vector(np.size(data), np.ravel(data).astype(complex).tolist()))


def channels(H, noise=0.1, **fields):
    return pdu(H, shape=np.shape(H), noise=noise, **fields)


def plan(plan_id, users, U, taps, **fields):
    return pdu(U, shape=np.shape(U), plan_id=plan_id, users=users, taps=taps, **fields)


def plan_for(H, users, plan_id=0, noise=0.01, method="mpe", **fields):
    design = mpe.precode(H[users], noise, method)
    fields |= {"H": H[users], "noise": noise, "error_probability": design.error_probability}
    return plan(plan_id, users, design.U, design.taps, **fields)


def _value(item):
    for name in ("s64", "c32", "f64", "u8"):
        if getattr(pmt, f"is_{name}vector")(item):
            return np.array(getattr(pmt, f"{name}vector_elements")(item) if pmt.length(item) else [])
    return pmt.to_python(item)


def read(message):
    """Return a dictionary's fields, and for a PDU its data too, under "data"."""
    is_pdu = pmt.is_uniform_vector(pmt.cdr(message))
    entries = pmt.car(message) if is_pdu else message
    pairs = (pmt.nth(index, entries) for index in range(pmt.length(entries)))
    fields = {str(pmt.car(pair)): _value(pmt.cdr(pair)) for pair in pairs}
    if is_pdu:
        fields["data"] = _value(pmt.cdr(message)).reshape(fields.get("shape", -1))
    return fields


def post(block, port, *messages):
    for message in messages:
        block.post(pmt.intern(port), message)


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


class Tap:
    """Stores what a message port publishes."""

    def __init__(self, graph, block, port):
        self.store = blocks.message_debug()
        graph.msg_connect(block, port, self.store, "store")

    def __len__(self):
        return self.store.num_messages()

    def __getitem__(self, index):
        """Wait for a message and return its fields. -1 is the newest."""
        wait_for(lambda: len(self) > max(index, 0))
        return read(self.store.get_message(index % len(self)))

    def all(self):
        return [self[index] for index in range(len(self))]


@contextlib.contextmanager
def running(graph, *arguments):
    graph.start(*arguments)
    try:
        yield
    finally:
        graph.stop()
        graph.wait()


class Link:
    """The closed loop over the simulated radio, running freely."""

    def __init__(self, antennas=2, users=4, snr=30, radio=None, **options):
        self.graph = graph = gr.top_block()
        options.setdefault("test_pattern", True)
        self.transmitter = mpe.transmitter(antennas, seed=0, **options)
        self.radio = mpe.simulated_radio(antennas, users, snr=snr, burst=options.get("burst", False), **radio or {})
        self.collector, self.selector = mpe.channel_collector(antennas), mpe.user_selector(frame_bits=100_000)
        self.design = mpe.precoder_design()
        self.receivers = [mpe.receiver(user, antennas) for user in range(users)]
        for antenna in range(antennas):
            graph.connect((self.transmitter, antenna), (self.radio, antenna))
        for user, receiver in enumerate(self.receivers):
            graph.connect((self.radio, user), receiver)
            graph.msg_connect(receiver, "estimate", self.collector, "estimate")
        graph.msg_connect(self.radio, "async_msgs", self.transmitter, "async_msgs")
        graph.msg_connect(self.transmitter, "status", self.collector, "clock")
        graph.msg_connect(self.collector, "channels", self.selector, "channels")
        graph.msg_connect(self.selector, "channels", self.design, "channels")
        graph.msg_connect(self.design, "plan", self.transmitter, "plan")

    def serve(self, frames):
        """Wait until every user has had this many more frames."""
        before = [receiver.stats()["frames_served"] for receiver in self.receivers]
        wait_for(lambda: all(r.stats()["frames_served"] >= n + frames for r, n in zip(self.receivers, before)))

    def total(self, key):
        return sum(receiver.stats()[key] for receiver in self.receivers)
