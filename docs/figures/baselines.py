"""Draw baselines.png and when_mpe_helps.png beside this script, with their CSV files."""

from pathlib import Path

import numpy as np
from gnuradio.mpe.studies.plots import Panel, save_plot
from gnuradio.mpe.studies.sweep.api import run_sweep
from gnuradio.mpe.studies.tables import write_csv

SNRS = np.arange(0.0, 21, 5)
DRAWS = 60
FRAME_BITS = 100
CASES = [
    ("phase-aware", "mpe", ["bpsk", "auto"]),
    ("greedy", "wl-mmse-joint", "bpsk"),
    ("greedy", "wl-mmse", "bpsk"),
    ("greedy", "zf", ["qpsk", "16qam"]),
]

for name, M, offered in (("baselines", 2, 50), ("when_mpe_helps", 4, 10)):
    rows = []
    for selector, precoder, modulation in CASES:
        rows += run_sweep(
            antennas=M,
            users=offered,
            snr=SNRS,
            selector=selector,
            precoder=precoder,
            modulation=modulation,
            draws=DRAWS,
            frame_bits=FRAME_BITS,
            workers=1,
            progress=True,
        )
    path = Path(__file__).with_name(name)
    title = f"{M} antennas, {offered} users offered"
    save_plot(path.with_suffix(".png"), Panel(title, rows, "users_served"), Panel(title, rows, "throughput"))
    write_csv(path.with_suffix(".csv"), rows)
