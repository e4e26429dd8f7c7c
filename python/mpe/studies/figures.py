"""The paper's five result figures, and each number that it states beside ours."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .plots import Panel, save_plot
from .sweep.batches import sweep
from .sweep.trials import NO_PRECODER, Point
from .sweep.workers import Workers
from .tables import Row, write_csv

_FAST = ("mslnr", "zf", "mmse", "wl-zf", "wl-mmse", "mpe-ml", "mpe", "wl-mmse-joint")
_ITERATIVE = ("mpe-ml-alternating", "mpe-alternating", "mpe-ml", "mpe")
_SELECTED = (  # ten, as a plot has ten colours
    ("sus", "zf"),
    ("sus", "mmse"),
    ("sus", "mslnr"),
    ("sus", "mpe"),
    ("gus", "mslnr"),
    ("gus", "wl-mmse"),
    ("gus", "mpe-ml"),
    ("gus", "mpe"),
    ("gus", "wl-mmse-joint"),
    ("phase-aware", "mpe"),
)
_PHASE_AWARE_SNR = 15.0
_SYMBOLS = 500  # sent on each channel, where errors are counted


def _studies(quick: bool, seed: int) -> dict[str, dict[Point, int]]:
    """Return each study's points, with the number of channels to draw for each."""
    snrs = [float(snr) for snr in range(0, 21, 4 if quick else 2)]
    offered = (10, 50, 10_000) if quick else (5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
    ber = [Point(3, 3, snr, "all", method, symbols=_SYMBOLS, seed=seed) for method in _FAST for snr in snrs]
    iterations = [Point(3, 3, snr, "all", method, seed=seed) for method in _ITERATIVE for snr in snrs if snr <= 16]
    users = [
        Point(M, count, _PHASE_AWARE_SNR, selector, NO_PRECODER, seed=seed)
        for selector in ("sus", "gus", "phase-aware")
        for M in (2, 4, 6)
        for count in offered
    ]
    selected = [
        Point(2, 50, snr, *scheme, frame_bits=bits, symbols=symbols, seed=seed)
        for bits, symbols in ((100, _SYMBOLS), (500, 0))
        for scheme in _SELECTED
        for snr in snrs
    ]
    return {
        "ber": dict.fromkeys(ber, 500 if quick else 20_000),
        "iterations": dict.fromkeys(iterations, 5 if quick else 200),
        "users": dict.fromkeys(users, 20 if quick else 1000),
        "selected": dict.fromkeys(selected, 30 if quick else 1000),
    }


def _where(rows: list[dict[str, Any]], **wanted: Any) -> list[dict[str, Any]]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def snr_at(rows: list[dict[str, Any]], ber: float) -> float:
    """Return the SNR at which a falling curve reaches a BER, or NaN if it does not."""
    levels = -np.log([max(row["predicted_ber"], 1e-300) for row in rows])
    return float(np.interp(-math.log(ber), levels, [row["snr_db"] for row in rows], left=math.nan, right=math.nan))


def _claims(results: Mapping[str, list[dict[str, Any]]]) -> list[Row]:
    def lead(study: str, method: str, rival: str, ber: float) -> float:
        theirs = snr_at(_where(results[study], precoder=rival), ber)
        return theirs - snr_at(_where(results[study], precoder=method), ber)

    def users(selector: str, M: int, offered: int) -> float:
        return _where(results["users"], selector=selector, antennas=M, users=offered)[0]["users_served"]

    def rounds(method: str) -> list[float]:
        return [row["iterations"] for row in _where(results["iterations"], precoder=method)]

    def limit(selector: str, precoder: str) -> float:
        return _where(results["selected"], selector=selector, precoder=precoder, frame_bits=100)[-1]["throughput"]

    claims = [
        ("mpe's gain over mmse at BER 1e-2 (dB)", "about 6.5", lead("ber", "mpe", "mmse", 1e-2)),
        ("mpe-ml's gain over mmse at BER 1e-2 (dB)", "about 6.5", lead("ber", "mpe-ml", "mmse", 1e-2)),
        ("mpe's gain over wl-mmse-joint at BER 1e-2 (dB)", "not compared", lead("ber", "mpe", "wl-mmse-joint", 1e-2)),
        ("mpe's gain over wl-mmse-joint at BER 1e-5 (dB)", "not compared", lead("ber", "mpe", "wl-mmse-joint", 1e-5)),
        ("mpe's gain over wl-mmse at BER 1e-2 (dB)", "not compared", lead("ber", "mpe", "wl-mmse", 1e-2)),
        (
            "Table II's gain over Table I at BER 1e-4 (dB)",
            "a large gap",
            lead("iterations", "mpe-alternating", "mpe-ml-alternating", 1e-4),
        ),
        ("mpe's gain over mpe-ml at BER 1e-5 (dB)", "not compared", lead("ber", "mpe", "mpe-ml", 1e-5)),
    ]
    for table, method in (("I", "mpe-ml-alternating"), ("II", "mpe-alternating")):
        claims.append((f"Table {table}'s iterations, mean over SNRs", "under 20", float(np.mean(rounds(method)))))
        claims.append((f"Table {table}'s iterations, at the worst SNR", "under 20", max(rounds(method))))
    for M, offered, gus, sus in (
        (2, 10, "2.48", "1.92"),
        (2, 50, "3.19", "2"),
        (4, 10_000, "6", "4"),
        (6, 10, "below SUS", "above GUS"),
    ):
        claims.append((f"GUS users, M = {M}, {offered:,} offered", gus, users("gus", M, offered)))
        claims.append((f"SUS users, M = {M}, {offered:,} offered", sus, users("sus", M, offered)))
    for selector, precoder, paper in (
        ("gus", "mpe", "about 1.6"),
        ("gus", "wl-mmse-joint", "not compared"),
        ("phase-aware", "mpe", "not compared"),
    ):
        ratio = limit(selector, precoder) / limit("sus", "mmse")
        claims.append((f"{selector} + {precoder} over sus + mmse, throughput at 20 dB", paper, ratio))
    return [{"claim": claim, "paper": paper, "ours": ours} for claim, paper, ours in claims]


def _selector_name(row: Row) -> str:
    if row["selector"] == "phase-aware":
        return f"phase-aware at {_PHASE_AWARE_SNR:g} dB"
    return str(row["selector"])


def make_figures(folder: Path, quick: bool, seed: int, workers: Workers) -> list[Row]:
    """Write each figure as PNG and CSV, and return the comparison with the paper."""
    results = {
        name: sweep(study, folder / "checkpoint.jsonl", workers) for name, study in _studies(quick, seed).items()
    }
    ber, iterations, users, selected = results.values()
    few = f"The paper's algorithms, on {iterations[0]['draws']} channels"
    figures = {
        "ber": [
            Panel(f"M = K = 3, on {ber[0]['draws']:,} channels", ber, "predicted_ber"),
            Panel(few, iterations, "predicted_ber"),
        ],
        "iterations": [Panel("Iterations to converge, M = K = 3", iterations, "iterations")],
        "users_selected": [
            Panel(f"M = {M}", _where(users, antennas=M), "users_served", "users", _selector_name) for M in (2, 4, 6)
        ],
        "ber_with_selection": [Panel("M = 2, 50 users offered", _where(selected, frame_bits=100), "predicted_ber")],
        "throughput": [
            Panel(f"M = 2, 50 offered, frames of {bits} bits", _where(selected, frame_bits=bits), "throughput")
            for bits in (100, 500)
        ],
    }
    for name, panels in figures.items():
        save_plot(folder / f"{name}.png", *panels)
        write_csv(folder / f"{name}.csv", [row for panel in panels for row in panel.rows])
    claims = _claims(results)
    write_csv(folder / "claims.csv", claims)
    return claims
