import subprocess
import sys

import numpy as np
import pytest
from gnuradio import mpe
from support import all_symbols, brute_force, gaussian


@pytest.mark.parametrize("method", mpe.PRECODERS)
def test_every_method_keeps_its_limits_and_predicts_its_own_error(method, rng):
    H, noise = gaussian(rng, 2, 3), [0.3, 0.6]
    for peak in (None, 0.5):
        design = mpe.precode(H, noise, method, power=2.0, peak=peak, estimate_error=0.01)
        usage = np.sum(np.abs(design.U) ** 2) / 2, np.abs(design.U @ all_symbols(2)).max() / (peak or np.inf)
        assert max(usage) == pytest.approx(1, abs=1e-9)
        np.testing.assert_allclose(np.abs(design.taps), 1)
        np.testing.assert_allclose(
            design.error_probability, brute_force(H, design.U, design.taps, noise, 0.01), rtol=1e-9
        )


@pytest.mark.parametrize("method", mpe.PRECODERS)
def test_scaling_the_channel_with_its_noise_changes_nothing(method, rng):
    H = gaussian(rng, 2, 2)
    results = [mpe.precode(c * H, 0.2 * c**2, method).error_probability for c in (1, 1e-6, 1e3)]
    np.testing.assert_allclose(results[1:], [results[0]] * 2, rtol=1e-3)


@pytest.mark.parametrize("method", mpe.PRECODERS)
@pytest.mark.parametrize("noise", [1e6, 0.1, 1e-14])
@pytest.mark.parametrize("rows", [(0, 0, 0), (1, 0, 0), (1, 1, 1), (1, 2, 0)])
def test_zero_and_repeated_channels_give_a_finite_answer_or_a_clear_error(method, noise, rows, rng):
    H = np.vstack([np.zeros(3), gaussian(rng, 2, 3)])[list(rows)]
    if method in ("zf", "wl-zf"):
        with pytest.raises(ValueError, match="needs independent channels"):
            mpe.precode(H, noise, method)
        return
    design = mpe.precode(H, noise, method)
    assert np.isfinite(design.U).all()
    assert design.error_floor
    np.testing.assert_allclose(design.error_probability[np.array(rows) == 0], 0.5)
    np.testing.assert_allclose(design.error_probability, brute_force(H, design.U, design.taps, noise), atol=1e-6)


def test_two_users_with_one_channel_share_it_in_quadrature(rng):
    H = np.repeat(gaussian(rng, 1, 2), 2, axis=0)
    alone = mpe.precode(H[:1], 0.1, power=0.5).error_probability[0]
    np.testing.assert_allclose(mpe.precode(H, 0.1).error_probability, alone, rtol=1e-3)


def test_a_user_with_no_channel_costs_the_others_nothing(rng):
    H = gaussian(rng, 2, 2)
    with_dead_user = mpe.precode(np.vstack([H, [0, 0]]), 0.03).error_probability
    assert with_dead_user[:2].mean() == pytest.approx(mpe.precode(H, 0.03).error_probability.mean(), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"H": np.ones(3)}, "a row per user"),
        ({"H": np.ones((2, 2, 2)) * [[[1]], [[np.nan]]]}, r"at H\[1\]"),
        ({"H": np.ones((0, 2))}, "a row per user"),
        ({"H": [[1, 2], [3]]}, "differ in length|array of numbers"),
        ({"H": "lab.mat"}, "array of numbers"),
        ({"H": [[1, np.nan], [1, 2]]}, r"H\[0, 1\] is nan"),
        ({"H": np.ones((129, 64))}, "limit of 128"),
        ({"H": np.ones((2, 65))}, "limit of 64"),
        ({"H": 1e200 * np.eye(2)}, "limit of 200 dB"),
        ({"H": np.ones((6, 4)), "method": "zf"}, "6 users and 4 antennas.*up to 8"),
        ({"H": np.ones((5, 2)), "method": "wl-zf"}, "twice as many"),
        ({"H": np.ones((9, 8)), "method": "mpe-alternating"}, "at most 8 users"),
        ({"H": np.ones((11, 8)), "method": "max-margin", "peak": 1}, "at most 10 users"),
        ({"noise": 0}, "noise must be finite and above 0"),
        ({"noise": [0.1, -1]}, "above 0, but got -1"),
        ({"noise": [0.1] * 3}, "one for each of 2"),
        ({"noise": 0.1j}, "real numbers"),
        ({"method": "best"}, "unknown precoder 'best'. Choose from: mpe,"),
        ({"power": np.inf}, "power must be"),
        ({"peak": 0}, "peak must be"),
        ({"weights": [0, 0]}, "at least one"),
        ({"estimate_error": -0.1}, "estimate_error must be"),
        ({"start": np.ones((3, 2))}, r"start must have shape \(2, 2\)"),
        ({"start": np.zeros((2, 2))}, "cold start"),
        ({"start": [[1, np.nan], [0, 1]]}, "start must have a finite power"),
        ({"start": mpe.Precoding(np.eye(2), np.array([1, np.nan]), np.zeros(2), 0, False)}, "finite taps"),
    ],
)
@pytest.mark.filterwarnings("ignore:Creating an ndarray from ragged")
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        mpe.precode(**{"H": np.eye(2), "noise": 0.1, **arguments})


def test_the_maths_imports_neither_gnu_radio_nor_cvxpy():
    code = """
import sys
from gnuradio import mpe
import gnuradio.mpe.studies.sweep.api, gnuradio.mpe.mac.rx.listener
import gnuradio.mpe.cli.figures, gnuradio.mpe.cli.precode
mpe.precode([[1.0]], 0.1), mpe.select_users, mpe.load_channels
print(sorted({"gnuradio.gr", "pmt", "cvxpy"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
