import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.mpe.bench.batches import bands
from gnuradio.mpe.bench.measuring import rayleigh
from gnuradio.mpe.precoding import error_probability, precode, threads
from gnuradio.mpe.precoding.band import precode_band
from scipy import special

FIELDS = ("U", "taps", "error_probability", "iterations", "error_floor")


def assert_same(batch, singles):
    for field in FIELDS:
        expected = np.array([getattr(single, field) for single in singles])
        np.testing.assert_array_equal(getattr(batch, field).reshape(expected.shape), expected, err_msg=field)


def enumerated(H, U, taps, noise, error=0.0):
    K = H.shape[-2]
    symbols = 1 - 2 * ((np.arange(2**K) >> np.arange(K)[:, None]) & 1)
    x = U @ symbols
    variance = noise + error * np.sum(np.abs(x) ** 2, axis=-2, keepdims=True)
    return special.erfc(symbols * (taps[..., None] * (H @ x)).real / np.sqrt(variance)).mean(axis=-1) / 2


@pytest.mark.parametrize(
    ("method", "K", "options"),
    [
        ("mpe", 4, {}),
        ("mpe", 5, {}),
        ("mpe-ml", 4, {"power": 2}),
        ("mpe", 3, {"peak": 0.6, "power": np.inf}),
        ("zf", 2, {}),
        ("zf", 2, {"modulation": "qpsk"}),
        ("zf", 2, {"modulation": "qpsk", "peak": 0.6}),
        ("mrt", 3, {}),
        ("mmse", 3, {"power": 2}),
        ("mslnr", 3, {}),
        ("wl-zf", 2, {"modulation": "qpsk"}),
        ("wl-mmse", 4, {}),
        ("wl-mmse-joint", 5, {"peak": 0.6}),
        ("wl-mmse-joint", 2, {"modulation": "qpsk"}),
        (lambda H, noise: np.linalg.pinv(H), 2, {}),
    ],
)
def test_a_batch_equals_a_loop_of_calls(method, K, options):
    rng = np.random.default_rng(0)
    H = rayleigh(6, K, 2).reshape(2, 3, K, 2)
    noise, weights, error = rng.uniform(0.02, 0.2, (3, 1)), rng.uniform(1, 3, (2, 3, K)), rng.uniform(0, 0.01, K)
    batch = precode(H, noise, method, weights=weights, estimate_error=error, **options)
    assert batch.iterations.shape == batch.error_floor.shape == batch.U.shape[:-2] == (2, 3)
    calls = [(H[i, j], noise[j], weights[i, j]) for i, j in np.ndindex(2, 3)]
    assert_same(batch, [precode(h, n, method, weights=w, estimate_error=error, **options) for h, n, w in calls])


def test_a_start_may_be_a_batch_its_precoders_or_one_for_all():
    H = rayleigh(5, 4, 2)
    moved, first, singles = H + 0.1 * rayleigh(5, 4, 2, seed=1), precode(H, 0.1), [precode(h, 0.1) for h in H]
    for start, starts in (first, singles), (first.U, first.U), (singles[0], singles[:1] * 5):
        assert_same(precode(moved, 0.1, start=start), [precode(h, 0.1, start=s) for h, s in zip(moved, starts)])


@pytest.mark.parametrize("count", [1, 3])
def test_results_do_not_depend_on_the_number_of_threads(monkeypatch, count):
    monkeypatch.setattr(threads, "thread_count", lambda: count)
    H = rayleigh(60, 8, 4)
    assert_same(precode(H, 0.05), [precode(h, 0.05) for h in H])


def test_threads_share_a_long_run_and_a_short_one_stays_with_the_caller(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    meeting, seen = threading.Barrier(2), []
    threads.share(lambda first, stop: meeting.wait(60), 2, 1.0)
    threads.share(lambda first, stop: seen.append((first, stop, threading.current_thread())), 10, 1e-6)
    assert seen == [(0, 10, threading.current_thread())]


def test_the_earliest_chunks_error_is_raised_though_a_later_one_comes_first(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    later_failed = threading.Event()

    def work(first, stop):
        if first == 0:
            assert later_failed.wait(60)
        elif first == 2:  # on the thread that has finished chunk 1
            later_failed.set()
        raise ValueError(f"chunk {first}")

    with pytest.raises(ValueError, match="chunk 0"):
        threads.share(work, 3, 1.0)


def test_ctrl_c_drops_the_chunks_that_have_not_begun(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    ending, begun, shutdown = threading.Event(), [], threads.ThreadPoolExecutor.shutdown

    def watched(pool, **keywords):
        shutdown(pool, wait=False, **keywords)
        ending.set()
        shutdown(pool)

    def work(first, stop):
        begun.append(first)
        if first == 0:
            raise KeyboardInterrupt
        ending.wait(60)

    monkeypatch.setattr(threads.ThreadPoolExecutor, "shutdown", watched)
    with pytest.raises(KeyboardInterrupt):
        threads.share(work, 100, 1.0)
    assert len(begun) <= 3


def share_four_chunks():
    done = []
    threads.share(lambda first, stop: done.append(first), 4, 1.0)
    return sorted(done)


def test_two_threads_and_a_forked_child_may_each_share_work(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    with ThreadPoolExecutor(2) as callers:
        runs = [callers.submit(share_four_chunks) for _ in range(8)]
    assert [run.result() for run in runs] == [[0, 1, 2, 3]] * 8
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(share_four_chunks).get(60) == [0, 1, 2, 3]


def test_a_worker_process_keeps_to_one_thread():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(threads.thread_count) == 1


def test_a_dask_worker_keeps_to_one_thread():
    distributed = pytest.importorskip("distributed")
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, **loopback) as client:
        assert client.submit(threads.thread_count).result(60) == 1


def test_a_batch_of_error_probabilities_matches_enumeration_and_broadcasts_one_design():
    H, design = rayleigh(6, 4, 2).reshape(3, 2, 4, 2), precode(rayleigh(2, 4, 2), 0.1)
    found = error_probability(H, design.U, 3 * design.taps, 0.1, estimate_error=0.02)
    np.testing.assert_allclose(found, enumerated(H, design.U, design.taps, 0.1, 0.02), rtol=1e-6)


@pytest.mark.parametrize("method", ["mpe", "mmse"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("H", np.nan),
        ("H", 1e30),
        ("noise", 0),
        ("estimate_error", -1),
        ("estimate_error", np.inf),
        ("weights", 0),
        ("start", 0),
    ],
)
def test_the_first_bad_matrix_is_named_by_its_index(method, name, value):
    arguments = {name: np.ones((2, 3, 4)) for name in ("noise", "estimate_error", "weights")}
    arguments |= {"H": rayleigh(6, 4, 2).reshape(2, 3, 4, 2), "start": np.ones((2, 3, 2, 4))}
    arguments[name][1, 1:] = value
    with pytest.raises(ValueError, match=r"at H\[1, 1\]: "):
        precode(method=method, **arguments)


@pytest.mark.parametrize(("name", "value"), [("H", np.inf), ("U", np.nan), ("U", 1e30), ("taps", 0), ("noise", -1)])
def test_error_probability_names_the_bad_matrix(name, value):
    arguments = {"H": rayleigh(5, 4, 2), "U": np.ones((5, 2, 4)), "taps": np.ones((5, 4)), "noise": np.ones((5, 4))}
    arguments[name][3] = value
    with pytest.raises(ValueError, match=r"at H\[3\]: "):
        error_probability(**arguments)


@pytest.mark.parametrize("method", ["mpe", "wl-zf"])
def test_an_empty_batch_gives_empty_fields(method):
    H = np.empty((3, 0, 4, 2))
    design = precode(H, 0.1, method)
    assert [getattr(design, field).shape for field in FIELDS] == [(3, 0, 2, 4), (3, 0, 4), (3, 0, 4), (3, 0), (3, 0)]
    assert error_probability(H, design.U, design.taps, 0.1).shape == (3, 0, 4)


@pytest.mark.parametrize(
    ("shape", "noise", "message"),
    [
        ((3, 0, 2), 0.1, "1 to 128 users"),
        ((3, 4, 65), 0.1, "1 to 64 antennas"),
        ((10**9, 4, 2), 0.1, "Pass it in parts"),
        ((3, 4, 2), [1, 2, 3], r"noise\[\.\.\., None\]"),
    ],
)
def test_a_wrong_shape_is_explained(shape, noise, message):
    with pytest.raises(ValueError, match=message):
        precode(np.broadcast_to(1.0, shape), noise)


@pytest.mark.parametrize(
    ("method", "K", "error"),
    [("mpe", 8, 0.0), ("mpe", 8, 0.002), ("mpe", 4, 0.0), ("mpe-ml", 4, 0.0), ("mmse", 4, 0.0)],
)
def test_a_band_is_about_as_good_as_cold_calls_and_reports_its_true_error(method, K, error):
    H, options = bands(3, K, K // 2), {"power": 2.0, "estimate_error": error}
    designs = [precode_band(band, 0.2, method, **options) for band in H]
    U, taps, claimed = (np.array([getattr(design, field) for design in designs]) for field in FIELDS[:3])
    np.testing.assert_allclose(np.sum(np.abs(U) ** 2, axis=(-2, -1)), 2)
    np.testing.assert_allclose(claimed, enumerated(H, U, taps, 0.2, error), rtol=1e-6, atol=1e-12)
    assert claimed.mean() < 1.05 * precode(H, 0.2, method, **options).error_probability.mean()


def test_a_band_gains_from_its_last_plan_whatever_the_users_new_phases_and_ignores_a_strangers():
    H, other = bands(2, 8, 4)
    first = precode_band(H, 0.1)
    turned = H * np.exp(2j * np.pi * np.random.default_rng(0).random((8, 1)))
    assert precode_band(turned, 0.1, start=first).error_probability.mean() < first.error_probability.mean()
    stale = precode_band(H, 0.1, start=precode_band(other, 0.1))
    assert stale.error_probability.mean() < 1.05 * first.error_probability.mean()


def test_a_band_survives_dead_subcarriers_and_names_a_bad_one():
    H = bands(1, 4, 2)[0]
    H[0], H[20], H[30, 1] = 0, 0, 0
    design = precode_band(H, 0.1)
    np.testing.assert_allclose(design.error_probability, enumerated(H, design.U, design.taps, 0.1), rtol=1e-6)
    assert design.error_probability.mean() < 1.05 * precode(H, 0.1).error_probability.mean()
    assert np.isfinite(precode_band(H, 0.1, start=design).U).all()
    H[7, 0, 0] = np.nan
    with pytest.raises(ValueError, match=r"at H\[7\]: "):
        precode_band(H, 0.1)
