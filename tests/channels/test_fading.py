import numpy as np
import pytest
from gnuradio.mpe.channels.fading import BlockFading, DopplerFading, complex_normal, noisy_estimate
from scipy import special, stats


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


def test_an_estimates_error_has_its_variance_and_is_independent_of_it(rng):
    H = complex_normal(rng, 20_000, 2)
    estimate = noisy_estimate(H, 0.2, rng)
    assert np.var(H - estimate) == pytest.approx(0.2, rel=0.03)
    assert abs(np.mean((H - estimate) * estimate.conj())) < 0.01
