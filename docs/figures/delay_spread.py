"""Draw delay_spread.png beside this script, with its CSV file."""

from pathlib import Path

from gnuradio import mpe
from gnuradio.mpe.studies.plots import Panel, save_plot
from gnuradio.mpe.studies.tables import write_csv

SPREADS_NS = (0, 10, 25, 50, 100, 200, 400, 800)

rows = []
for waveform in ("single-carrier", "ofdm"):
    for spread in SPREADS_NS:
        (row,) = mpe.run_link(
            waveform=waveform,
            sample_rate=10e6,
            delay_spread=1e-9 * spread,
            snr=16,
            code="auto",
            selector="phase-aware",
            frames=120,
            frames_per_draw=40,
            progress=True,
        )
        rows.append({**row, "delay_spread_ns": spread, "megabits": row["bit_rate"] / 1e6})
path = Path(__file__).with_suffix(".png")
title = "2 antennas, 8 users offered, 16 dB, 10 MS/s"
panels = (Panel(title, rows, y, "delay_spread_ns", lambda row: row["waveform"]) for y in ("megabits", "users_served"))
save_plot(path, *panels)
write_csv(path.with_suffix(".csv"), rows)
