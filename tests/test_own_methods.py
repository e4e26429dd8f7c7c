"""Users' own functions as precoders and selectors."""

import pickle
import re

import numpy as np
import pytest
import yaml
from flowgraphs import Tap, channels, post, running
from gnuradio import gr, mpe
from gnuradio.mpe.precoding import precoder_named
from support import ROOT, brute_force, gaussian, gr_mpe_json, wait_for

from examples import compiled, python

SOURCE = "import numpy as np\n\ndef inverse(H, noise):\n    return 7 * np.linalg.pinv(H)\n"


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    return f"{tmp_path}/mine.py:inverse"


@pytest.mark.parametrize("options", [{}, {"power": 3.0}, {"peak": 0.4}, {"modulation": "qpsk"}])
def test_a_pseudo_inverse_gives_zero_forcing_however_it_is_named(options, spec, rng, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    H = gaussian(rng, 3, 3)
    expected = mpe.precode(H, 0.1, "zf", **options)
    for method in (spec, "mine:inverse", lambda H, noise: np.linalg.pinv(H)):
        found = mpe.precode(H, 0.1, pickle.loads(pickle.dumps(precoder_named(method))), **options)
        np.testing.assert_allclose(found.U, expected.U, atol=1e-12)
        np.testing.assert_allclose(found.error_probability, expected.error_probability)


def test_its_taps_are_used_and_its_error_rate_is_predicted(rng):
    H, U, taps = gaussian(rng, 3, 2), gaussian(rng, 2, 3), gaussian(rng, 3)
    found = mpe.precode(H, 0.2, lambda H, noise: (U, taps))
    np.testing.assert_allclose(found.error_probability, brute_force(H, U / np.linalg.norm(U), taps, 0.2))


def broken(H, noise):
    return 1 / 0


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (broken, r"precoder broken raised ZeroDivisionError at test_own_methods.py, line \d+"),
        (lambda H, noise: H, r"precoder <lambda> must return U.* shape \(2, 3\), but has shape \(3, 2\)"),
        (lambda H, noise: H.T * np.nan, "<lambda> must return .* finite"),
        (lambda H, noise: None, "<lambda> must return"),
        (lambda H, noise: (H.T, [1, 0, 1]), "taps must not be 0"),
        ("absent.py:f", "absent.py:f could not be loaded"),
        ("math:absent", "math has no function named absent"),
        ("best", "unknown precoder 'best'.*file.py:function"),
    ],
)
def test_a_faulty_precoder_is_named(method, cause, rng):
    with pytest.raises(ValueError, match=cause):
        mpe.precode(gaussian(rng, 3, 2), 0.1, method)


def test_a_selectors_rows_are_those_of_the_callers_matrix(rng):
    H = np.vstack([np.zeros((1, 2)), gaussian(rng, 5, 2)])
    strongest = mpe.select_users(H, lambda H, noise: np.argsort(-np.linalg.norm(H, axis=1))[:2], 0.1)
    assert strongest.tolist() == np.argsort(-np.linalg.norm(H, axis=1))[:2].tolist()


@pytest.mark.parametrize("rows", [[0, 0], [9], [-1], [0.5], None, [[0]]], ids=str)
def test_a_faulty_selector_is_named(rows, rng):
    with pytest.raises(ValueError, match="selector <lambda> must return a list of distinct row indices"):
        mpe.select_users(gaussian(rng, 4, 2), lambda H, noise: rows, 0.1)


def test_greedy_does_not_take_a_faulty_precoder_for_a_bad_set_of_users(rng):
    with pytest.raises(ValueError, match="precoder broken raised"):
        mpe.select_users(gaussian(rng, 4, 2), "greedy", 0.1, precoder=broken)


def test_the_digest_follows_the_code_and_what_it_closes_over(spec, tmp_path):
    before = precoder_named(spec).digest
    assert precoder_named(spec).digest == before
    (tmp_path / "mine.py").write_text(SOURCE.replace("7", "8"))
    assert precoder_named(spec).digest != before
    assert len({precoder_named(lambda H, noise, scale=scale: scale * H.T).digest for scale in (1, 2)}) == 2


def test_a_running_design_keeps_its_last_plan_and_no_message_can_name_code(spec, rng, tmp_path):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'sprung')!r}, 'w')\n")
    graph, design, H = gr.top_block(), mpe.precoder_design(spec), gaussian(rng, 2, 2)
    plans = Tap(graph, design, "plan")
    with running(graph):
        post(design, "channels", channels(H, method=f"{tmp_path}/trap.py:f", precoder=f"{tmp_path}/trap.py:f"))
        np.testing.assert_allclose(plans[0]["data"], mpe.precode(H, 0.1, "zf").U, atol=1e-5)
        design.set_method(broken)
        wait_for(lambda: "precoder broken raised" in design.last_error)
    assert (len(plans), (tmp_path / "sprung").exists()) == (1, False)


def test_on_the_link_and_in_a_compiled_flowgraph_it_gives_zero_forcings_results(spec, tmp_path):
    flags = ["link", "--users", 3, "--selector", "sus", "--snr", 5, "--frames", 2, "--payload-bytes", 256]
    theirs, ours = gr_mpe_json(*flags, "--precoder", spec, "zf")
    assert theirs["precoder"] == spec
    assert (theirs["ber"], theirs["predicted_ber"]) == pytest.approx((ours["ber"], ours["predicted_ber"]), rel=0.02)

    outputs = []
    for method in (spec, "zf"):
        flowgraph = yaml.safe_load((ROOT / "examples/loopback.grc").read_text())
        for block in flowgraph["blocks"]:
            changes = {"mpe_precoder_design": method, "mpe_user_selector": "sus"}
            block["parameters"] |= {"method": changes[block["id"]]} if block["id"] in changes else {}
        (tmp_path / "loopback.grc").write_text(yaml.safe_dump(flowgraph))
        output = python(tmp_path, compiled(tmp_path, tmp_path / "loopback.grc"))
        outputs.append(sorted(re.findall(r"user \d: \d+ bits, BER \S+, predicted (\S+)", output)))
    assert len(outputs[0]) == 4
    np.testing.assert_allclose(*np.array(outputs, float), rtol=0.2)  # the last few plans may not reach the meters


def method_with_a_helper(folder, loading):
    folder.mkdir(exist_ok=True)
    (folder / "deeper.py").write_text(f"LOADING = {loading}\n")
    (folder / "nearby.py").write_text("from deeper import LOADING\n")
    (folder / "p.py").write_text(
        "import numpy as np\nfrom nearby import LOADING\n\n\n"
        "def f(H, noise):\n    return H.conj().T @ np.linalg.inv(H @ H.conj().T + LOADING * np.eye(len(H)))\n"
    )
    return precoder_named(f"{folder}/p.py:f")


def test_each_file_gets_its_own_neighbours_as_they_now_stand_and_its_hash_follows_them(tmp_path, rng):
    H, digests = gaussian(rng, 2, 2), set()
    for folder, loading in (("old", 0.1), ("new", 10.25), ("new", 300.125)):
        method = method_with_a_helper(tmp_path / folder, loading)
        U = H.conj().T @ np.linalg.inv(H @ H.conj().T + loading * np.eye(2))
        np.testing.assert_allclose(mpe.precode(H, 0.1, method).U, U / np.linalg.norm(U))
        digests.add(method.digest)
    assert len(digests) == 3


def test_an_installed_functions_hash_is_of_its_own_code():
    assert precoder_named("json:loads").digest != precoder_named("shlex:split").digest


def test_greedy_passes_over_sets_that_a_users_precoder_cannot_invert(rng):
    H = gaussian(rng, 6, 2)
    chosen = mpe.select_users(
        H, "greedy", 0.01, precoder=lambda H, noise: np.linalg.inv(H) if len(H) > 1 else H.T.conj()
    )
    assert len(chosen) == 2


def test_streams_are_not_chosen_without_the_noise(rng):
    with pytest.raises(ValueError, match="needs noise="):
        mpe.select_users(gaussian(rng, 4, 2), "sus", modulation="auto")
