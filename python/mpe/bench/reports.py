"""How a report's time and memory grow with the length of its record."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..io.records import RecordWriter
from ..studies.report.page import make_report
from .measuring import Result, race, rayleigh
from .peak_memory import peak_megabytes

_USERS = 4
_FRAME_SECONDS = 0.02
_REPORT = (
    "import pathlib, sys; from gnuradio.mpe.studies.report.page import make_report; "
    "make_report([pathlib.Path(sys.argv[1])], '')"
)


def _write(path: Path, frames: int) -> None:
    """Write a record with the lines of a simulated link that a report draws on."""
    writer = RecordWriter(path)
    users = np.arange(_USERS)
    writer.settings["payload_bytes"] = 1024
    for number, H in enumerate(rayleigh(frames, _USERS, 2)):
        frame = {"epoch": 1, "sequence": number, "air_time": number * _FRAME_SECONDS, "users": users}
        predicted = {"error_probability": np.full(_USERS, 1e-3), "delay": 2 * _FRAME_SECONDS}
        writer.write("stats", {**frame, **predicted, "frame_seconds": _FRAME_SECONDS})
        writer.write("truth", {**frame, "H": H})
        for user in users:
            counts = {"bits": 8192 * number, "errors": 8 * number, "packets": 3 * number}
            writer.write("estimate", {"epoch": 1, "sequence": [number], "users": [user], "H": H[[user]]})
            writer.write("stats", {"user": user, "sequence": number, "snr_db": 10.0, **counts})
    writer.close()


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    frames = math.ceil(500 * effort)
    with tempfile.TemporaryDirectory() as folder:
        short = Path(folder, "short.jsonl")
        long = Path(folder, "long.jsonl")
        _write(short, frames)
        _write(long, 10 * frames)
        times = race(lambda: make_report([short], ""), lambda: make_report([long], ""), rounds=2)
        sizes = [peak_megabytes(_REPORT, str(path)) for path in (short, long)]
    for name, (less, more), unit in (("time", times, "s"), ("memory", sizes, "MB")):
        detail = f"{more:.3g} {unit} for {10 * frames:,} frames, {less:.3g} {unit} for {frames:,}"
        yield Result(f"report's {name}, for 10 times the record", more / less, detail, at_most=10)
