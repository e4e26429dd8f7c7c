"""FFTW from compiled code, against NumPy's transform."""

import numpy as np
import pytest
from gnuradio.mpe.phy import fft


@pytest.mark.parametrize("offset", [0, 1])
def test_every_size_both_ways_at_any_alignment(offset):
    rng = np.random.default_rng(0)
    for size in range(32, 1025, 32):
        room = rng.standard_normal(6 * size + 2, np.float32).view(np.complex64)
        source = room[offset : offset + 3 * size].reshape(3, size)
        before = source.copy()
        target = np.empty_like(source)
        fft.transform(fft.plan(size), source, target)
        np.testing.assert_allclose(target, np.fft.fft(before), atol=1e-4)
        fft.transform(fft.plan(size, inverse=True), source, target)
        np.testing.assert_allclose(target, np.fft.ifft(before, norm="forward"), atol=1e-4)
        np.testing.assert_array_equal(source, before)


def test_rows_of_another_size_are_refused():
    rows = np.zeros((2, 32), np.complex64)
    with pytest.raises(ValueError, match="the plan's size"):
        fft.transform(fft.plan(64), rows, rows.copy())
