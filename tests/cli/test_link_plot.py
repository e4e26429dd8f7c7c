from pathlib import Path

import numpy as np
import pytest
from gnuradio.mpe.studies import plots
from matplotlib.figure import Figure


def plotted(monkeypatch, snrs, dopplers):
    figures = []
    monkeypatch.setattr(plots, "write_whole", lambda *_: None)
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    rows = [
        {"selector": "sus", "precoder": "zf", "snr_db": snr, "doppler": hz, "throughput": snr - hz / 1000}
        for snr in snrs
        for hz in dopplers
    ]
    plots.save_link_plot(Path("unused.png"), [{"antennas": 2, "users": 4, **row} for row in rows])
    figures[0].draw_without_rendering()
    return figures[0].axes[0]


@pytest.mark.parametrize("dopplers", [[0, 5, 10], [0, 0.5, 30, 1000], [1, 10, 100]])
def test_every_doppler_shift_lies_inside_the_axes(monkeypatch, dopplers):
    axes = plotted(monkeypatch, [15], dopplers)
    (line,) = axes.lines
    assert list(line.get_xdata()) == dopplers
    assert all(axes.bbox.contains(*point) for point in axes.transData.transform(line.get_xydata()))


def test_each_snr_has_its_own_curve_against_doppler(monkeypatch):
    curves = {line.get_label(): line.get_ydata() for line in plotted(monkeypatch, [10, 20], [0, 500]).lines}
    np.testing.assert_equal(curves, {"sus + zf, 10 dB": [10, 9.5], "sus + zf, 20 dB": [20, 19.5]})


def test_one_doppler_shift_gives_a_curve_against_snr(monkeypatch):
    (line,) = plotted(monkeypatch, [20, 10], [0]).lines
    assert line.get_xydata().tolist() == [[10, 10], [20, 20]]
