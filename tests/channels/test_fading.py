import numpy as np
import pytest
from gnuradio import blocks, channels, gr
from gnuradio.mpe.channels.fading import BlockFading, DopplerFading, complex_normal, noisy_estimate
from gnuradio.mpe.channels.multipath import Multipath, exponential_profile
from scipy import linalg, special, stats


@pytest.mark.parametrize("k_factor", [0.0, 4.0])
def test_amplitudes_follow_the_rice_distribution(k_factor, rng):
    amplitudes = np.abs(BlockFading(1000, 4, rng).draw(k_factor)).ravel()
    assert (
        stats.kstest(amplitudes, stats.rice(np.sqrt(2 * k_factor), scale=(2 * k_factor + 2) ** -0.5).cdf).pvalue > 1e-3
    )


def test_successive_snapshots_have_the_correlation_asked_for(rng):
    fading = BlockFading(5000, 4, rng)
    first, second = fading.draw(correlation=0.8), fading.draw(correlation=0.8)
    assert np.mean(first.conj() * second) == pytest.approx(0.8, abs=0.03)


def test_doppler_fading_has_clarkes_autocorrelation(rng):
    start = complex_normal(rng, 2000, 4)
    fading = DopplerFading(start, 10.0, rng)
    for seconds in (0, 0.02, 0.06):
        assert np.mean(start.conj() * fading.at(seconds)) == pytest.approx(special.j0(20 * np.pi * seconds), abs=0.04)


def track(fading, times):
    return np.array([fading.at(seconds) for seconds in times])


@pytest.mark.parametrize("ahead", [2, 40])
def test_a_long_predictor_fitted_to_one_entry_does_no_better_than_theory(ahead, rng):
    taps, noise, step = 64, 1e-3, 0.25  # in cycles
    h = track(DopplerFading(np.ones(1, complex), 1.0, rng), step * np.arange(12_000))[:, 0]
    past = np.lib.stride_tricks.sliding_window_view(h + np.sqrt(noise) * complex_normal(rng, len(h)), taps)[:-ahead]
    future = h[taps - 1 + ahead :]
    weights = np.linalg.solve(past.conj().T @ past, past.conj().T @ future)
    clarke = special.j0(2 * np.pi * step * np.arange(taps + ahead))
    wiener = 1 - clarke[ahead:] @ np.linalg.solve(linalg.toeplitz(clarke[:taps]) + noise * np.eye(taps), clarke[ahead:])
    assert 0.9 * wiener < np.mean(np.abs(past @ weights - future) ** 2) < 2 * wiener


def test_fades_are_as_deep_and_as_frequent_as_the_stock_models_and_rices_formula(rng):
    step = 0.02  # cycles
    ours = track(DopplerFading(np.ones(16, complex), 1.0, rng), step * np.arange(5000)).T
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(np.ones(80_000)), channels.fading_model(32, step, False, 0, 1), sink)
    graph.run()

    def statistics(h):
        below = np.abs(h) ** 2 < 0.25 * np.mean(np.abs(h) ** 2)
        correlation = np.mean(h[..., 10:] * h[..., :-10].conj()).real / np.mean(np.abs(h) ** 2)
        return below.mean(), np.mean(below[..., 1:] > below[..., :-1]) / step, correlation

    theory = 1 - np.exp(-0.25), np.sqrt(2 * np.pi) * 0.5 * np.exp(-0.25), special.j0(20 * np.pi * step)
    assert statistics(ours) == pytest.approx(theory, rel=0.08)
    assert statistics(ours) == pytest.approx(statistics(np.array(sink.data())), rel=0.12)


def test_fading_starts_as_given_and_is_the_same_in_any_order(rng):
    start, times = complex_normal(rng, 3, 2), np.linspace(1e-12, 100, 41)
    forwards, backwards = (DopplerFading(start, 7.0, np.random.default_rng(1)) for _ in range(2))
    assert track(forwards, times)[0] == pytest.approx(start)
    assert np.array_equal(track(forwards, times), track(backwards, times[::-1])[::-1])
    assert len(forwards._stretches) <= 3


def test_fading_never_jumps_and_takes_up_a_new_doppler(rng):
    start = complex_normal(rng, 500, 4)
    fading = DopplerFading(start, 0.0, rng)
    fading.set_doppler(8.0, 1.0)
    fading.set_doppler(20.0, 7.0)
    assert np.array_equal(fading.at(0.9), start)
    for seconds, doppler in ((1.0, 8), (5.0, 8), (7.0, 20)):  # at 5 s one stretch hands over to the next
        assert np.abs(fading.at(seconds + 1e-7) - fading.at(seconds - 1e-7)).max() < 1e-3
        correlation = np.mean(fading.at(seconds).conj() * fading.at(seconds + 0.02))
        assert correlation == pytest.approx(special.j0(0.04 * np.pi * doppler), abs=0.07)


@pytest.mark.parametrize("spread", [0.02, 0.2, 2.0, 8.0])
def test_paths_are_independent_with_the_spread_asked_for(spread, rng):
    delays, powers = exponential_profile(spread)
    assert np.cov(delays, aweights=powers, ddof=0) == pytest.approx(spread**2)
    H = complex_normal(rng, 200, 2)
    paths = Multipath(DopplerFading(H, 1.0, rng), spread, 1.0, rng)
    gains = paths.after(0)
    assert gains.sum(axis=-1) == pytest.approx(H)
    whitened = gains.reshape(400, -1) / np.sqrt(powers)
    assert np.abs(whitened.conj().T @ whitened / 400 - np.eye(len(powers))).max() < 0.2


def test_an_estimates_error_has_its_variance_and_is_independent_of_it(rng):
    H = complex_normal(rng, 20_000, 2)
    estimate = noisy_estimate(H, 0.2, rng)
    assert np.var(H - estimate) == pytest.approx(0.2, rel=0.03)
    assert abs(np.mean((H - estimate) * estimate.conj())) < 0.01
