"""Draw baselines.png and when_mpe_helps.png beside this script, with their CSV files."""

from pathlib import Path

import numpy as np
from gnuradio.mpe.channels.fading import complex_normal
from gnuradio.mpe.studies.plots import Panel, save_plot
from gnuradio.mpe.studies.sweep.api import run_sweep
from gnuradio.mpe.studies.tables import write_csv
from scipy.special import ndtr

SNRS = np.arange(0.0, 21, 5)
DRAWS = 60
FRAME_BITS = 100
CASES = [
    ("phase-aware", "mpe", ["bpsk", "auto"]),
    ("greedy", "wl-mmse-joint", "bpsk"),
    ("greedy", "wl-mmse", "bpsk"),
    ("greedy", "zf", "qpsk"),
]


def bits_with_16qam(H: np.ndarray, noise: float) -> float:
    """Return the throughput of zero forcing with Gray 16-QAM: four streams a user, all at one SNR."""
    snr = 1 / (noise * np.sum(np.abs(np.linalg.pinv(H)) ** 2))
    ber = np.dot([3, 2, -1], ndtr(-np.sqrt(snr / 5) * np.array([1, 3, 5]))) / 4
    return 4 * len(H) * (1 - ber) ** FRAME_BITS


def greedy_16qam(H: np.ndarray, noise: float) -> tuple[int, float]:
    """Add the best user for as long as the throughput rises. Return the number of users and the throughput."""
    chosen = []
    bits = 0.0
    while len(chosen) < min(H.shape):
        more, user = max((bits_with_16qam(H[[*chosen, k]], noise), k) for k in range(len(H)) if k not in chosen)
        if more <= bits:
            break
        chosen = [*chosen, user]
        bits = more
    return len(chosen), bits


def rows_for_16qam(M: int, offered: int) -> list[dict]:
    """Return a row for each SNR, on the channels that a sweep draws."""
    channels = [complex_normal(np.random.default_rng([0, M, offered, draw]), offered, M) for draw in range(DRAWS)]
    means = [np.mean([greedy_16qam(H, 10 ** (-snr / 10)) for H in channels], axis=0) for snr in SNRS]
    case = {"antennas": M, "users": offered, "selector": "greedy", "precoder": "zf, 16-QAM", "draws": DRAWS}
    return [
        {**case, "snr_db": snr, "users_served": users, "throughput": bits} for snr, (users, bits) in zip(SNRS, means)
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
    if name == "when_mpe_helps":
        rows += rows_for_16qam(M, offered)
    path = Path(__file__).with_name(name)
    title = f"{M} antennas, {offered} users offered"
    save_plot(path.with_suffix(".png"), Panel(title, rows, "users_served"), Panel(title, rows, "throughput"))
    write_csv(path.with_suffix(".csv"), rows)
