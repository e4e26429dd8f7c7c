"""channel_source, channel_collector, user_selector, precoder_design and recorder."""

import numpy as np
import pmt
import pytest
from flowgraphs import Tap, channels, meta, pdu, plan_for, post, running
from gnuradio import gr, mpe
from support import brute_force, gaussian, wait_for


def tapped(block, port):
    graph = gr.top_block()
    return graph, block, Tap(graph, block, port)


def test_the_source_cycles_through_a_file_at_unit_power(rng, tmp_path):
    H = 700 * gaussian(rng, 2, 3, 2)
    np.save(tmp_path / "h.npy", H)
    graph, source, out = tapped(mpe.channel_source(2, 3, [0.1, 0.2, 0.3], channels=tmp_path / "h.npy"), "estimate")
    with running(graph):
        post(source, "next", pmt.PMT_T, pmt.PMT_T)
        np.testing.assert_allclose(
            [out[n]["data"] for n in range(3)], H[[0, 1, 0]] / np.sqrt(np.mean(np.abs(H) ** 2)), rtol=1e-6
        )
    assert out[2]["noise"].tolist() == [0.1, 0.2, 0.3]


def test_the_source_ticks_and_its_estimates_have_the_stated_error():
    graph, source, estimates = tapped(mpe.channel_source(4, 2000, estimate_error=0.1, period=0.01), "estimate")
    truths = Tap(graph, source, "truth")
    with running(graph):
        assert np.var(truths[2]["data"] - estimates[2]["data"]) == pytest.approx(0.1, rel=0.06)
        source.set_correlation(1.0)
        later = len(truths) + 1
        np.testing.assert_array_equal(truths[later]["data"], truths[later + 1]["data"])
    assert estimates[2]["estimate_error"][0] == 0.1


def estimate(user, value, **fields):
    return pdu([value, 1j], user=user, noise=0.1, **fields)


def test_the_collector_keeps_the_newest_whatever_the_order():
    graph, collector, out = tapped(mpe.channel_collector(2, max_age=0), "channels")
    with running(graph):
        post(collector, "estimate", channels(np.ones((2, 2)), users=[9, 4]))
        post(collector, "estimate", *(estimate(4, n, sequence=n) for n in (5, 7, 6, 7, 2)), estimate(1, 3))
        wait_for(lambda: len(out[-1]["users"]) == 3)
    assert out[-1]["users"].tolist() == [1, 4, 9]
    assert (out[-1]["data"][:, 0].tolist(), collector.stale) == ([3, 7, 1], 3)


def test_a_silent_user_leaves_and_comes_back():
    graph, collector, out = tapped(mpe.channel_collector(2, max_age=0.05), "channels")
    with running(graph):
        for round_ in range(2):
            post(collector, "estimate", estimate(3, 1, sequence=0))
            assert [out[2 * round_ + n]["users"].tolist() for n in range(2)] == [[3], []]


def test_with_a_clock_the_collector_follows_frames_epochs_and_demand():
    graph, collector, out = tapped(mpe.channel_collector(2, max_age=0.5), "channels")

    def tick(sequence, *reports, epoch=1, **fields):
        count = len(out)
        post(collector, "estimate", *(estimate(user, 1, epoch=e, sequence=n) for user, e, n in reports))
        post(collector, "clock", meta(epoch=epoch, sequence=sequence, frame_seconds=0.1, **fields))
        return out[count]["users"].tolist()

    with running(graph):
        assert tick(10) == []
        assert tick(11, (0, 1, 10), (1, 1, 8), (2, 1, 3), (3, 9, 10), (4, 1, 5000)) == [0, 1]
        assert tick(12, waiting=[1, 2]) == [1]
        assert tick(14) == [0]
        assert tick(15, (0, 1, 14), epoch=2) == []


def test_selector_and_design_give_the_librarys_answer_and_follow_their_setters(rng):
    H = gaussian(rng, 20, 2).astype(np.complex64)
    graph, design, plans = tapped(mpe.precoder_design(), "plan")
    selector = mpe.user_selector("gus")
    graph.msg_connect(selector, "channels", design, "channels")
    with running(graph):
        post(selector, "channels", channels(H, users=100 + np.arange(20)))
        users = np.sort(mpe.select_users(H, "gus"))
        assert plans[0]["users"].tolist() == (100 + users).tolist()
        np.testing.assert_allclose(
            plans[0]["error_probability"], mpe.precode(H[users], 0.1).error_probability, rtol=1e-3
        )
        selector.set_method("phase-aware")
        assert len(plans[1]["users"]) == 4
        design.set_method("zf")
        wait_for(lambda: "4 users and 2 antennas" in design.last_error)
        selector.set_max_users(2)
        served = H[plans[2]["users"] - 100]
    np.testing.assert_allclose(np.abs(served @ plans[2]["data"]) > 1e-5, np.eye(2))
    assert [plan["plan_id"] for plan in plans.all()] == [0, 1, 2]


@pytest.mark.parametrize("method", ["zf", "mmse", "mpe"])
def test_a_receivers_gain_changes_no_plan(method, rng):
    H, gains = gaussian(rng, 2, 2), np.array([1e-4, 30])
    graph, design, plans = tapped(mpe.precoder_design(method), "plan")
    with running(graph):
        post(design, "channels", channels(H * gains[:, None], noise=0.1 * gains**2))
        found = brute_force(H, plans[0]["data"], plans[0]["taps"], 0.1)
    np.testing.assert_allclose(found, mpe.precode(H, 0.1, method).error_probability, rtol=1e-3)


def test_the_design_skips_a_backlog_and_solves_the_newest(rng):
    graph, design, plans = tapped(mpe.precoder_design(), "plan")
    post(design, "channels", *(channels(gaussian(rng, 4, 2), sequence=n) for n in range(300)))
    with running(graph):
        assert (plans[0]["sequence"], design.skipped) == (299, 299)


@pytest.mark.parametrize("method", mpe.SELECTORS)
def test_proportional_fairness_feeds_a_user_that_would_starve(method, rng):
    draws = gaussian(rng, 200, 8, 2) * np.r_[0.15, np.ones(7)][:, None]
    shares = []
    for fair in (False, True):
        graph, selector, out = tapped(mpe.user_selector(method, fair=fair, max_users=2), "channels")
        with running(graph):
            served = [
                post(selector, "channels", channels(H, 0.003)) or 0 in out[n]["users"] for n, H in enumerate(draws)
            ]
        shares.append(np.mean(served))
    assert shares[0] < 0.03
    assert shares[1] > 0.12  # an equal share is 0.25


def test_a_record_keeps_ever_fewer_of_each_users_symbols(tmp_path):
    graph, source, _ = tapped(mpe.channel_source(2, 3), "estimate")
    recorder = mpe.recorder(tmp_path / "run.jsonl")
    graph.msg_connect(source, "estimate", recorder, "channels")
    with running(graph):
        for user, number in [*((4, number) for number in range(33)), (5, 0)]:
            post(recorder, "symbols", pmt.cons(meta(user=user), pmt.init_c32vector(100, [number + 1j] * 100)))
        wait_for(lambda: recorder.written == 19)
    symbols = mpe.read_record(tmp_path / "run.jsonl")[0].symbols
    assert symbols["symbol"][::64].real.tolist() == [*range(8), 8, 10, 12, 14, 16, 20, 24, 28, 32, 0]
    assert symbols["user"][-65:].tolist() == [4] + [5] * 64


def test_a_record_replays_before_the_flowgraph_has_stopped(rng, tmp_path):
    graph, source, out = tapped(mpe.channel_source(2, 3), "estimate")
    recorder = mpe.recorder(tmp_path / "run.jsonl")
    graph.msg_connect(source, "estimate", recorder, "channels")
    with running(graph):
        post(source, "next", pmt.PMT_T)
        post(recorder, "plan", plan_for(gaussian(rng, 2, 2), [0, 1]))
        post(recorder, "stats", meta(user=1, ber=np.nan, note='"}\n{'))
        wait_for(lambda: recorder.written == 4)
        np.testing.assert_array_equal(mpe.load_channels(tmp_path / "run.jsonl"), [out[0]["data"], out[1]["data"]])
    assert len((tmp_path / "run.jsonl").read_text().splitlines()) == 5
