"""Bands in channel files and in records."""

import json

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.io.records import RecordWriter, compact
from gnuradio.mpe.studies.report.series import series
from support import gaussian

DATA = np.setdiff1d(np.arange(-26, 27), [-20, -7, 0, 7, 20])  # of an FFT of 64


def saved(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    return tmp_path / "a.npy"


def recorded(path, lines):
    writer = RecordWriter(path)
    for kind, fields in lines:
        writer.write(kind, compact(kind, {"fft_size": None, **fields}))
    writer.close()
    return path


def estimates(taps):
    """Lines for (soundings, taps, users, antennas)."""
    return [
        ("estimate", {"users": [k], "H": taps[n, :, k : k + 1], "fft_size": 64, "sequence": [n]})
        for n in range(len(taps))
        for k in range(taps.shape[2])
    ]


def test_the_letter_f_keeps_subcarriers_second(tmp_path):
    H = gaussian(np.random.default_rng(0), 3, 5, 4, 2)
    np.testing.assert_array_equal(mpe.load_channels(saved(tmp_path, H.transpose(2, 1, 0, 3)), axes="ufsa"), H)
    parts = np.stack([H[0].real, H[0].imag], axis=-1)
    np.testing.assert_array_equal(mpe.load_channels(saved(tmp_path, parts), axes="fuac"), H[:1])
    np.testing.assert_array_equal(mpe.load_channels(saved(tmp_path, H.ravel()), axes="fua", shape=(5, 4, 2)), H)
    assert mpe.load_channels(saved(tmp_path, H)).shape == (15, 4, 2)
    with pytest.raises(ValueError, match="at most one f"):
        mpe.load_channels(saved(tmp_path, H), axes="ffua")
    with pytest.raises(ValueError, match="5,000 subcarriers"):
        mpe.load_channels(saved(tmp_path, np.ones((5000, 1, 1), complex)), axes="fua")


def test_nan_zeroes_its_subcarrier_and_only_a_snapshot_with_none_left_is_skipped(tmp_path):
    H = gaussian(np.random.default_rng(0), 3, 5, 4, 2)
    expected = H[:2].copy()
    H[:, 1], H[0, 3, 2, 1], H[2, :, 0] = np.nan, np.inf, np.nan
    expected[:, 1] = expected[0, 3] = 0
    with pytest.warns(UserWarning, match="Set 2 of 5 subcarriers"), pytest.warns(UserWarning, match="Skipped 1 of 3"):
        np.testing.assert_array_equal(mpe.load_channels(saved(tmp_path, H), axes="sfua"), expected)
    with pytest.raises(ValueError, match="every snapshot holds NaN"):
        mpe.load_channels(saved(tmp_path, H[2]), axes="fua")


def test_recorded_taps_are_read_as_their_fft_and_replayed_in_place_of_thinned_channels(tmp_path):
    taps = gaussian(np.random.default_rng(1), 2, 9, 3, 2)
    H = np.fft.fft(taps, 64, axis=1)[:, DATA]
    path = recorded(tmp_path / "a", [*estimates(taps), ("channels", {"users": [0, 1, 2], "H": H[0]})])
    assert "H" not in json.loads(path.read_text().splitlines()[1])  # where an earlier release would see subcarriers
    (run,) = mpe.read_record(path)
    np.testing.assert_allclose(run.estimates["H"], H.swapaxes(1, 2).reshape(6, 48, 2))
    np.testing.assert_allclose(run.channels["H"], H[0, [0, 24, 47]].swapaxes(0, 1))
    np.testing.assert_allclose(mpe.load_channels(path), H[:, 24])
    evenly_spaced = np.zeros((2, 53, 3, 2), complex)
    evenly_spaced[:, DATA + 26] = H
    np.testing.assert_allclose(mpe.load_channels(path, axes="sfua"), evenly_spaced)
    with pytest.raises(ValueError, match='axes="sfua"'):
        mpe.load_channels(path, axes="ufsa")


def test_three_subcarriers_never_pass_for_the_band(tmp_path):
    H = gaussian(np.random.default_rng(2), 48, 1, 2)
    path = recorded(tmp_path / "a", [("channels", {"users": [0], "H": H})])
    np.testing.assert_array_equal(mpe.load_channels(path), H[24:25])
    with pytest.raises(ValueError, match="only 3 subcarriers"):
        mpe.load_channels(path, axes="sfua")


def test_a_flat_run_and_a_band_replay_together_only_as_flat(tmp_path):
    taps = gaussian(np.random.default_rng(3), 1, 9, 1, 2)
    recorded(tmp_path / "a", [("channels", {"users": [0], "H": taps[0, 0]})])
    path = recorded(tmp_path / "a", [*estimates(taps), ("channels", {"users": [0], "H": np.ones((48, 1, 2), complex)})])
    np.testing.assert_allclose(mpe.load_channels(path), [taps[0, 0], np.fft.fft(taps[0], 64, axis=0)[1]])
    with pytest.raises(ValueError, match=r"number of subcarriers, \[1, 53\]"):
        mpe.load_channels(path, axes="sfua")


@pytest.mark.parametrize("size", [0, 50, "64", [64], 10**9])
def test_a_line_with_an_impossible_fft_size_is_damaged(size, tmp_path):
    path = recorded(tmp_path / "a", estimates(np.ones((2, 9, 1, 2), complex)))
    path.write_text(path.read_text().replace('"fft_size": 64', f'"fft_size": {json.dumps(size)}', 1))
    with pytest.warns(UserWarning, match="1 damaged"):
        assert len(mpe.load_channels(path, axes="sfua")) == 1
    with pytest.warns(UserWarning, match="1 damaged"):
        assert len(mpe.read_record(path)[0].estimates["H"]) == 1


def test_a_band_ages_by_the_turn_between_its_antennas_and_not_by_its_timing(tmp_path):
    taps, turn = np.zeros((2, 9, 1, 2), complex), 0.6
    taps[0, 2, 0], taps[1, 5, 0] = [1, 1], [1j, 1j * np.exp(1j * turn)]
    (run,) = mpe.read_record(recorded(tmp_path / "a", estimates(taps)))
    run.estimates["time"][:] = 0, 1
    _, change = series([run]).ageing["receivers' estimates"]
    np.testing.assert_allclose(change, [20 * np.log10(np.sin(turn / 2))])
