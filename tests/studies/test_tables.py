import csv

import pytest
from gnuradio.mpe.studies.plots import Panel, save_plot
from gnuradio.mpe.studies.tables import format_table, write_csv


def read_back(rows, path):
    write_csv(path, rows)
    with path.open(newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", ["=1+1", "+a", "-a", "@a", "\ta", "\ra", " =a"])
def test_a_formula_stays_text_and_a_number_a_number(text, tmp_path):
    rows = [{text: text, "whole": -3, "real": -2.5, "absent": None}]
    assert read_back(rows, tmp_path / "a") == [["'" + text, "whole", "real", "absent"], ["'" + text, "-3", "-2.5", ""]]


@pytest.mark.parametrize("text", ["a\r=1", "a\n=1", "a,=1", 'a",=1'])
def test_text_cannot_start_another_cell(text, tmp_path):
    assert read_back([{"name": text}], tmp_path / "a") == [["name"], [text]]
    assert len(format_table([{"name": text}], {"name": ("name", "s")}).splitlines()) == 2


def test_a_plots_title_is_not_read_as_maths(tmp_path):
    rows = [{"selector": "all", "precoder": r"_$\nonsense{$", "snr_db": 1, "throughput": 1}]
    save_plot(tmp_path / "a.png", Panel(r"$\nonsense{$", rows, "throughput"))
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
