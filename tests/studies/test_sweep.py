import signal

import numpy as np
import pytest
from gnuradio.mpe.studies.sweep.trials import Point, run_batch, summarise
from support import gr_mpe, gr_mpe_json, started, wait_for

STUDY = ["sweep", "--antennas", "2", "--users", "4,6", "--snr", "-2:10:6", "--draws", "260", "--symbols", "20"]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return gr_mpe_json(*STUDY, "--workers", 1, "--output", tmp_path_factory.mktemp("reference"))


def test_a_killed_sweep_resumes_on_other_workers_with_the_same_results(reference, tmp_path):
    checkpoint = tmp_path / "checkpoint.jsonl"
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        lines = checkpoint.read_text().count("\n") if checkpoint.exists() else 1
        with started(*STUDY, "--workers", 2, "--output", tmp_path) as process:
            wait_for(lambda lines=lines: checkpoint.exists() and checkpoint.read_text().count("\n") > lines + 1)
            process.send_signal(stop)
            process.communicate(timeout=60)  # the workers hold the pipe, so this also waits for them
        assert process.returncode == status
    checkpoint.write_text(done := checkpoint.read_text() + '{"batch": {"anten')
    assert gr_mpe_json(*STUDY, "--workers", 2, "--output", tmp_path) == reference
    assert checkpoint.read_text().startswith(done)
    assert checkpoint.read_text().count('"sums"') == 2 * len(reference) == 36
    assert (tmp_path / "results.csv").read_text().count("\n") == 19


def test_a_dask_cluster_gives_the_same_results(reference, cluster, tmp_path):
    assert gr_mpe_json(*STUDY, "--scheduler", cluster.scheduler_address, "--output", tmp_path) == reference


def test_the_bounds_cover_the_closed_form_for_rayleigh_fading():
    exact, covered = (1 - np.sqrt(0.5)) / 2, []  # one antenna and one user at 0 dB
    for seed in range(60):
        point = Point(1, 1, 0.0, "all", "mrt", symbols=50, seed=seed)
        row = summarise(point, run_batch(point, range(60), None))
        covered.append([row[f"{key}_low"] < exact < row[f"{key}_high"] for key in ("predicted_ber", "ber")])
    assert np.all((np.mean(covered, axis=0) > 0.85) & (np.mean(covered, axis=0) < 1))


def test_with_estimate_error_the_prediction_matches_the_true_channel():
    point = Point(2, 4, 15.0, "all", "mpe", symbols=300, estimate_error=10**-1.5)
    row = summarise(point, run_batch(point, range(2000), None))
    assert row["ber_low"] < row["predicted_ber"] < row["ber_high"] < 1.1 * row["ber"]


def test_figures_writes_five_figures_and_the_papers_claims(tmp_path):
    table = gr_mpe("figures", "--quick", "--output", tmp_path).stdout
    for name in ("ber", "iterations", "users_selected", "ber_with_selection", "throughput"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert "users_served_low" in (tmp_path / f"{name}.csv").read_text()
    assert float(next(line for line in table.splitlines() if "gain over mmse" in line).split()[-1]) == pytest.approx(
        6, abs=1
    )


def test_a_code_trades_rate_for_packets_that_arrive(tmp_path):
    study = ["sweep", "--users", 8, "--selector", "phase-aware", "--frame-bits", 1024, "--draws", 40, "--snr", 3, 25]
    chosen = gr_mpe_json(*study, "--workers", 1, "--output", tmp_path, "--code", "auto")

    def fixed(code):
        points = (Point(2, 8, snr, "phase-aware", "mpe", frame_bits=1024, code=code) for snr in (3.0, 25.0))
        return [summarise(point, run_batch(point, range(40), None)) for point in points]

    low, high = zip(fixed("none"), fixed("1/2"), chosen)
    assert [row["throughput"] for row in high] == pytest.approx([4, 2, 4], rel=0.01)
    assert low[0]["throughput"] < low[1]["throughput"] <= low[2]["throughput"]
    assert low[1]["throughput"] == pytest.approx(low[1]["users_served"] * (1 - low[1]["packet_error_rate"]) / 2)
