import json

import numpy as np
import pytest
import scipy.io
from gnuradio import mpe
from support import brute_force, gaussian, gr_mpe, gr_mpe_json

KEYS = {"selector", "precoder", "snr_db", "users_served", "bits", "ber", "predicted_ber", "throughput"}


def test_the_demo_serves_more_users_than_antennas_and_saves_a_plot(tmp_path):
    rows = gr_mpe_json("simulate", "--frames", 10, "--snr", 10, cwd=tmp_path)
    assert [(row["selector"], row["precoder"], row["modulation"]) for row in rows] == [
        ("greedy", "wl-mmse-joint", "bpsk"),
        ("greedy", "zf", "qpsk"),
        ("gus", "mpe", "bpsk"),
        ("phase-aware", "mpe", "bpsk"),
    ]
    assert all(set(row) >= KEYS for row in rows)
    assert rows[1]["users_served"] == 2 < rows[2]["users_served"] < rows[3]["users_served"] == 4
    assert rows[1]["streams"] == rows[3]["streams"] == 4
    assert (tmp_path / "results/simulate.png").stat().st_size > 10_000


def test_the_demo_takes_a_channel_file_at_any_scale(rng, tmp_path):
    H = gaussian(rng, 3, 2)
    scipy.io.savemat(tmp_path / "lab.mat", {"csi": 1e-6 * H})
    (row,) = gr_mpe_json(
        "simulate", "--channels", "lab.mat", "--selector", "all", "--snr", 5, "--frames", 2, cwd=tmp_path
    )
    expected = mpe.precode(H, 10**-0.5 * np.mean(np.abs(H) ** 2)).error_probability.mean()
    assert row["predicted_ber"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("suffix", ["npz", "mat", "json"])
def test_precode_saves_a_design_that_works_on_the_files_own_channels(suffix, rng, tmp_path):
    H = 700 * gaussian(rng, 2, 9, 2)
    np.save(tmp_path / "lab.npy", H)
    printed = gr_mpe(
        "precode", "lab.npy", "--snapshot", 1, "--snr", 12, "--output", f"design.{suffix}", cwd=tmp_path
    ).stdout
    path = tmp_path / f"design.{suffix}"
    if suffix == "json":
        saved = json.loads(path.read_text())
        saved |= {key: np.array(saved[key]) @ [1, 1j] for key in ("U", "taps")}
    else:
        saved = dict(np.load(path)) if suffix == "npz" else scipy.io.loadmat(path, squeeze_me=True)
    assert (saved["version"], saved["noise"]) == (1, pytest.approx(10**-1.2 * np.mean(np.abs(H[1]) ** 2)))
    found = brute_force(H[1][saved["users"]], saved["U"], saved["taps"], saved["noise"])
    np.testing.assert_allclose(found, saved["error_probability"], rtol=1e-9)
    assert f"serves {len(found)} of 9 users" in printed


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["simulate", "--precoder", "best"], 2, "unknown precoder 'best'"),
        (["simulate", "--snr", "nan"], 2, "finite number"),
        (["simulate", "--users", "100000"], 2, "from 1 to 256"),
        (["simulate", "--selector", "all", "--precoder", "zf", "--users", "3"], 1, "3 users and 2 antennas"),
        (["precode", "absent.mat"], 1, "absent.mat: No such file"),
        (["link", "--payload-bytes", "1000"], 2, "multiple of 32"),
        (["tx", "--frequency", "2.4e9"], 1, "explicit --frequency and --gain"),
        (["tx", "--frequency", "2.4e9", "--gain", "0", "--device", "type=b200"], 1, "no USRP was found"),  # USB only
        (["rx", "--frequency", "2.4e9", "--device", "type=b200"], 1, "no USRP was found"),
        (["tx", "--compression", "0"], 1, "--compression is for the simulated radio"),
        (["rx", "--simulate", "--feedback", "nowhere"], 1, "cannot use the ZeroMQ address nowhere"),
    ],
)
def test_a_failure_is_one_clear_line(arguments, status, message, tmp_path):
    result = gr_mpe(*arguments, status=status, cwd=tmp_path)
    assert message in result.stderr.splitlines()[-1]
    assert not result.stdout
    assert "USRP" not in message or len(result.stderr.splitlines()) == 1
