import csv
import math
import re
import shlex
import subprocess
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.studies.latex import escaped
from gnuradio.mpe.studies.link.from_file import run_link_study
from gnuradio.mpe.studies.sweep.from_file import read_tasks
from gnuradio.mpe.studies.sweep.trials import Point, run_batch, summarise
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, gr_mpe, gr_mpe_json

STUDY = """users = 3
draws = 6
[axis]
snr = [5, 10]
[[curve]]
selector = "sus"
precoder = "zf"
"""


def written(folder, text):
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def results(point, draws, stored=None):
    return summarise(point, run_batch(point, range(draws), stored))


def test_the_manuals_page_gives_its_three_figures(tmp_path):
    page = (ROOT / "docs/a-papers-figures.md").read_text()
    files, commands = (re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("sh", "console"))
    assert (files + commands).count("\n") < 40
    small = files.replace("[0, 10, 20, 30]", "[10]").replace("[0.01, 0.1, 1, 10, 100]", "[0.3, 100]")
    small = small.replace("draws = 40", "draws = 2")
    subprocess.run(["bash", "-ec", small], cwd=tmp_path, check=True)
    smaller = ["--workers=1"], ["--workers=1"], []
    by_snr, by_knob, link = (
        gr_mpe_json(*shlex.split(line)[1:], *more, cwd=tmp_path)
        for line, more in zip(commands.splitlines(), smaller, strict=True)
    )
    goodput = {row["label"]: row["throughput"] for row in by_snr}
    assert len(goodput) == 5
    assert max(goodput, key=goodput.get) == "Capacity"
    assert [row["throughput"] for row in by_knob if row["x"] == 0.3] == list(goodput.values())
    assert [row["precoder"] for row in by_knob[:2]] == ["mine.py:rzf(alpha=0.3)", "mine.py:rzf(alpha=100)"]
    assert all(0.5 < row["throughput"] < link[-1]["throughput"] for row in link[:-1])
    for figure in ("results/snr/results.pdf", "results/knob/results.pdf", "results/link/results.pdf"):
        assert re.search(rb"/MediaBox \[ 0 0 252 ", (tmp_path / figure).read_bytes())  # 3.5 inches


def test_flags_are_shorthand_and_each_run_keeps_the_rows_before_it(tmp_path):
    label = "=a & b_1 <i> $x$ 50% {\\input}"
    path = written(tmp_path, f"{STUDY}label = '{label}'\n")
    from_file = mpe.run_sweep(path, output=tmp_path, workers=1)
    assert escaped(label) in (tmp_path / "results.tex").read_text()
    ET.parse(tmp_path / "results.svg")
    flags = {"users": 3, "draws": 6, "snr": [5, 10], "selector": "sus", "output": tmp_path, "workers": 1}
    from_flags = mpe.run_sweep(**flags, precoder="zf")
    assert [{key: row[key] for key in from_flags[0]} for row in from_file] == from_flags
    assert (tmp_path / "checkpoint.jsonl").read_text().count('"sums"') == 2
    first = table(tmp_path / "results.csv")
    mpe.run_sweep(**flags, precoder="mmse")
    assert all(f"sus + {name}" in (tmp_path / "results.tex").read_text() for name in ("zf", "mmse"))
    mpe.run_sweep(**flags, precoder="mmse")
    assert table(tmp_path / "results.csv")[:4] == first
    assert [row["label"] for row in table(tmp_path / "results.csv")] == ["'" + label] * 2 + [""] * 4
    assert len(table(tmp_path / "users.csv")) == 6 * 3


def test_a_figure_never_joins_two_versions_of_a_method(tmp_path):
    flags = {"users": 2, "draws": 2, "selector": "all", "output": tmp_path, "workers": 1}
    for snr, body in ((7, "H.conj().T"), (9, "2 * H.conj().T")):
        (tmp_path / "mine.py").write_text(f"def f(H, noise):\n    return {body}\n")
        mpe.run_sweep(**flags, snr=snr, precoder=f"{tmp_path}/mine.py:f")
    assert len({row["source"] for row in table(tmp_path / "results.csv")}) == 2
    assert "{SNR (dB)} & $9$ " in (tmp_path / "results.tex").read_text()


def test_a_method_that_sets_the_axis_itself_is_a_flat_line(tmp_path):
    text = "snr = 10\nusers = 2\nselector = 'all'\naxis = { loading = [0.1, 2] }\n"
    _, tasks = read_tasks(
        written(tmp_path, text + "curve = [{ precoder = 'mmse' }, { precoder = 'mmse(loading=0.5)' }]")
    )
    assert [task.point.precoder for task in tasks] == [f"mmse(loading={x})" for x in (0.1, 2.0, 0.5, 0.5)]


def test_a_foreign_table_is_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="no table of results"):
        mpe.run_sweep(draws=1, output=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a,b\n1,2\n"]


@given(st.text())
def test_no_label_can_start_a_command_or_end_a_group(text):
    inside = re.sub(
        r"\\[&%$#_{}]|\\text(backslash|asciitilde|asciicircum|less|greater|bar)\{\}", "", escaped(text)[1:-1]
    )
    assert not set(inside) & set("\\{}&%$#_^~\n")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("users", "user", r"study\.toml: unknown key 'user'\. Did you mean users\?"),
        ("users = 3", "users = '3'", "users must be a whole number"),
        ("users = 3", "users = [3, 4]", r"under \[axis\]"),
        ("users = 3", "fair = 'no'", "fair must be true or false"),
        ("users = 3", "users = true", "users must be a whole number"),
        ("users = 3", "channel_model = 'tgn_d'", "Did you mean tgn-d"),
        ("users = 3", "channel_model = 'tdl-a'", "curve 1: .*delay_spread"),
        ("users = 3", "version = 2", "version is 2"),
        ("users = 3", "plot = 'thruput'", "Did you mean throughput"),
        ("users = 3", "stop_errors = 5", "give symbols too"),
        ("users = 3", "users =", "not valid TOML.*line 1"),
        ("draws = 6", "draws = 100_000_000\ndelay_spread = 1e-7", "hours of one core"),
        ("snr = [5, 10]", "snrs = [5]", r"\[axis\]: .*Did you mean snr\?"),
        ("snr = [5, 10]", "snr = [5, 1000]", r"\[axis\]: snr must be"),
        ("snr = [5, 10]", "users = [5]", "curve 1: it has no SNR"),
        ("precoder =", "precodr =", "curve 1: .*Did you mean precoder"),
        ('"zf"', '"wmse"', "curve 1: .*wmmse"),
        ('"sus"', '"sus(treshold=0.3)"', "curve 1: .*threshold"),
        ('"sus"', '"sus(threshold=open(1))"', "curve 1: .*literal"),
        ('"sus"', '"all"', "curve 1: zf needs at most"),
    ],
)
def test_a_mistake_is_named_before_any_work(old, new, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        mpe.run_sweep(written(tmp_path, STUDY.replace(old, new)), output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_mistake_anywhere_stops_a_method_from_being_loaded(tmp_path):
    (tmp_path / "mine.py").write_text("raise SystemExit('loaded')")
    with pytest.raises(ValueError, match="curve 2: unknown key"):
        read_tasks(written(tmp_path, STUDY.replace('"zf"', '"mine.py:f"') + "[[curve]]\nlable = 'a'"))


def test_a_flag_does_not_pass_in_silence_beside_a_file(tmp_path):
    with pytest.raises(ValueError, match="`users` does not go with"):
        mpe.run_sweep(written(tmp_path, STUDY), users=4)
    assert "--seed does not go with" in gr_mpe("sweep", tmp_path / "study.toml", "--seed=0", status=1).stderr


def test_the_manuals_own_studies_are_sound():
    paths = [path for path in (ROOT / "docs/figures").glob("*.toml") if "For gr-mpe link" not in path.read_text()]
    assert len(paths) >= 3
    assert all(read_tasks(path)[1] for path in paths)


def test_a_link_study_runs_each_curve_with_its_own_settings(tmp_path):
    text = "frames = 1\nusers = 2\npayload_bytes = 128\naxis = { snr = [30] }\n"
    rows = run_link_study(written(tmp_path, text + "curve = [{ code = '1/2' }, { code = 'none' }]"), tmp_path)
    assert [row["bits_per_symbol"] for row in rows] == [1, 2]
    run_link_study(written(tmp_path, text + "curve = [{ label = 'mpe', frame_bits = 99 }]"), tmp_path)
    assert len(table(tmp_path / "results.csv")) == 3


def test_the_rates_of_one_user_are_the_textbooks():
    H = np.ones((1, 1, 1), complex)
    qpsk, bound = (results(Point(1, 1, 0.0, "all", name, modulation="qpsk"), 1, H) for name in ("zf", "capacity"))
    assert [qpsk["gaussian_rate"], bound["throughput"]] == pytest.approx([1, 1], abs=1e-3)
    assert qpsk["information"] == pytest.approx(2 * 0.486, abs=0.005)  # of BPSK at a signal as strong as the noise


def test_a_user_that_is_switched_off_is_not_served():
    H = np.array([[[1, 0], [0.01, 0.001]]], complex)
    row = results(Point(2, 2, 10.0, "all", "wmmse", symbols=100), 1, H)
    assert row["users_served"] == 1
    assert row["predicted_ber"] < 1e-4


def test_a_sweep_draws_what_draw_channels_does():
    point = Point(2, 3, 10.0, "all", "capacity", subcarriers=64, sample_rate=20e6, channel_model="tgn-d")
    assert results(point, 3)["throughput"] == pytest.approx(
        mpe.capacity(mpe.draw_channels("tgn-d", 3, 3, 2), 0.1).mean()
    )


@pytest.mark.parametrize(("code", "modulation", "snr"), [("3/4", "qpsk", 9.0), ("ldpc-2/3", "16qam", 13.0)])
def test_counted_packet_errors_lie_within_0_4_db_of_the_prediction_on_tgn_d(code, modulation, snr):
    band = {"subcarriers": 64, "sample_rate": 20e6, "channel_model": "tgn-d"}
    point = Point(2, 1, snr - 3, "all", "mrt", 1024, code=code, modulation=modulation, **band)
    counted = results(point._replace(symbols=8192), 120)["counted_packet_error_rate"]
    most, least = (results(point._replace(snr_db=snr - 3 + db), 120)["packet_error_rate"] for db in (-0.4, 0.4))
    assert 0.02 < least < counted < most < 0.9


def test_a_point_ends_at_its_errors_whatever_the_workers():
    study = {"users": 2, "selector": "all", "precoder": "zf", "snr": [0, 40], "draws": 750, "symbols": 10}
    one, two = (mpe.run_sweep(**study, stop_errors=100, workers=count) for count in (1, 2))
    assert one == two
    assert [row["draws"] for row in one] == [250, 750]
    (row,) = mpe.run_sweep(**study | {"snr": 0}, stop_precision=0.08, workers=1)
    assert row["draws"] < 750
    assert row["ber"] < row["ber_high"] <= 1.08 * row["ber"] < math.inf
