import contextlib
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.mpe import _sources as sources
from gnuradio.mpe.channels.fading import complex_normal
from gnuradio.mpe.io.checkpoints import Checkpoint
from gnuradio.mpe.studies.sweep.api import run_sweep
from gnuradio.mpe.studies.sweep.quantiser import quantise
from gnuradio.mpe.studies.sweep.trials import Point, combined, run_batch, summarise, user_rows
from support import ROOT, gr_mpe_json

PINV = "import numpy as np\n\n\ndef pinv(H, noise):\n    return np.linalg.pinv(H)\n"
SMALL = {"antennas": 2, "users": 2, "snr": 8, "selector": "all", "draws": 20}


def results(point, draws):
    totals = run_batch(point, range(draws), None)
    return summarise(point, totals), list(user_rows(point, totals))


def rayleigh_ber(snr):
    return (1 - np.sqrt(snr / (1 + snr))) / 2


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_a_pinv_from_a_file_gives_zero_forcings_results(where, request, tmp_path):
    (tmp_path / "mine.py").write_text(PINV)
    place = ["--scheduler", request.getfixturevalue(where).scheduler_address] if where == "cluster" else ["--workers=2"]
    name = f"{tmp_path}/mine.py:pinv"
    study = ["sweep", "--users=6", "--snr=8", "--selector=sus", "--draws=260", "--precoder", "zf", name]
    zf, mine = gr_mpe_json(*study, *place, "--output", tmp_path)
    assert mine == pytest.approx({**zf, "precoder": name})
    assert (tmp_path / "users.csv").read_text().count("\n") == 1 + 2 * 6


def test_a_script_needs_no_main_guard_and_is_left_no_files(tmp_path):
    (tmp_path / "study.py").write_text(f"""{PINV}
import json
from gnuradio.mpe import run_sweep
print(json.dumps(run_sweep(precoder=["zf", pinv, lambda H, noise: pinv(H, noise)], workers=1, **{SMALL})))
""")
    rows = json.loads(subprocess.check_output([sys.executable, "study.py"], cwd=tmp_path, timeout=200))
    assert [row["precoder"] for row in rows] == ["zf", "pinv", "<lambda>"]
    assert [row["predicted_ber"] for row in rows] == pytest.approx([rows[0]["predicted_ber"]] * 3)
    assert [path.name for path in tmp_path.iterdir()] == ["study.py"]


def test_an_edited_method_is_run_again_and_its_error_names_it(tmp_path):
    method, study = tmp_path / "mine.py", {**SMALL, "precoder": f"{tmp_path}/mine.py:pinv", "output": tmp_path}
    method.write_text(PINV)
    first, stored = run_sweep(**study), (tmp_path / "checkpoint.jsonl").read_text()
    assert run_sweep(**study) == first
    assert (tmp_path / "checkpoint.jsonl").read_text() == stored
    method.write_text(PINV.replace("np.linalg.pinv(H)", "1 / 0"))
    with pytest.raises(ValueError, match=r"mine\.py:pinv raised ZeroDivisionError"):
        run_sweep(**study)


def test_the_source_hash_follows_the_solver_and_not_the_blocks(tmp_path, monkeypatch):
    package = shutil.copytree(ROOT / "python/mpe", tmp_path / "mpe", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(sources, "_PACKAGE", package)
    seen = [sources.source_digest()]
    for name in (
        "blocks/receiver.py",
        "precoding/solver/descent.py",
        "precoding/baselines/max_margin.py",
        "studies/sweep/quantiser.py",
    ):
        (package / name).write_text((package / name).read_text() + "EDITED = True\n")
        seen.append(sources.source_digest())
    assert seen[0] == seen[1]
    assert len(set(seen)) == 4


@pytest.mark.parametrize("damage", [{"users": [[1, 2]]}, {"users": "x"}, {"sums": [[None] * 8] * 8}, {"sums": 3}])
def test_a_damaged_batch_is_not_taken(damage, tmp_path):
    whole = {"sums": np.eye(8).tolist(), "users": []}
    lines = [{"format": "gr-mpe sweep", "version": 2}, {"batch": 1, **whole}, {"batch": 2, **whole, **damage}]
    (tmp_path / "file").write_text("\n".join(map(json.dumps, lines)))
    with contextlib.closing(Checkpoint(tmp_path / "file")) as checkpoint:
        assert list(checkpoint.users) == ["1"]


def test_qpsk_counts_one_user_and_two_streams_at_the_textbooks_error_rate():
    row, _ = results(Point(1, 1, 3.0, "all", "zf", symbols=50, modulation="qpsk"), 1000)
    assert (row["users_served"], row["streams"]) == (1, 2)
    assert [row["predicted_ber"], row["ber"]] == pytest.approx([rayleigh_ber(10**0.3 / 2)] * 2, rel=0.1)


def test_path_loss_lowers_a_users_snr_by_so_many_db():
    point = Point(1, 2, 10.0, "sus", "zf", path_loss=10.0)
    only_the_last = np.tile([[0], [1 + 0j]], (2, 1, 1))
    near, far = user_rows(point, run_batch(point, range(2), only_the_last))
    assert (near["share"], far["share"], far["user_snr_db"]) == (0, 1, 0)
    assert far["predicted_ber"] == pytest.approx(0.0786496)  # Q(sqrt(2))


def test_fair_scheduling_serves_the_weakest_user_and_the_users_rows_add_up():
    point = Point(2, 8, 25.0, "sus", "zf", path_loss=15.0)
    (unfair, _), (fair, users) = results(point, 300), results(point._replace(fair=True), 300)
    assert 2 * unfair["weakest_share"] < fair["weakest_share"] == min(user["share"] for user in users)
    bits = np.array([user["throughput"] for user in users])
    assert unfair["fairness"] < 0.9 < fair["fairness"] == pytest.approx(bits.mean() ** 2 / np.mean(bits**2))
    assert bits.sum() == pytest.approx(fair["throughput"])
    assert sum(user["share"] for user in users) == pytest.approx(fair["users_served"])


def test_batches_add_up_to_the_whole():
    point = Point(2, 9, 10.0, "sus", "zf", modulation="auto", path_loss=6.0, feedback_bits=6)
    parts = combined([run_batch(point, draws, None) for draws in (range(3), range(3, 10))])
    for part, whole in zip(parts, run_batch(point, range(10), None)):
        np.testing.assert_allclose(part, whole)


@pytest.mark.parametrize(("bits", "tabled"), [(1, 0.6817), (2, 0.3634), (4, 0.1175), (6, 0.03454), (8, 0.009497)])
def test_the_quantiser_has_the_error_of_maxs_table_and_says_so(bits, tabled, rng):
    H = 2 * complex_normal(rng, 50_000)
    rounded, error = quantise(H, bits, 4.0)
    assert len(set(rounded.tolist())) <= 2**bits
    assert error == pytest.approx(4 * tabled, rel=2e-3)
    assert np.mean(np.abs(H - rounded) ** 2) == pytest.approx(error, rel=0.03)


def test_quantised_feedback_is_judged_on_the_true_channel():
    point = Point(2, 2, 20.0, "all", "zf", symbols=2000)
    exact, fine, coarse = (results(point._replace(feedback_bits=bits), 100)[0] for bits in (None, 24, 4))
    assert fine["predicted_ber"] == pytest.approx(exact["predicted_ber"], rel=0.02)
    assert coarse["predicted_ber"] == pytest.approx(coarse["ber"], rel=0.05)
    assert coarse["users_served"] < 2  # zero forcing cannot part two users whose reports are alike
    assert coarse["ber"] > 3 * exact["ber"]


@pytest.mark.parametrize("bad", [{"snr": []}, {"draws": 0}, {"feedback_bits": 0}, {"path_loss": -1}, {"users": 1.5}])
def test_a_bad_keyword_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        run_sweep(**bad)


def test_functions_of_one_name_get_rows_and_curves_of_their_own(tmp_path):
    def zf(H, noise):
        return np.linalg.pinv(H)

    zf.__name__ = "_a$^$"  # Matplotlib would hide this label, or fail to read it as maths
    rows = run_sweep(**SMALL, precoder=[zf, zf, "zf"], workers=1, output=tmp_path)
    assert [row["precoder"] for row in rows] == ["_a$^$", "_a$^$#2", "zf"]
    assert list(tmp_path.glob("*.png"))


def test_a_users_precoder_under_a_selector_made_for_mpe_is_warned_of():
    with pytest.warns(UserWarning, match="greedy would pick those that suit"):
        run_sweep(users=4, snr=8, draws=2, precoder=lambda H, noise: np.linalg.pinv(H), workers=1)
