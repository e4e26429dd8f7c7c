import pickle

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.channels import prediction_kernels as kernels
from gnuradio.mpe.channels.prediction import Predictor
from gnuradio.mpe.channels.prediction_model import _table
from gnuradio.mpe.channels.tracking import Report
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special

STEP, AHEAD, NOISE = 5e-3, 22.5e-3, 10**-3.5
SPECTRA = {
    "clarke": special.j0,
    "flat": lambda x: np.sinc(x / np.pi),
    "one-sided": lambda x: np.sinc(x / 2 / np.pi) * np.exp(0.5j * x),
    "direct": lambda x: (special.j0(x) + 4 * np.exp(0.7j * x)) / 5,
}


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def room(times, doppler, K=30, M=2, spectrum="clarke"):
    """An exact Gaussian process."""
    values, vectors = np.linalg.eigh(SPECTRA[spectrum](2 * np.pi * doppler * np.subtract.outer(times, times)))
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.conj().T
    return np.tensordot(root, normal(np.random.default_rng(1), len(times), K, M), 1)


def reported(H):
    rng = np.random.default_rng(2)
    return (H + np.sqrt(NOISE) * normal(rng, *H.shape)) * np.exp(2j * np.pi * rng.random((*H.shape[:-1], 1)))


def db(value):
    return 10 * np.log10(np.mean(value))


def miss_db(H, truth):
    turn = np.exp(1j * np.angle(np.sum(H.conj() * truth, axis=-1, keepdims=True)))
    return db(np.abs(turn * H - truth) ** 2)


def outcome(H, times, ahead=AHEAD, estimate_error=NOISE):
    """Return the newest report's error, the prediction's and the stated one, for the last row of H."""
    track = reported(H[:-1])
    predicted, stated = mpe.predict_channels(track, times, times[-1] + ahead, estimate_error=estimate_error)
    return miss_db(track[-1], H[-1]), miss_db(predicted, H[-1]), db(stated)


def trial(doppler, count=24, ahead=AHEAD, estimate_error=NOISE, **options):
    times = STEP * np.arange(count)
    return outcome(room(np.append(times, times[-1] + ahead), doppler, **options), times, ahead, estimate_error)


@pytest.mark.parametrize(
    ("doppler", "target", "hint"), [(5, -20, NOISE), (10, -12, NOISE), (5, -20, None), (10, -12, None)]
)
def test_24_reports_meet_the_target_and_state_their_error(doppler, target, hint):
    _, error, stated = trial(doppler, K=200, estimate_error=hint)
    assert error <= target
    assert abs(stated - error) < 3


@pytest.mark.parametrize(
    "options", [{"spectrum": "flat"}, {"spectrum": "one-sided"}, {"spectrum": "direct"}, {"M": 8}, {"count": 10}]
)
def test_other_rooms_gain_too(options):
    newest, error, stated = trial(10, **{"count": 48, **options})
    assert error < newest - 4
    assert abs(stated - error) < 3


@pytest.mark.parametrize(
    ("doppler", "options"),
    [(20, {"spectrum": "direct"}), (50, {}), (100, {}), (170, {"M": 4}), (10, {"M": 1}), (10, {"ahead": 1.0})],
)
def test_a_hard_room_is_no_worse_than_the_newest_report(doppler, options):
    newest, error, stated = trial(doppler, count=64, K=60, **options)
    assert error < newest + 0.5  # the margin is the sampling error of 60 users
    assert abs(stated - error) < 3


def test_a_still_room_is_averaged():
    newest, error, stated = trial(0, count=48)
    assert error < newest - 6
    assert stated < newest - 6


def test_gnu_radios_fading_block_is_predicted():
    gr, blocks, channels = (pytest.importorskip(f"gnuradio.{name}") for name in ("gr", "blocks", "channels"))
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(8)]
    for seed, sink in enumerate(sinks):  # at 2 kS/s and 10 Hz
        graph.connect(
            blocks.vector_source_c([1] * 6000), channels.fading_model(32, 10 / 2000, False, 0, 7 * seed), sink
        )
    graph.run()
    H = np.array([sink.data() for sink in sinks]).T.reshape(10, 600, 4, 2).swapaxes(0, 1).reshape(600, 40, 2)
    newest, error, stated = outcome(H[[*range(0, 480, 10), 515]], STEP * np.arange(48))
    assert error < newest - 7
    assert abs(stated - error) < 3


def test_lost_and_uneven_reports_cost_little():
    rng = np.random.default_rng(3)
    times = STEP * (np.arange(60) + rng.uniform(-0.3, 0.3, 60))[rng.random(60) > 0.25]
    _, error, stated = outcome(room(np.append(times, times[-1] + AHEAD), 5), times)
    assert error < -17
    assert abs(stated - error) < 3


@pytest.mark.parametrize("hinted", [True, False])
@pytest.mark.parametrize("gain", [0.1, 2.0])
def test_a_change_of_gain_is_followed(gain, hinted):
    times = STEP * np.arange(44)
    H = room(np.append(times, times[-1] + AHEAD), 5)
    predicted = []
    for track in reported(H[:-1]).swapaxes(0, 1):
        predictor = Predictor()
        for time, channel, scale in zip(times, track, [1.0] * 40 + [gain] * 4):
            hint = scale**2 if hinted else 0.0
            predictor.add(Report(time, scale * channel, 0.01 * hint, NOISE * hint))
        predicted.append(predictor.at(times[-1] + AHEAD)[0] / gain)
    assert miss_db(np.array(predicted), H[-1]) < -15


def test_the_error_over_a_span_includes_the_motion_in_it():
    times, span = STEP * np.arange(32), 0.04
    H = room(np.append(times, times[-1] + 0.02 + span * np.linspace(-0.45, 0.45, 10)), 2)
    results = []
    for track in reported(H[:32]).swapaxes(0, 1):
        predictor = Predictor()
        for time, channel in zip(times, track):
            predictor.add(Report(time, channel, 0.01, NOISE))
        results.append(predictor.at(times[-1] + 0.02, span))
    predicted, stated = zip(*results)
    assert abs(db(stated) - miss_db(np.array(predicted), H[32:])) < 2


def test_a_jump_gives_the_newest_report_and_a_large_error():
    track = reported(np.array([[[1, 1]]] * 30 + [[[1, -1]]], complex))
    H, stated = mpe.predict_channels(track, STEP * np.arange(31), 0.17)
    assert np.array_equal(H, track[-1])
    assert stated[0] > 0.5


def test_a_constant_track_is_returned():
    track = np.tile([[1, 2j], [0, 0]], (40, 1, 1))
    H, stated = mpe.predict_channels(track, np.arange(40), 44)
    assert miss_db(H, track[-1]) < -50
    assert stated.max() < 1e-4


def test_one_sounding_says_nothing_of_the_future():
    H, stated = mpe.predict_channels([[[2, 2j]]], [0], 1)
    assert np.array_equal(H, [[2, 2j]])
    assert stated == pytest.approx(4)


@pytest.mark.parametrize(
    ("track", "times", "at", "words"),
    [
        (np.ones((3, 2)), [0, 1, 2], 3, "For one user"),
        (np.ones((0, 1, 2)), [], 3, "must have shape"),
        (np.ones((3, 1, 2)), [0, 1], 3, "one for each sounding"),
        (np.ones((3, 1, 2)), [0, 2, 1], 3, r"times\[2\] is 1, after 2"),
        (np.ones((3, 1, 2)), [0, np.nan, 2], 3, r"times\[1\] is nan"),
        (np.full((1, 1, 2), np.nan), [0], 3, r"track\[0, 0, 0\]"),
        (np.ones((3, 1, 2)), [0, 1, 2], 1, "before the last sounding"),
    ],
)
def test_bad_tracks_are_refused(track, times, at, words):
    with pytest.raises(ValueError, match=words):
        mpe.predict_channels(track, times, at)


def test_a_tracker_ignores_unusable_reports_and_its_memory_is_bounded():
    predictor, sizes = Predictor(), []
    for count, channel in enumerate(reported(room(STEP * np.arange(400), 10, K=1))[:, 0]):
        predictor.add(Report(count * STEP, channel, 0.01, NOISE))
        before = predictor.at(count * STEP + 1)
        predictor.add(Report((count + 0.5) * STEP, channel * np.nan, 0.01, NOISE))
        predictor.add(Report(-1.0, channel, 0.01, NOISE))
        assert np.array_equal(predictor.at(count * STEP + 1)[0], before[0])
        if count % 100 == 99:
            sizes.append(len(pickle.dumps(predictor)) - 3 * _table(0).nbytes)
    assert max(sizes) < 120_000


@settings(deadline=None, max_examples=60, derandomize=True)
@given(st.data(), st.integers(1, 40), st.integers(1, 8), st.floats(0, 1e6), st.none() | st.floats(0, 1e6))
def test_any_finite_track_gives_a_finite_direction(data, count, M, ahead, hint):
    track = data.draw(arrays(complex, (count, 1, M), elements=st.complex_numbers(max_magnitude=1e30)))
    times = np.cumsum(data.draw(arrays(float, count, elements=st.floats(1e-6, 1e3))))
    H, stated = mpe.predict_channels(track, times, times[-1] + ahead, estimate_error=hint)
    assert np.isfinite(H).all()
    assert 0 <= stated[0] < np.inf
    assert H.any() or not track[-1].any()


@settings(deadline=None, max_examples=10, derandomize=True)
@given(st.floats(-12, 12), st.floats(-3, 3), st.integers(0, 100))
def test_units_and_common_phases_change_nothing(gain_exponent, time_exponent, seed):
    gain, unit, times = 10**gain_exponent, 10**time_exponent, STEP * np.arange(20)
    track = reported(room(times, 5, K=2))
    turned = gain * track * np.exp(2j * np.pi * np.random.default_rng(seed).random((20, 2, 1)))
    H, stated = mpe.predict_channels(track, times, 0.112)
    other, other_stated = mpe.predict_channels(turned, unit * times, unit * 0.112)
    assert np.allclose(np.abs(other) / gain, np.abs(H), atol=1e-3)
    assert other_stated / gain**2 == pytest.approx(stated, rel=0.01)


def test_the_precision_matches_numpy():
    times, noise = np.sort(np.random.default_rng(0).random(20)), np.full(20, 0.01)
    angle = 9 * np.subtract.outer(times, times)
    covariance = 0.5 + 0.5 * special.j0(angle) * np.exp(-((angle / 64) ** 2) / 2) + np.diag(noise)
    Q, volume = kernels.precision(times, noise, _table(0), 9.0, 0.5, 1.0)
    assert np.allclose(Q, np.linalg.inv(covariance), atol=1e-3)
    assert volume == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-3)


@pytest.mark.parametrize(("place", "value"), [(49, 0), (45, 10), (40, 10), (30, 1000)])
def test_one_wild_or_empty_report_leaves_a_prediction_within_its_stated_error(place, value):
    times = 0.005 * np.arange(55)
    truth = np.exp(2j * np.pi * np.outer(times, [7, -4]))[:, None]
    track = truth[:50].copy()
    track[place] = value
    (h,), (stated,) = mpe.predict_channels(track, times[:50], times[53], estimate_error=1e-4)
    error = (2 + np.vdot(h, h).real - 2 * abs(np.vdot(h, truth[53, 0]))) / 2
    assert error < min(4 * stated + 1e-3, 1.5)
