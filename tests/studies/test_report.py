import json

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.io.record_tables import read_record
from gnuradio.mpe.io.records import RecordWriter
from gnuradio.mpe.studies.link.api import run_link
from gnuradio.mpe.studies.report.overlay import differences, draw_overlays, draw_totals
from gnuradio.mpe.studies.report.page import make_report
from gnuradio.mpe.studies.report.series import experiments, series
from gnuradio.mpe.studies.report.traffic import traffic
from gnuradio.mpe.studies.report.users import user_views
from matplotlib.backends.backend_pdf import PdfPages
from support import ROOT, gaussian, gr_mpe

RELEASED = ROOT / "tests/released/samples/record.jsonl"


def write(path, lines, **settings):
    writer = RecordWriter(path)
    writer.settings.update(settings)
    for kind, fields in lines:
        writer.write(kind, fields)
    writer.close()
    return path


def status(n, epoch=7):
    frame = {"epoch": epoch, "sequence": n, "air_time": 5 + n / 100, "frame_seconds": 0.01}
    return "stats", {**frame, "users": [3, 3], "error_probability": [0.01, 0.03], "delay": 0.02}


def heard(n):
    yield "estimate", {"epoch": 7, "sequence": [n], "users": [3], "H": np.array([[1j, 2]])}
    yield "stats", {"user": 3, "sequence": n, "bits": 1000 * (n + 1), "errors": 5 * (n + 1), "packets": 2 * (n + 1)}


def test_streams_of_several_bits_count_by_their_own_rates(tmp_path):
    rates = {"users": [0, 0, 1], "symbol_bits": [3, 1, 2], "codes": [4, 0, 6], "error_probability": [0.04, 0, 0]}
    frame = {"end": "tx", "epoch": 1, "sequence": 0, "frame_seconds": 0.01, "air_time": 0, "waiting": [], **rates}
    heard = {"end": "rx", "user": 0, "sequence": 0, "packets": 2, "good_bits": 24_000}
    runs = mpe.read_record(write(tmp_path / "a", [("stats", frame), ("stats", heard)]))
    assert runs[0].streams["symbol_bits"].tolist() == [3, 1, 2]
    data = series(runs)
    assert data.rates == {0: "8PAM ldpc-2/3 (50%), BPSK (50%)", 1: "4PAM ldpc-5/6 (100%)"}
    assert data.totals["Data bits in a symbol, all streams"] == pytest.approx(2 + 1 + 5 / 3)
    assert data.totals["Predicted BER"] == pytest.approx(0.02)
    assert data.totals["Goodput, bits/s"] == pytest.approx(2.4e6)


def test_a_links_record_holds_its_settings_its_true_channel_and_its_results(tmp_path):
    H, path = np.array([[1, 1j], [1, -1j]]), tmp_path / "a.jsonl"
    options = {"selector": "all", "precoder": "zf", "frames": 6, "frames_per_draw": 3, "payload_bytes": 128}
    (row,) = run_link(snr=5, seed=4, channels=H, record=path, **options)
    (runs,) = experiments(read_record(path))
    assert [(run.settings["seed"], run.settings["draw"], run.settings["snr"]) for run in runs] == [(4, 0, 5), (4, 1, 5)]
    assert runs[0].version == mpe.__version__
    assert {json.loads(line).get("end") for line in path.read_text().splitlines()} == {None, "tx", "rx", "radio"}
    truth, estimates = runs[0].truth, runs[0].estimates
    true, estimated = truth["H"][truth["user"] == 1][0], estimates["H"][estimates["user"] == 1][0]
    assert abs(np.vdot(true, estimated)) > 0.95 * np.linalg.norm(true) * np.linalg.norm(estimated)
    totals = series(runs).totals
    assert (totals["Bits checked"], totals["Measured BER"]) == pytest.approx((row["bits"], row["ber"]))
    assert totals["Predicted BER"] == pytest.approx(row["predicted_ber"])


def test_a_receivers_record_joins_the_transmitter_that_it_heard(tmp_path):
    write(tmp_path / "tx", (status(n, epoch=8) for n in range(10)))
    write(tmp_path / "tx", map(status, range(10)))
    write(tmp_path / "rx", (line for n in range(10) for line in heard(n)), user=3)
    other, run = read_record(tmp_path / "rx", tmp_path / "tx")
    assert (len(other.receptions["user"]), run.receiver_settings) == (0, [{"user": 3}])
    np.testing.assert_allclose(run.receptions["air_time"], 5 + np.arange(10) / 100)
    data = series([run])
    for curve, value in ((data.measured_ber, 0.005), (data.predicted_ber, 0.02), (data.goodput, 200), (data.served, 2)):
        np.testing.assert_allclose(curve, value)
    assert data.totals["Users served in a frame"] == 1


def test_ageing_is_the_sine_of_the_angle_turned_whatever_the_common_phase(tmp_path, rng):
    rows = [np.exp(6j * rng.random()) * np.array([[np.cos(0.02 * n), np.sin(0.02 * n)]]) for n in range(30)]
    lines = [("truth", {"users": [0], "H": H, "air_time": n / 100}) for n, H in enumerate(rows)]
    lags, change = series(read_record(write(tmp_path / "a", [status(0), *lines]))).ageing["true channel"]
    np.testing.assert_allclose(change, 20 * np.log10(np.sin(2 * lags)))


def test_a_band_is_read_replayed_and_reported(tmp_path, rng):
    H, U = gaussian(rng, 5, 3, 2), gaussian(rng, 5, 2, 3)
    path = write(tmp_path / "a", [("channels", {"users": [0, 1, 2], "H": H}), ("plan", {"users": [0, 1, 2], "U": U})])
    (run,) = read_record(path)
    np.testing.assert_array_equal(run.channels["H"][1], H[:, 1])
    np.testing.assert_array_equal(run.plans["U"][2], U[:, :, 2])
    np.testing.assert_array_equal(mpe.load_channels(path), H[2:3])
    assert make_report([path], "")[1].startswith(b"%PDF")


def test_a_released_record_takes_a_new_run_and_reports_with_users_text_as_text(tmp_path):
    (path := tmp_path / "a.jsonl").write_bytes(RELEASED.read_bytes())
    text = r"<script>$\nonsense{$"
    write(path, map(status, range(3)), precoder=text, **{text: text})
    np.testing.assert_array_equal(mpe.load_channels(path), mpe.load_channels(RELEASED))
    gr_mpe("report", path, "--title", text)
    page = (tmp_path / "a.html").read_text()
    assert "<script" not in page and "&lt;script&gt;$" in page and "does not state its settings" in page
    assert page.count('<img alt="Plots of bit error') == len(read_record(RELEASED)) + 1
    assert page.count("overlaid against time") == page.count("delay profile and constellation") == 1
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_each_ends_failure_is_read_and_shown_as_text(monkeypatch, tmp_path):
    cause = r"<b>$\nonsense{$"
    path = write(tmp_path / "a", [status(0), ("failure", {"cause": cause, "end": "tx"})], compression=0)
    write(path, [*heard(0), ("failure", {"cause": "disk full", "end": "rx"})], user=3)
    write(path, [("failure", {"cause": "no frame", "end": "rx"})], user=4)
    joined, deaf = read_record(path)
    assert joined.failures == (("tx", None, cause), ("rx", 3, "disk full"))
    assert deaf.failures == (("rx", 4, "no frame"),)
    printed = []
    save = PdfPages.savefig

    def note_and_save(pages, figure):
        printed.extend(text.get_text() for text in figure.texts)
        save(pages, figure)

    monkeypatch.setattr(PdfPages, "savefig", note_and_save)
    page = make_report([path], "")[0].decode()
    assert "<b>" not in page and "The transmitter failed: &lt;b&gt;$" in page and "Receiver 4 failed: no frame" in page
    assert "<dt>compression</dt><dd>0</dd>" in page
    assert f"The transmitter failed: {cause}\nReceiver 3 failed: disk full" in printed


def test_damaged_lines_are_counted_and_other_files_refused(tmp_path):
    path = write(tmp_path / "a", [status(0), ("channels", {"users": [0], "H": "x"}), ("stats", {"user": [1, 2]})])
    with pytest.warns(UserWarning, match="2 damaged"):
        assert len(read_record(path)[0].frames["time"]) == 1
    (tmp_path / "b").write_text("1,2")
    with pytest.raises(ValueError, match="not a record"):
        read_record(tmp_path / "b")


def test_a_networks_counters_reach_the_tables_and_the_report(tmp_path):
    def frame(n):
        counts = {key: [0, 0] for key in ("packets_up", "dropped_delay", "dropped_old", "dropped_source")}
        counts |= {"packets_down": [2 * (n + 1), 1], "dropped_full": [0, 3 * n], "queue_delay": [0.004, 0.5 / (n + 1)]}
        return "stats", {**status(n)[1], "network_users": [3, 8], "dropped_unrouted": n, **counts}

    at_user = "stats", {"user": 3, "sequence": 7, "dropped_malformed": 4, "dropped_oversized": 1}
    path = write(tmp_path / "a", [*map(frame, range(8)), at_user])
    (run,) = read_record(path)
    assert len(run) == 11  # as programs unpack it
    assert run.traffic["dropped_full"][run.traffic["user"] == 8].tolist() == list(range(0, 24, 3))
    data = traffic([run])
    assert data.sent == pytest.approx(np.array([[200, 200], [25, 0]]))
    assert [data.totals[3][name] for name in ("Packets down", "Dropped: at the user")] == [16, 5]
    assert [data.totals[8][name] for name in ("Dropped: queue full", "Median queue delay, ms")] == [21, 500]
    assert data.strays["Dropped: unrouted"] == 7
    assert b"<th>8</th><td>1</td><td>0</td><td>21</td>" in make_report([path], "")[0]
    assert traffic(read_record(RELEASED)) is None


def test_runs_are_overlaid_under_the_settings_in_which_they_differ(tmp_path):
    names = [r"_$\nonsense{$", "zf"]
    for precoder in names:
        for snr in (10, 0):
            frame = {**status(0)[1], "error_probability": [0.1 / (1 + snr)] * 2}
            write(tmp_path / "a", [("stats", frame)], antennas=2, snr=snr, precoder=precoder)
    runs = read_record(tmp_path / "a")
    differing = differences([run.settings for run in runs])
    data = [series([run]) for run in runs]
    (totals,) = draw_totals(differing, data)
    assert [text.get_text() for text in totals.legends[0].texts] == [f"precoder {name}" for name in names]
    assert not any(text.get_parse_math() for text in totals.legends[0].texts)
    np.testing.assert_allclose(totals.axes[1].lines[1].get_xydata(), [[0, 0.1], [10, 0.1 / 11]])
    (overlay,) = draw_overlays(differing, data)
    assert overlay.legends[0].texts[2].get_text() == "3. precoder zf, snr 10"
    assert [line.get_ydata()[0] for line in overlay.axes[1].lines] == pytest.approx([0.1 / 11, 0.1] * 2)


def test_a_users_profile_shows_its_echo_and_its_symbols_follow_it_to_the_transmitters_run(tmp_path):
    taps = np.zeros((9, 1, 1), complex)
    taps[[2, 8], 0, 0] = 1, 10**-0.5
    report = {"epoch": 7, "sequence": [0], "users": [3], "fft_size": 64, "H_taps": taps}
    write(tmp_path / "a", [status(0)], sample_rate=1e6)
    write(tmp_path / "a", [("symbols", {"user": 3, "symbols": np.array([1j, -1])}), ("estimate", report)], user=3)
    (run,) = read_record(tmp_path / "a")
    views = user_views([run])
    assert np.interp([0, 6e-6], views.delays, views.profiles[3]) == pytest.approx([0, -10], abs=0.5)
    assert views.profiles[3][views.delays > 10e-6].max() < -30
    assert views.responses[3][27] == pytest.approx(20 * np.log10(abs(np.fft.fft(taps.ravel(), 64)[1])))
    assert views.symbols[3].tolist() == [1j, -1]
