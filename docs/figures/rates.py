"""Draw rates.png beside this script, with its CSV file."""

from pathlib import Path

from gnuradio import mpe
from gnuradio.mpe.studies.plots import Panel, save_plot
from gnuradio.mpe.studies.tables import write_csv

NAMES = {"mpe": "PAM to 2M users (mpe)", "mmse": "QAM to the best M (mmse)"}

rows = []
for M in (2, 4):
    for selector, precoder in (("phase-aware", "mpe"), ("greedy", "mmse")):
        rows += mpe.run_sweep(
            antennas=M,
            users=4 * M,
            snr=range(0, 36, 5),
            selector=selector,
            precoder=precoder,
            modulation="adaptive",
            code="ldpc",
            frame_bits=1024,
            delay_spread=200e-9,
            draws=20,
            workers=1,
        )
path = Path(__file__).with_suffix(".png")
title = "4M users offered, 200 ns of echoes, LDPC"
name = lambda row: f"M = {row['antennas']}, {NAMES[row['precoder']]}"  # noqa: E731
save_plot(path, *(Panel(title, rows, y, name=name) for y in ("throughput", "users_served")))
write_csv(path.with_suffix(".csv"), rows)
