"""precoder, miso_channel, receive_filter and ber_meter, under the real scheduler."""

import numpy as np
import pmt
import pytest
from flowgraphs import Tap, channels, plan, plan_for, post, running, tag
from gnuradio import blocks, gr, mpe
from support import gaussian, wait_for


class Path:
    """Random bits through a precoder and a channel to a sink for each user."""

    def __init__(self, rng, H, length, buffer=0, tap_source="tags", repeat=False, **options):
        K, M = H.shape
        self.graph, self.bits = gr.top_block(), rng.integers(2, size=(K, length), dtype=np.uint8)
        self.precoder, self.channel = mpe.precoder(M, K, **options), mpe.miso_channel(M, K, 0.0, channel=H)
        self.filters = [mpe.receive_filter(user, tap_source=tap_source) for user in range(K)]
        self.sinks = [blocks.vector_sink_b() for _ in range(K)]
        for block in (self.precoder, self.channel, *self.filters) if buffer else ():
            block.set_min_output_buffer(buffer)
        for antenna in range(M):
            self.graph.connect((self.precoder, antenna), (self.channel, antenna))
        for user in range(K):
            self.graph.connect(blocks.vector_source_b(self.bits[user], repeat), (self.precoder, user))
            self.graph.connect((self.channel, user), self.filters[user], self.sinks[user])

    def counts(self):
        return [sink.nitems_read(0) for sink in self.sinks]

    def assert_bits_in_order(self):
        for sent, sink in zip(self.bits, self.sinks):
            np.testing.assert_array_equal(sink.data(), np.resize(sent, len(sink.data())))


def random_plans(rng, H, count):
    K, M = H.shape
    sets = [rng.permutation(K)[: rng.integers(1, 2 * M + 1)] for _ in range(count)]
    return sets, [plan_for(H, users, index, 1e-6) for index, users in enumerate(sets)]


@pytest.fixture(scope="module")
def thousand_plans():
    rng = np.random.default_rng(1)
    H = gaussian(rng, 6, 2)
    return H, *random_plans(rng, H, 1000)


@pytest.mark.parametrize(
    ("symbols", "buffer", "max_items", "tap_source"),
    [(1, 0, 10**7, "tags"), (37, 0, 16, "tags"), (700, 1 << 16, 10**7, "tags"), (300, 0, 10**7, "message")],
)
def test_1000_changes_of_plan_lose_repeat_and_flip_no_bit(symbols, buffer, max_items, tap_source, thousand_plans, rng):
    H, sets, plans = thousand_plans
    path = Path(rng, H, 1000 * symbols + 1, buffer, tap_source, symbols_per_plan=symbols)
    with running(path.graph, max_items):
        for block in (path.precoder, *(path.filters if tap_source == "message" else ())):
            post(block, "plan", *plans)
        wait_for(lambda: path.counts() == (symbols * np.bincount(np.concatenate(sets))).tolist())
    path.assert_bits_in_order()


@pytest.mark.parametrize(("symbols", "max_items"), [(1, 10**7), (37, 3), (5001, 10**7)])
def test_changes_between_bpsk_and_qpsk_lose_repeat_and_flip_no_bit(symbols, max_items, rng):
    H, widths = gaussian(rng, 2, 2), rng.integers(1, 3, (40, 2))
    path = Path(rng, H, 80 * symbols + 2, symbols_per_plan=symbols)
    with running(path.graph, max_items):
        for index, width in enumerate(widths):
            users, axes = np.repeat([1, 0], width[::-1]), np.array([1, 1j][: width[1]] + [1, 1j][: width[0]])
            post(path.precoder, "plan", plan(index, users, np.linalg.inv(H)[:, users] * axes, axes.conj(), version=2))
        wait_for(lambda: path.counts() == (symbols * widths.sum(axis=0)).tolist())
    path.assert_bits_in_order()


def test_a_qpsk_users_first_bit_goes_to_its_first_column():
    graph, block, sink = gr.top_block(), mpe.precoder(1, 1), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_b([1, 0, 0, 1, 1, 1, 0]), block, sink)
    post(block, "plan", plan(0, [0, 0], [[1, 1j]], [1, -1j], version=2))
    graph.run()
    assert list(sink.data()) == [1 - 1j, -1 + 1j, 1 + 1j]


def test_plans_that_arrive_at_any_moment_lose_no_bit(rng):
    H = gaussian(rng, 6, 2)
    path = Path(rng, H, 10_007, repeat=True)
    with running(path.graph, 200):
        for message in random_plans(rng, H, 200)[1]:
            written = path.precoder.nitems_written(0)
            post(path.precoder, "plan", message)
            wait_for(lambda written=written: path.precoder.nitems_written(0) > written)
    assert min(path.counts()) > 1000
    path.assert_bits_in_order()


@pytest.mark.parametrize(("M", "K"), [(4, 6), (32, 64)])
def test_the_precoder_matches_multiply_matrix_cc_and_tags_every_antenna(M, K, rng):
    U, bits, graph = gaussian(rng, M, K), rng.integers(2, size=(K, 3000), dtype=np.uint8), gr.top_block()
    order = rng.permutation(K)
    ours, stock = mpe.precoder(M, K), blocks.multiply_matrix_cc(U.tolist())
    sinks = [[blocks.vector_sink_c() for _ in range(M)] for _ in range(2)]
    for slot, user in enumerate(order.tolist()):
        graph.connect(blocks.vector_source_b(bits[user]), (ours, user))
        graph.connect(blocks.vector_source_c(2.0 * bits[user] - 1), (stock, slot))
    for antenna in range(M):
        graph.connect((ours, antenna), sinks[0][antenna])
        graph.connect((stock, antenna), sinks[1][antenna])
    post(ours, "plan", plan(5, order, U, np.ones(K)))
    graph.run()
    np.testing.assert_allclose(*([sink.data() for sink in group] for group in sinks), atol=1e-4)
    assert all([(str(t.key), t.offset) for t in sink.tags()] == [("mpe_plan", 0)] for sink in sinks[0])


def test_each_plan_meets_the_channel_that_it_was_designed_for(rng):
    path = Path(rng, np.zeros((4, 2)), 5001, symbols_per_plan=100)
    path.channel.set_channel(None)
    draws = gaussian(rng, 50, 4, 2)
    with running(path.graph):
        post(path.precoder, "plan", *(plan_for(H, np.arange(4), n, 1e-8, sequence=n) for n, H in enumerate(draws)))
        wait_for(lambda: path.precoder.nitems_written(0) == 5000)  # the tags overtake the channels
        post(path.channel, "channels", *(channels(H, sequence=n) for n, H in enumerate(draws)))
        wait_for(lambda: path.counts() == [5000] * 4)
    path.assert_bits_in_order()


def test_the_channel_adds_the_noise_asked_for_and_changes_while_running():
    graph, channel = gr.top_block(), mpe.miso_channel(1, 2, [0.5, 0.0], channel=[[2j], [1]])
    noisy, probe = blocks.vector_sink_c(), blocks.probe_signal_c()
    graph.connect(blocks.vector_source_c([1], True), channel, noisy)
    graph.connect((channel, 1), probe)
    with running(graph):
        wait_for(lambda: noisy.nitems_read(0) > 100_000 and probe.level() == 1)
        post(channel, "channels", channels([[3j]], users=[1], sequence=4))
        wait_for(lambda: probe.level() == 3j)
        channel.set_channel([[0], [5]])
        wait_for(lambda: probe.level() == 5)
    noise = np.array(noisy.data()[:100_000]) - 2j
    assert (np.var(noise.real), np.var(noise.imag), np.mean(noise)) == pytest.approx((0.25, 0.25, 0), abs=0.007)


def filtered(samples, tags=(), messages=(), **options):
    graph, block = gr.top_block(), mpe.receive_filter(1, **options)
    sinks = blocks.vector_sink_b(), blocks.vector_sink_f(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(samples, False, 1, tags), block)
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    post(block, "plan", *messages)
    graph.run()
    return block, *(list(sink.data()) for sink in sinks)


def test_the_filter_gives_bits_and_soft_values_and_turns_nan_into_zero():
    block, bits, soft, turned = filtered([2j, 1 - 3j, np.nan], tap=-5j)
    assert (bits, block.bad_samples) == ([1, 0, 0], 1)
    np.testing.assert_allclose([soft, turned], [[2, -3, 0], [2, -3 - 1j, 0]], atol=1e-6)


def test_a_tap_by_message_applies_at_once_to_an_untagged_stream():
    message = plan(0, [0, 1], np.eye(2), [1, -1])
    assert filtered([1, -1], messages=[message], tap_source="message")[1] == [0, 1]


def test_a_tap_is_never_applied_to_the_samples_of_an_unreadable_plan():
    good = plan(0, [1], [[1]], [1])
    tags = [tag(0, "mpe_plan", good), tag(2, "mpe_plan", pmt.intern("?")), tag(4, "mpe_plan", good)]
    block, _, soft, _ = filtered([1, 2, 3, 4, 5], tags)
    assert (soft, block.dropped) == ([1, 2, 5], 1)


def test_a_meter_that_gets_no_bits_still_announces_a_reset():
    graph, meter = gr.top_block(), mpe.ber_meter(3)
    graph.connect(blocks.vector_source_c([1], True), blocks.throttle(8, 1e4), mpe.receive_filter(), meter)
    graph.connect(blocks.vector_source_b([0], True), (meter, 1))
    stats = Tap(graph, meter, "stats")
    with running(graph):
        post(meter, "reset", pmt.PMT_T)
        wait_for(lambda: len(stats))
    assert (stats[-1]["user"], stats[-1]["bits"]) == (3, 0)


def test_the_meter_counts_errors_frames_and_its_prediction():
    got = np.zeros(1050, np.uint8)
    got[[3, 4, 250, 1020]] = 1
    tags = [tag(offset, "mpe_predicted_ber", pmt.from_double(p)) for offset, p in ((0, 0.1), (50, 0.001))]
    graph, meter = gr.top_block(), mpe.ber_meter(7, interval=500)
    graph.connect(blocks.vector_source_b(got, False, 1, tags), meter)
    graph.connect(blocks.vector_source_b([0], True), (meter, 1))
    stats = Tap(graph, meter, "stats")
    graph.run()
    bound = 3 * np.sqrt(50 * 0.09 + 1000 * 0.001 * 0.999) / 1050
    expected = {"user": 7, "bits": 1050, "errors": 4, "ber": 4 / 1050, "predicted_ber": 6 / 1050, "ber_bound": bound}
    assert meter.stats() == pytest.approx(expected | {"frames": 10, "frame_errors": 2, "good_bits": 800})
    assert stats[-1]["bits"] >= 1000
    meter.reset()
    assert meter.stats()["bits"] == 0
