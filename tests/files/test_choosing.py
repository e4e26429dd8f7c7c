"""Choosing from a file's channels, and doubts about its axes and its empty snapshots."""

import json
import warnings

import numpy as np
import pytest
import scipy.io
from gnuradio import mpe
from gnuradio.mpe import _checks, _limits
from gnuradio.mpe.channels.emptiness import empty_matrices
from gnuradio.mpe.studies.snapshots import shuffled_snapshots
from support import gaussian, gr_mpe, gr_mpe_json


@pytest.fixture
def capture(rng, tmp_path):
    """(packets, subcarriers, users, antennas) at a raw scale, with only noise on subcarriers 0, 1 and 6."""
    H = 700 * gaussian(rng, 3, 12, 4, 3)
    H[:, [0, 1, 6]] *= 0.02
    np.save(tmp_path / "a.npy", H)
    return tmp_path / "a.npy", H


def test_any_axis_can_be_chosen_from_in_the_order_given(capture):
    path, H = capture
    found = mpe.load_channels(path, axes="sfua", snapshots=2, subcarriers=slice(2, 12, 4), users=[3, 0], antennas=[1])
    np.testing.assert_array_equal(found, H[2:, 2::4][:, :, [3, 0], 1:2])
    flat = mpe.load_channels(path, axes="sfua", subcarriers=range(2, 4), flat=True)
    np.testing.assert_array_equal(flat, H[:, 2:4].reshape(6, 4, 3))


def test_numbers_are_the_files_own_before_nan_is_skipped(capture):
    path, H = capture
    H[0, 0], H[0, 5, 3] = np.nan, np.nan
    np.save(path, H)
    np.testing.assert_array_equal(mpe.load_channels(path, snapshots=[4, 5], users=slice(3)), H[0, 4:6, :3])


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"snapshots": 36}, "0 to 35, so there is no 36"), ({"users": [-1]}, "no -1"), ({"users": [1, 1]}, "twice"),
        ({"users": []}, "at least one"), ({"users": slice(9, 12)}, "at least one"), ({"antennas": 0.5}, "by number"),
        ({"users": slice(0.5, 2)}, "whole numbers"), ({"subcarriers": 1}, 'axes="sfua"'), ({"header": "no"}, "True"),
    ],
)  # fmt: skip
def test_a_bad_choice_is_named(capture, choice, cause):
    with pytest.raises(ValueError, match=cause):
        mpe.load_channels(capture[0], **choice)


def test_empty_snapshots_are_named_and_can_be_left_out(capture):
    path, H = capture
    used = [2, 3, 4, 5, 7, 8, 9, 10, 11]
    np.testing.assert_array_equal(mpe.load_channels(path, skip_empty=True), H[:, used].reshape(-1, 4, 3))
    band = mpe.load_channels(path, axes="sfua", skip_empty=True)
    np.testing.assert_array_equal(band, H * np.isin(np.arange(12), used)[:, None, None])
    with pytest.warns(UserWarning, match="9 of 36 snapshots look empty.*skip_empty=True"):
        shuffled_snapshots(path, None, None, 0)
    with pytest.warns(UserWarning, match="3 of 12 subcarriers look empty"):
        shuffled_snapshots(H, None, None, 0)
    band[:, :, 2] = 0
    with pytest.warns(UserWarning, match="1 of 4 users are all zero, first row 2"):
        shuffled_snapshots(band, None, None, 0)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (2, 2)])
def test_fading_is_not_taken_for_emptiness(shape, scale, rng):
    assert not empty_matrices(scale * gaussian(rng, 5000, *shape)).any()


def test_precode_passes_over_empty_snapshots_unless_told(capture):
    path, H = capture
    result = gr_mpe("precode", path, "--selector", "all", "--precoder", "mrt", "--json")
    assert "the first 2 snapshot(s) look empty" in result.stderr
    assert json.loads(result.stdout)["noise"] == pytest.approx(np.mean(np.abs(H[0, 2]) ** 2) / 10**1.5)
    assert "snapshot 6 looks empty" in gr_mpe("precode", path, "--snapshot", 6).stderr


def test_a_sweep_averages_the_chosen_subcarriers_alone(capture, tmp_path):
    path, H = capture
    choice = [
        "--axes",
        "sfua",
        "--keep-snapshots",
        "1",
        "--keep-subcarriers",
        "2,3:11:4",
        "--keep-users",
        "1:3",
        "--flat",
    ]
    study = ["--selector", "all", "--precoder", "zf", "--snr", "9", "--workers", "1", "--output"]
    (row,) = gr_mpe_json("sweep", "--channels", path, *choice, *study, tmp_path)
    kept = H[1, [2, 3, 7, 11], 1:]
    exact = mpe.precode(kept, np.mean(np.abs(kept) ** 2) / 10**0.9, "zf").error_probability.mean()
    assert row["predicted_ber"] == pytest.approx(exact)


@pytest.mark.parametrize("suffix", [".npy", ".mat"])
@pytest.mark.parametrize(
    ("shape", "doubtful"),
    [
        ((4, 2, 30), True), ((4, 1, 2, 16), True), ((500, 1, 8, 32), True), ((4, 2, 30, 10), True), ((50, 1, 8), True),
        ((4, 2, 3, 5, 6), True), ((100, 3, 2, 30), True), ((2, 16), False), ((100, 8, 4), False), ((3, 4, 2), False),
        ((20, 1, 8, 4), True), ((10, 52, 4, 4), False), ((2, 3, 4, 2), False),
    ],
)  # fmt: skip
def test_a_doubtful_order_of_any_number_of_axes_is_named_unless_given(shape, doubtful, suffix, tmp_path):
    path, H = tmp_path / f"a{suffix}", np.ones(shape, complex)
    np.save(path, H) if suffix == ".npy" else scipy.io.savemat(path, {"H": H})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mpe.load_channels(path)
        mpe.load_channels(path, axes="ua".rjust(len(shape), "s"))
    assert ["axes=" in str(each.message) for each in caught] == [True] * doubtful


def test_what_cannot_fit_the_memory_is_refused_before_it_is_copied(monkeypatch, tmp_path):
    for module in _checks, _limits:
        monkeypatch.setattr(module, "memory", lambda: 1 << 20)
    np.save(tmp_path / "a.npy", np.ones((5000, 2, 2), np.complex64))
    with pytest.raises(ValueError, match="past the limit"):
        mpe.load_channels(tmp_path / "a.npy")
    for call in mpe.precode, lambda H, _: mpe.select_users(H):
        with pytest.raises(ValueError, match="Pass it in parts"):
            call(np.broadcast_to(1j, (4000, 64, 64)), 0.1)


def test_precode_numbers_the_users_as_the_file_does(capture):
    assert gr_mpe_json("precode", capture[0], "--keep-users", "3,1", "--selector", "all")["users"] == [3, 1]


def test_every_axis_that_may_hold_the_two_parts_is_named(rng, tmp_path):
    H = gaussian(rng, 5, 4, 2)
    np.save(tmp_path / "a.npy", np.stack([H.real, H.imag]))
    with pytest.raises(ValueError, match='"csua"` if it is axis 0, `axes="suac"` if it is axis 3'):
        mpe.load_channels(tmp_path / "a.npy")
    np.save(tmp_path / "b.npy", np.ones((5, 2, 4, 3)))
    with pytest.warns(UserWarning, match='"scua"` if it is axis 1'):
        mpe.load_channels(tmp_path / "b.npy")


def test_options_that_would_misread_a_container_are_named(rng, tmp_path):
    np.savez(path := tmp_path / "a.npz", mag=np.ones((3, 4)), phase=np.ones((3, 4)))
    with pytest.raises(ValueError, match="polar"):
        mpe.load_channels(path, variable="mag,phase")
    with pytest.warns(UserWarning, match="`layout` and `dtype` were ignored"):
        mpe.load_channels(path, variable="mag", layout="pairs")
