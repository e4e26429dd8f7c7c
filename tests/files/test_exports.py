import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio import mpe
from gnuradio.mpe.io.exports import export_fields, save_export
from gnuradio.mpe.io.records import RecordWriter
from gnuradio.mpe.io.soundings import aligned
from support import ROOT, gaussian, gr_mpe

BINS = np.arange(-26, 27)
DATA = ~np.isin(np.abs(BINS), (0, 7, 20))


def write(path, reports, **settings):
    """Add a run of {(sequence, user): taps or a flat row}."""
    writer = RecordWriter(path)
    writer.settings.update(settings)
    for (sequence, user), H in reports.items():
        channel = {"H": H[None]} if H.ndim == 1 else {"H_taps": H[:, None], "fft_size": 64}
        writer.write("estimate", {"epoch": 7, "sequence": [sequence], "users": [user], "noise": [0.1], **channel})
    writer.close()
    return path


def response(taps):
    return np.fft.fft(taps, 64, axis=0)[BINS]


def read_hdf5(path):
    with h5py.File(path) as file:
        return {name: file[name][()] for name in file}


@pytest.mark.parametrize(("name", "read"), [("a.mat", scipy.io.loadmat), ("a.npz", np.load), ("a.h5", read_hdf5)])
def test_a_band_opens_in_each_library_and_loads_with_missing_reports_held(tmp_path, rng, name, read):
    reports = {key: gaussian(rng, 4, 3) for key in [(0, 2), (1, 2), (1, 9), (2, 9), (3, 2), (3, 9)]}
    save_export(tmp_path / name, export_fields([write(tmp_path / "r", reports, sample_rate=64e3)]))
    expected = np.zeros((4, 53, 2, 3), complex)
    for (time, user), taps in reports.items():
        expected[time, DATA, user // 9] = response(taps)[DATA]
    saved = dict(read(tmp_path / name))
    np.testing.assert_allclose(saved["H"], expected, atol=1e-12)
    np.testing.assert_array_equal(saved["frequencies"].ravel(), 1e3 * BINS)
    assert np.argwhere(saved["missing"]).tolist() == np.argwhere(np.isnan(saved["noise"])).tolist() == [[0, 1], [2, 0]]
    assert saved["users"].ravel().tolist() == [2, 9]
    expected[0, :, 1] = expected[1, :, 1]
    expected[2, :, 0] = expected[1, :, 0]
    with pytest.warns(UserWarning, match="Filled in 2 missing"):
        np.testing.assert_allclose(mpe.load_channels(tmp_path / name), expected, atol=1e-12)


def test_runs_go_end_to_end_and_those_that_do_not_fit_are_named(tmp_path, rng):
    rows = gaussian(rng, 3, 2)
    path = write(tmp_path / "r", {(0, 0): rows[0], (0, 1): rows[1]})
    write(path, {(0, 0): rows[2]})
    save_export(tmp_path / "a.mat", fields := export_fields([path]))
    assert (fields["H"].shape, fields["run"].tolist()) == ((2, 1, 2, 2), [0, 1])
    np.testing.assert_array_equal(mpe.load_channels(tmp_path / "a.mat"), [rows[:2], [rows[2], [0, 0]]])
    write(path, {(0, 0): gaussian(rng, 4)})
    with pytest.raises(ValueError, match=r"in run\(s\) 0, 1; 4 antenna.* in run\(s\) 2"):
        export_fields([path])
    with pytest.raises(ValueError, match="no run 3"):
        export_fields([path], [3])
    gr_mpe("export", path, tmp_path / "a.npz", "--run", 1)
    np.testing.assert_array_equal(mpe.load_channels(tmp_path / "a.npz"), [[rows[2]]])


def test_receivers_own_records_meet_by_sounding(tmp_path, rng):
    H = gaussian(rng, 3, 2, 2)
    paths = [write(tmp_path / f"{user}", {(n, user): H[n, user] for n in range(user, 3)}) for user in (0, 1)]
    fields = export_fields(paths)
    H[0, 1] = 0
    np.testing.assert_array_equal(fields["H"][:, 0], H)
    assert not fields["on_air"].any()
    np.testing.assert_allclose(export_fields(paths, unit_noise=True)["H"][:, 0], H / 0.1**0.5)


def test_a_newer_or_reshaped_export_is_refused(tmp_path, rng):
    fields = export_fields([write(tmp_path / "r", {(0, 0): gaussian(rng, 2)})])
    for change, cause in ({"export_version": 2}, "version 2. Upgrade"), ({"H": np.ones((5, 2))}, "does not fit"):
        save_export(tmp_path / "a.npz", fields | change)
        with pytest.raises(ValueError, match=cause):
            mpe.load_channels(tmp_path / "a.npz")


@pytest.mark.filterwarnings("ignore:.*channels stand in")
@pytest.mark.parametrize(("release", "axes"), [("samples", None), ("bcd40ba", "sfua")])
def test_released_records_export(tmp_path, release, axes):
    record = ROOT / "tests/released" / release / "record.jsonl"
    save_export(tmp_path / "a.h5", fields := export_fields([record]))
    assert fields["on_air"].all() and (np.diff(fields["times"]) > 0).all()
    H = mpe.load_channels(tmp_path / "a.h5")
    np.testing.assert_allclose(H[0], mpe.load_channels(record, axes=axes)[0], atol=1e-5)


def test_aligning_finds_any_phase_and_delay_across_a_gap(rng):
    phases = rng.uniform(-3, 3, (6, 2))
    slopes = rng.uniform(-3, 3, (6, 2))
    phases[0] = slopes[0] = phases[2, 1] = slopes[2, 1] = 0
    true = np.tile(response(gaussian(rng, 5, 2, 3)) * DATA[:, None, None], (6, 1, 1, 1))
    true[2, :, 1] = 0
    turns = np.exp(1j * (phases[:, None] + slopes[:, None] * BINS[:, None]))
    for found, expected in zip(aligned(true * turns[..., None]), (true, phases, slopes)):
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_aligned_reports_of_a_link_with_offsets_stay_on_the_true_channel(tmp_path, rng):
    true = response(gaussian(rng, 3, 2, 2))
    link = {"waveform": "ofdm", "payload_bytes": 128, "selector": "all", "precoder": "zf", "snr": 30, "frames": 6}
    room = {"carrier_offset": 12e3, "clock_offset": 80, "skew": 0}
    mpe.run_link(channels=true[None], record=tmp_path / "r", **link, **room)
    (run,) = mpe.read_record(tmp_path / "r")
    true *= run.truth["H"][0] / true[26, 0]  # the radio gives each antenna a phase

    def error_db(align):
        """The worst report's, after one gain and delay for each user, found by search on the first report."""
        H = export_fields([tmp_path / "r"], align=align)["H"][:, DATA]
        delays = np.exp(2j * np.pi * np.outer(np.arange(-12, 12, 0.002), BINS[DATA]) / 64)
        cross = delays @ np.sum(H[0] * true[DATA].conj(), axis=-1)
        fitted = true[DATA] * delays[np.abs(cross).argmax(axis=0)].T.conj()[..., None]
        fitted *= (np.sum(H[0] * fitted.conj(), axis=(0, 2)) / np.sum(np.abs(fitted) ** 2, axis=(0, 2)))[:, None]
        errors = np.sum(np.abs(H - fitted) ** 2, axis=(1, 3)) / np.sum(np.abs(fitted) ** 2, axis=(0, 2))
        return 10 * np.log10(errors.max())

    assert error_db(True) < -30 and error_db(False) > -5
    for user in (0, 1):  # the link's record also has its BPSK symbols
        symbols = run.symbols["symbol"][run.symbols["user"] == user]
        assert len(symbols) >= 64 and np.median(np.abs(np.abs(symbols.real) - 1)) < 0.2
