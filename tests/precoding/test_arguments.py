"""Methods with parameters, and what a user's function is given."""

import argparse
import functools
import pickle

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe._arguments import label, split, split_list
from gnuradio.mpe._plugins import parameters_of, with_arguments
from gnuradio.mpe.cli import _options
from gnuradio.mpe.planning.csi import Csi
from gnuradio.mpe.planning.planner import Planner
from gnuradio.mpe.precoding import precoder_named
from gnuradio.mpe.settings import PlanningSettings
from hypothesis import given, settings
from hypothesis import strategies as st
from support import gaussian

SOURCE = """import numpy as np

def rzf(H, noise, alpha=1.0, note=""):
    return H.conj().T @ np.linalg.inv(H @ H.conj().T + alpha * len(H) * noise * np.eye(len(H)))
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "a (1)").mkdir()
    (tmp_path / "a (1)/knob.py").write_text(SOURCE)
    return tmp_path / "a (1)"


def test_every_way_to_give_an_argument_has_its_label_and_its_effect(folder, rng):
    names = {}
    exec(SOURCE, names)
    H = gaussian(rng, 3, 3)
    U = names["rzf"](H, 0.1, 0.3)
    for method, name in [
        ("mmse( loading = .3 )", "mmse(loading=0.3)"),
        (with_arguments("mmse(loading=2)", {"loading": np.float64(0.3)}), "mmse(loading=0.3)"),
        (f"{folder}/knob.py:rzf(alpha=0.3)", f"{folder}/knob.py:rzf(alpha=0.3)"),
        (with_arguments(precoder_named("knob.py:rzf(alpha=2)", folder), {"alpha": 0.3}), "knob.py:rzf(alpha=0.3)"),
        (functools.partial(names["rzf"], alpha=0.3), "rzf(alpha=0.3)"),
    ]:
        sent = pickle.loads(pickle.dumps(precoder_named(method)))
        assert str(sent) == name
        np.testing.assert_allclose(mpe.precode(H, 0.1, sent).U, U / np.linalg.norm(U))


def test_arguments_set_methods_and_digests_apart(folder):
    plain = precoder_named("knob.py:rzf", folder)
    methods = [with_arguments(plain, {"alpha": alpha}) for alpha in (1, 1, 2, np.zeros(2000), np.eye(2000)[999])]
    assert len(set(methods)) == len({method.digest for method in methods}) == 4
    assert [parameters_of(each) for each in (plain, "sus(threshold=0.4)", "zf")] == [
        ("alpha", "note"),
        ("threshold",),
        (),
    ]


def test_the_threshold_of_sus_decides_who_is_orthogonal_enough():
    H = [[2, 0], [0.6, 0.8]]
    assert [len(mpe.select_users(H, f"sus(threshold={threshold})")) for threshold in (0.59, 0.61)] == [1, 2]


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("wmse(rounds=1)", "unknown precoder 'wmse'. Did you mean wmmse?"),
        ("mmse(loadin=1)", "no parameter 'loadin'. Did you mean loading?"),
        ("zf(loading=1)", "It takes none"),
        ("mmse(loading='1')", "mmse's loading must be a finite number"),
        ("wmmse(rounds=1.5)", "whole number"),
        ("knob.py:rzf(alfa=1)", "Did you mean alpha?"),
        ("knob.py:rzf(noise=1)", "no parameter 'noise'"),
        ("knob.py:rfz", "Did you mean rzf?"),
        (f"mmse(loading={'1' * 2000})", "past the limit"),
        *(
            (f"knob.py:rzf{call}", "literal values")
            for call in ("(1)", "(alpha=abs(1))", "(alpha=1", "(alpha=1)(alpha=2)", "(**{})", "(alpha=1, alpha=2)")
        ),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_name_or_argument_is_refused_at_once(method, cause, folder):
    with pytest.raises(ValueError, match=cause):
        precoder_named(method, folder)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from("abc"), st.text("(),:'\"\\x\n") | st.tuples(st.integers(), st.none())))
def test_a_label_reads_back_even_from_a_list(arguments):
    text = label("m.py:f", arguments)
    assert split(text) == ("m.py:f", arguments)
    assert split_list(f"zf,{text},{text}") == ["zf", text, text]


def test_a_list_flag_keeps_arguments_whole(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    parser = argparse.ArgumentParser()
    _options.add_comparison(parser, [0])
    own = "knob:rzf(alpha=2, note='a:b,c')"
    found = parser.parse_args(["--precoder", f"mmse,{own},mmse(loading=2)", own]).precoder
    assert list(map(str, found)) == ["mmse", own, "mmse(loading=2.0)"]


def test_a_precoder_is_given_what_it_names_unless_that_is_bound(rng):
    H, calls = gaussian(rng, 2, 2), []

    def asking(H, noise, estimate_error, bits, *, weights):
        calls.append((noise, estimate_error, bits.tolist(), weights.tolist()))
        return H.conj().T

    def plain(H, noise, **ignored):
        calls.append((noise, ignored))
        return H.conj().T

    for method in asking, functools.partial(asking, estimate_error=7), plain:
        mpe.precode(H, 0.5, method, power=2, estimate_error=0.125, bits=[2, 1], weights=[1, 4])
    assert calls == [(0.25, 0.125, [2, 1], [0.25, 1]), (0.25, 7, [2, 1], [0.25, 1]), (0.375, {})]


@pytest.mark.parametrize(
    ("shape", "modulation", "real_time"),
    [((3, 2), "bpsk", False), ((4, 3, 2), "bpsk", True), ((4, 3, 2), "256qam", False), ((4, 3, 2), "adaptive", False)],
)
def test_every_planner_keeps_the_error_apart_and_plans_as_if_it_were_noise(shape, modulation, real_time, rng):
    H, shares = gaussian(rng, *shape), []

    def folded(H, noise):
        return H.conj().T @ np.linalg.inv(H @ H.conj().T + len(H) * noise * np.eye(len(H)))

    def asking(H, noise, estimate_error):
        shares.append(estimate_error / noise)
        return folded(H, noise + estimate_error)

    plans = [
        Planner(PlanningSettings("greedy", method, modulation), real_time=real_time).plan(Csi.of(H, 1e-4, 3e-4))
        for method in (folded, asking)
    ]
    np.testing.assert_allclose(np.hstack(shares), 3)
    np.testing.assert_allclose(plans[0].U, plans[1].U, atol=1e-9)


def test_a_selector_is_given_what_it_names(rng):
    H, calls = gaussian(rng, 3, 2), []

    def asking(H, noise, estimate_error, bits, weights):
        calls.append([H, noise, estimate_error, bits, weights])
        return [0]

    mpe.select_users(H, asking, 0.25, estimate_error=0.5, priorities=[1, 2, 4], modulation="4pam")
    for found, expected in zip(calls[0], [2 * H, 1, 2, [2, 2, 2], [0.25, 0.5, 1]]):
        np.testing.assert_allclose(found, expected)
